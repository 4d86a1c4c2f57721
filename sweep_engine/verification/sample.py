"""One sample at one precision, as the terms of its outputs see it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from sweep_engine.evaluation.inputs import with_inputs
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import Reading
from sweep_engine.verification.solving.caputo import solve_caputo
from sweep_engine.verification.solving.course import Course, Problem
from sweep_engine.verification.solving.ode import solve_ode

T = TypeVar("T")


def solve(problem: Problem) -> Course:
    """As an ODE only if every order is 1 at these very inputs."""
    orders = problem.constants(problem.system.orders or ())
    if not np.all((orders > 0) & (orders <= 1)):
        raise CannotCheck("an order lies outside (0, 1]")
    if not np.isfinite([*problem.values.values(), *problem.constants(problem.system.starts)]).all():
        raise CannotCheck("an input is not finite")
    return solve_caputo(problem, orders) if np.any(orders < 1) else solve_ode(problem)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Its variants, which have other inputs, share its solves and its limit of work."""

    problem: Problem
    reader: Callable[[Sample, Expr, float], Reading]  # of a whole output, for the terms that hold one
    results: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def course(self) -> Course:
        return self.once("course", lambda: solve(self.problem))

    def once(self, name: Hashable, compute: Callable[[], T]) -> T:
        """What several terms need is computed once for each set of inputs."""
        key = name, tuple(self.problem.values.items())
        if key not in self.results:
            self.results[key] = compute()
        return self.results[key]

    def read(self, output: Expr, claim: float = math.nan) -> Reading:
        return self.reader(self, output, claim)

    def constant(self, expression: Expr) -> float:
        return float(self.problem.constants([self.model.expression(expression)])[0])

    def with_values(self, changes: Mapping[str, float]) -> Sample:
        values = {**self.problem.values, **changes}
        problem = dataclasses.replace(self.problem, model=with_inputs(self.model, changes), values=values)
        return dataclasses.replace(self, problem=problem)
