"""The way in to the solvers: a request is checked, given a method, and solved to the promised accuracy."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.solvers.accuracy import solve_accurately
from sweep_engine.solvers.batches.choice import check_method, choose_method, is_fractional
from sweep_engine.solvers.batches.directions import moves_an_order, with_direction
from sweep_engine.solvers.batches.outcome import Outcome, in_two_parts
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.batches.solution import Solution, solution_of
from sweep_engine.solvers.events import checks
from sweep_engine.solvers.methods import Family, Method
from sweep_engine.solvers.reductions import SUMMED
from sweep_engine.status import Status


def _outcome(request: Request, method: Method, batch: Batch, fractional: np.ndarray) -> Outcome:
    """At order 1 a Caputo model is an ODE, which its own methods solve sooner and to any depth."""
    as_chosen = functools.partial(solve_accurately, request, method)
    is_ours_to_choose = request.options.method == "auto" and method.adaptive and request.checked
    if method.family is not Family.CAPUTO or fractional.all() or not is_ours_to_choose:
        return as_chosen(batch)
    as_ode = functools.partial(solve_accurately, request, choose_method(request, at_order_one=True))
    return in_two_parts(batch, np.broadcast_to(fractional, batch.count), as_chosen, as_ode)


class Solver(Request):
    @property
    def method(self) -> Method:
        return choose_method(self)

    def solve(self, batch: Batch, direction: Values | None = None) -> Solution:
        """With a `direction` in the inputs, the solution has derivatives along it."""
        check_method(self.system, self.options, batch.values, direction)
        # XLA takes several times as long to compile a series, and runs it no faster.
        options = self.options.without_taylor() if batch.backend.preferred == "xla" else self.options
        request = dataclasses.replace(self, options=options, derivative=direction is not None)
        method = request.method
        task = request.task(method) if method.adaptive else request.task(method, step=options.t_end)
        fractional = is_fractional(self.system, batch.values)
        if direction is not None:
            fractional = fractional | moves_an_order(self.system, direction)
            batch = with_direction(task.problem, batch, direction)
        outcome = _outcome(request, method, batch, fractional)
        if (invalid := self.invalid_rows(batch.values)).any():
            outcome.status = np.where(invalid, Status.INVALID_INPUT, outcome.status)
            outcome.reached = np.where(invalid, 0.0, outcome.reached)
        solution = solution_of(task, outcome)
        waiting = checks.waiting_events(self.system, batch.values, batch.count)
        return dataclasses.replace(solution, notes={**solution.notes, **waiting})

    def invalid_rows(self, values: Values) -> np.ndarray:
        """Whose events have impossible times, or whose series lack data. Where that is all, it is refused."""
        if not (self.system.events or self.system.series):
            return np.array(False)
        run = (0.0, self.options.t_end)
        conditions = [event.when for event in self.system.events if event.when]
        read: list[tuple[list[Expr], Sequence[Any]]] = [
            ([*self.system.rates, *conditions, *self.increments], run)
        ]
        for x in self.reductions:
            end = evaluate([x.end], values)[0] if x.end else self.options.t_end
            if x.kind != SUMMED:
                read.append(([x.expression], run if x.windowed else (end,)))
        invalid = checks.has_invalid_times(self.system, values)
        for roots, times in read:
            invalid = invalid | checks.leaves_the_data(self.system, roots, values, times)
        return invalid
