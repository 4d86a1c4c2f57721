"""What an output is made of. An output is arithmetic over terms, such as `R0` or `max(I)`.

A term is a call, `Expr(function, arguments)`, as it was typed: helpers are not yet written out, and
`name=value` is `Expr("keyword", [value], name)`. A bare `R0` is `Expr("R0")`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status


class Term(NamedTuple):
    """One value and one Status number for each sample. The value is ignored where the status is not OK."""

    value: np.ndarray
    status: np.ndarray
    doubts: Mapping[str, np.ndarray] = {}  # by its text, the samples that each doubt concerns
    error: float = math.nan  # the largest estimated relative error, if there is an estimate


Planner = Callable[[Model, Mapping[str, Expr]], Any]  # `Outputs`, for the terms that hold an output


class Terms(ABC):
    """Calls that are computed together, so that they can share work.

    A subclass checks them once, when it is made, and raises SweepError for a bad one.
    """

    shares_work: ClassVar[bool] = True  # if not, each call gets an instance of its own
    needs_t_end = False

    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        self.model = model
        self.calls = calls

    def check(self, options: SolveOptions, values: Values) -> None:  # noqa: B027
        """Refuses options and values with which no sample could be computed."""

    @abstractmethod
    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]: ...


def first_cause(statuses: Iterable[np.ndarray], count: int) -> np.ndarray:
    """`never` is an answer and no failure, so any other cause comes before it."""
    first = np.zeros(count, np.int8)
    for status in statuses:
        if status.any():
            replaced = (first == Status.OK) | (first == Status.NEVER) & (status != Status.OK)
            first = np.where(replaced, status, first).astype(np.int8)
    return first


def combined(value: np.ndarray, parts: Sequence[Term], count: int) -> Term:
    """A value that is computed from these parts, and inherits their failures, doubts and errors."""
    doubts: dict[str, np.ndarray] = {}
    for part in parts:
        for text, rows in part.doubts.items():
            doubts[text] = doubts.get(text, False) | rows
    return Term(
        value=value,
        status=first_cause((part.status for part in parts), count),
        doubts=doubts,
        error=float(np.fmax.reduce([math.nan, *(part.error for part in parts)])),
    )


def for_all(batch: Batch, *texts: str | None) -> dict[str, np.ndarray]:
    """Doubts that concern every sample."""
    return {text: np.ones(batch.count, bool) for text in texts if text}
