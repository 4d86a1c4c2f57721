"""Solves a batch so that each sample keeps the promise: 0.1%, or 0.5% for a Caputo model.

| Solve | How its error is known |
|---|---|
| ODE | Error control. Where errors add up or are magnified, also refinement |
| Caputo, or fixed steps with no `step` | Refinement |
| Fixed steps with a `step` | It is estimated, for a warning |
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.solvers.batches import choice, ode_choice
from sweep_engine.solvers.batches.given_step import GivenStep
from sweep_engine.solvers.batches.outcome import Outcome, disagreement
from sweep_engine.solvers.batches.refinement import Ladder, Solve, refined
from sweep_engine.solvers.batches.retries import solve_with_ceilings
from sweep_engine.solvers.batches.solution import Solution, cancels, solution_of
from sweep_engine.solvers.batches.task import SHARP_STEPS, Task, make_problem
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.events import checks
from sweep_engine.solvers.methods import TAYLOR, Family, Method
from sweep_engine.solvers.options import DEFAULT_MAX_STEPS, SolveOptions
from sweep_engine.solvers.reductions import SUMMED, Reduction
from sweep_engine.status import Status
from sweep_engine.system import System

COARSE = 5e-3  # the error of a given step above which there is a warning, unless rtol is given

_LONG_SOLVE = 500  # steps, whose errors of rtol each could add up to half of the promise
_LONG_BY_SERIES = 140  # steps, which span as much time, and so as much growth of an early error
_SMALL_DIFFERENCE = 3e-3  # of its terms
_ROUGH_RTOL = 2e-5  # of a solve that costs half as much, and clears most long ones
_ODE_RTOLS = (5e-8, 2e-9, 1e-10, 5e-12)
_ODE_AGREEMENT = 1e-3  # the finer solve is some 20 times better still
_FINER_BUDGET = 10  # times the default, since a finer solve takes more steps

_CAPUTO_AGREEMENT = 2e-3
_FIRST_TOLERANCE = 0.15  # of a step, as a share of the agreement
_TIGHTENING = 8  # which makes the error of the whole solve about 5 times smaller
_TIGHTEST = 1e-12

_GRID_AGREEMENT = 2e-3  # at first order, the finer grid errs by about as much as the two differ
_FIRST_COUNT = 250
_GRID_GROWTH = 2.1  # not 2, lest both grids meet a periodic forcing at the same phase


def _is_long(method: Method, outcome: Outcome) -> np.ndarray:
    if method.name != TAYLOR.name:
        return outcome["steps"] > _LONG_SOLVE
    handed_over = outcome.get("by stages", False) | outcome.get("stiff", False)
    return outcome["steps"] > np.where(handed_over, _LONG_SOLVE, _LONG_BY_SERIES)


@dataclass(frozen=True, kw_only=True)
class Solver:
    system: System
    reductions: tuple[Reduction, ...]
    options: SolveOptions
    increments: tuple[Expr, ...] = ()  # see Problem
    rows: tuple[Expr, ...] | None = None  # likewise
    checked: bool = True  # false for a caller that checks the tolerance itself: each sample is solved once
    allow_negative: bool = False
    judge_paths: bool = True  # false where the phase of a saved oscillation does not matter
    derivative: bool = False

    def task(self, method: Method, **changes: Any) -> Task:
        """With these other options."""
        options = self.options.model_copy(update=changes) if changes else self.options
        problem = make_problem(
            self.system, self.reductions, method, options, self.derivative, self.increments, self.rows
        )
        fallback = ode_choice.runge_kutta(self.options)
        return Task(problem=problem, options=options, fallback=fallback, allow_negative=self.allow_negative)

    @property
    def ode_method(self) -> Method:
        """What `auto` takes at order 1."""
        return ode_choice.fastest(self.task(ode_choice.runge_kutta(self.options)).problem, self.options)

    @property
    def method(self) -> Method:
        if self.options.method == "auto" and self.system.orders is None:
            return self.ode_method
        if self.options.method == TAYLOR.name:
            return ode_choice.taylor(self.system, self.options, self.task(TAYLOR).problem.watched)
        return choice.first_method(self.system, self.options)

    def _with(self, method: Method, **changes: Any) -> Solve:
        return lambda batch: solve_with_ceilings(self.task(method, **changes), batch)

    def _with_steps(self, method: Method, count: int, **changes: Any) -> Solve:
        assert self.options.t_end
        return self._with(method, step=self.options.t_end / count, max_steps=None, **changes)

    def _refined(
        self, rungs: Sequence[Solve], agreement: float, batch: Batch, trust_failures: bool
    ) -> Outcome:
        first, *finer = rungs
        ladder = Ladder(
            rungs=finer, agreement=agreement, judge_paths=self.judge_paths, trust_failures=trust_failures
        )
        return refined(ladder, self.reductions, first(batch), batch, np.arange(batch.count))

    def _is_sensitive(self, method: Method, outcome: Outcome) -> np.ndarray:
        """Where an error of rtol can be magnified: by a switch barely met, or in a small difference."""
        if self.task(method).problem.sums_a_switch:
            return np.array(True)
        if (terms := outcome.get("terms")) is None:
            return np.array(False)
        values = abs(outcome["values"])
        return ((values < _SMALL_DIFFERENCE * terms) & ~cancels(values, terms, None) & (values > 0)).any(
            axis=0
        )

    def _ode(self, method: Method, batch: Batch) -> Outcome:
        outcome = self._with(method)(batch)
        if self.options.rtol or self.options.step:
            return outcome
        shallow = (outcome.get("doubts", np.zeros((0, batch.count))) == Doubt.SHALLOW).any(axis=0)
        sensitive = shallow | self._is_sensitive(method, outcome)
        rows = np.flatnonzero(_is_long(method, outcome) | sensitive)
        rows = rows[outcome["status"][rows] == Status.OK]
        if not len(rows):
            return outcome
        budget = self.options.max_steps or _FINER_BUDGET * DEFAULT_MAX_STEPS
        rungs = [self._with(method, rtol=rtol, max_steps=budget) for rtol in _ODE_RTOLS]
        ladder = Ladder(rungs=rungs, agreement=_ODE_AGREEMENT, judge_paths=self.judge_paths)
        # A magnified error comes from a few steps, and a rougher solve could match it by chance.
        unsure = sensitive.copy()
        if len(long := rows[~sensitive[rows]]):
            part = batch.take(long)
            rough = self._with(method, rtol=_ROUGH_RTOL)(part)
            errors = disagreement(self.reductions, rough, outcome.take(long), part)
            unsure[long] = (errors[: None if self.judge_paths else -1] > _ODE_AGREEMENT).any(axis=0)
        return refined(ladder, self.reductions, outcome, batch, rows[unsure[rows]])

    def _caputo(self, method: Method, batch: Batch) -> Outcome:
        agreement = self.options.rtol or _CAPUTO_AGREEMENT
        first = max(_FIRST_TOLERANCE * agreement, _TIGHTEST * _TIGHTENING)
        count = 1 + round(math.log(first / _TIGHTEST, _TIGHTENING))
        rungs = [self._with(method, rtol=first / _TIGHTENING**k) for k in range(count)]
        return self._refined(rungs, agreement, batch, trust_failures=True)

    def _caputo_or_ode(self, method: Method, batch: Batch, fractional: np.ndarray) -> Outcome:
        """At order 1 a model is an ODE, which its own methods solve sooner and to any depth."""
        if fractional.all() or self.options.method != "auto":
            return self._caputo(method, batch)
        rows = np.flatnonzero(~np.broadcast_to(fractional, batch.count))
        ordinary = self._ode(self.ode_method, batch.take(rows))
        ordinary["order one"] = np.ones(len(rows), bool)
        outcome = Outcome(status=np.zeros(batch.count))
        outcome.put(rows, ordinary)
        if fractional.any():
            outcome.put(np.flatnonzero(fractional), self._caputo(method, batch.take(fractional)))
        return outcome

    def _reference(self, method: Method) -> Solve | None:
        """A grid cannot see a pulse or place an event between its points, but the adaptive methods can."""
        if not (self.system.events or self.task(method, step=self.options.t_end).problem.sharp):
            return None
        changes = {"method": "auto", "step": None, "rtol": None, "memory": "modes", "max_steps": None}
        solver = dataclasses.replace(self, options=self.options.model_copy(update=changes))
        return lambda batch: solver.outcome(batch, np.array(True))

    def _on_chosen_grids(self, method: Method, batch: Batch) -> Outcome:
        budget = self.options.max_steps or DEFAULT_MAX_STEPS
        reference = self._reference(method)
        fewest = SHARP_STEPS if reference else _FIRST_COUNT
        coarsenings = max(1, math.floor(math.log(budget / fewest, _GRID_GROWTH)))
        counts = [round(budget / _GRID_GROWTH**k) for k in range(coarsenings, -1, -1)]
        agreement = self.options.rtol or _GRID_AGREEMENT
        rungs = [self._with_steps(method, max(count, 1)) for count in counts]
        outcome = self._refined(rungs, agreement, batch, trust_failures=False)
        if reference:
            missed = disagreement(self.reductions, outcome, reference(batch), batch) > max(agreement, COARSE)
            outcome["unresolved"] |= missed
        return outcome

    def _on_given_grid(self, method: Method, batch: Batch) -> Outcome:
        outcome = self._with(method)(batch)
        check = GivenStep(
            reductions=self.reductions,
            count=self.options.step_count,
            allowed=self.options.rtol or COARSE,
            with_steps=lambda count, part: self._with_steps(method, count, memory="modes")(part),
            reference=self._reference(method),
        )
        judged = {name: x for name, x in outcome.items() if self.judge_paths or name != "saved"}
        outcome["errors"] = check.errors(Outcome(judged), batch)
        return outcome

    def outcome(self, batch: Batch, fractional: np.ndarray) -> Outcome:
        method = self.method
        if not self.checked and (method.adaptive or self.options.step):
            return self._with(method)(batch)
        if not method.adaptive:
            return (self._on_given_grid if self.options.step else self._on_chosen_grids)(method, batch)
        if method.family is Family.CAPUTO:
            return self._caputo_or_ode(method, batch, fractional)
        return self._ode(method, batch)

    def solve(self, batch: Batch, direction: Values | None = None) -> Solution:
        choice.check_method(self.system, self.options, batch.values, direction)
        # XLA takes several times as long to compile a series, and runs it no faster.
        options = self.options.without_taylor() if batch.backend.preferred == "xla" else self.options
        solver = dataclasses.replace(self, options=options, derivative=direction is not None)
        method = solver.method
        task = solver.task(method) if method.adaptive else solver.task(method, step=self.options.t_end)
        fractional = choice.is_fractional(self.system, batch.values)
        if direction is not None:
            fractional = fractional | choice.moves_an_order(self.system, direction)
            batch = choice.with_direction(task.problem, batch, direction)
        outcome = solver.outcome(batch, fractional)
        if (invalid := self.invalid_rows(batch.values)).any():
            outcome["status"] = np.where(invalid, Status.INVALID_INPUT, outcome["status"])
            outcome["reached"] = np.where(invalid, 0.0, outcome["reached"])
        solution = solution_of(task, outcome, solver.ode_method if "order one" in outcome else method)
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
