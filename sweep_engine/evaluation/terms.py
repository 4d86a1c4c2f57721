"""What an output is made of. An output is arithmetic over terms, such as `R0` or `max(I)`.

A family of terms is a module with two names:

    SIGNATURES = {"alpha_star": (1, math.inf)}   # the fewest and the most arguments of each function
    def prepare(model: Model, calls: Sequence[Expr]) -> Computation

`prepare` checks the calls once, on the host, and raises SweepError for a bad one. A call is
`Expr(function, arguments)`, as typed: helpers are not yet written out, and `name=value` is
`Expr("keyword", [value], name)`. A bare `R0` is `Expr("R0")`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.expressions.expression import Expr


class Term(NamedTuple):
    """One value and one Status number for each sample. The value is ignored where the status is not OK."""

    value: np.ndarray
    status: np.ndarray


Computation = Callable[[Batch], dict[Expr, Term]]


def first_cause(statuses: Iterable[np.ndarray], count: int) -> np.ndarray:
    first = np.zeros(count, np.int8)
    for status in statuses:
        if status.any():
            first = np.where(first == 0, status, first).astype(np.int8)
    return first
