"""Terms that need a solve. `solvers/reductions.py` lists them."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.evaluation.quantities import over_time, quantity, solved_system
from sweep_engine.evaluation.terms import Planner, Term, Terms
from sweep_engine.evaluation.tracks import Tracks
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.conditions import check_test
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.batches.choice import check_method, first_method
from sweep_engine.solvers.batches.outcome import needed_until
from sweep_engine.solvers.batches.solution import Solution
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.solvers.reductions import KINDS, Reduction
from sweep_engine.solvers.solver import Solver
from sweep_engine.status import Status
from sweep_engine.system import features

_SINGULAR = (Status.NON_FINITE, Status.STEP_TOO_SMALL, Status.NO_CONVERGENCE)


def constant_in_time(model: Model, source: Expr, advice: str) -> Expr:
    """The expression in terms of the inputs alone."""
    expression = quantity(model, source)
    counts = [node for node in ex.walk([source]) if node.op == "count"]
    for part in counts or ex.walk([source]) if _moves(model, expression) else ():
        if part.op in ("name", "call", "Rt", "count") and _moves(model, quantity(model, part)):
            name = ex.to_text(part)
            raise SweepError(f"'{name}' changes with time. {advice.format(name)}")
    return expression


def _moves(model: Model, expression: Expr) -> bool:
    return any(name not in model.values for name in ex.names_in([expression]))


def to_reduction(model: Model, call: Expr) -> Reduction:
    plain = [arg for arg in call.args if arg.op != "keyword"]
    times = {"before": plain[1]} if KINDS[call.op].timed else {}
    for arg in call.args:
        if arg.op == "keyword":
            if not KINDS[call.op].windowed:
                raise SweepError(f"{call.op} takes no '{arg.value}='.")
            if arg.value not in ("after", "before") or arg.value in times:
                hint = "" if arg.value in times else did_you_mean(arg.value, ("after", "before"))
                raise SweepError(
                    f"{call.op} takes after= and before= once each, but found '{arg.value}='.{hint}"
                )
            times[arg.value] = arg.args[0]
    advice = "A time must be a number or an expression of parameters."
    bounds = {key: constant_in_time(model, x, advice) for key, x in times.items()}
    expression = over_time(model, plain[0])
    if KINDS[call.op].of_a_test:
        check_test(
            expression, model.states, f"{call.op} takes a test, as in {call.op}({model.states[0]} > 100)."
        )
    return Reduction(call.op, expression, bounds.get("after"), bounds.get("before"))


def window(reduction: Reduction, values: Values, t_end: float) -> tuple[np.ndarray, np.ndarray]:
    """The window's end, and whether the window lies in the run. One that no sample can have is refused."""
    start, end = evaluate([reduction.start or ex.number(0), reduction.end or ex.number(t_end)], values)
    valid = (start >= 0) & (end <= t_end) & ((end >= 0) if KINDS[reduction.kind].timed else (start < end))
    if not np.ndim(valid) and not valid:
        found = (
            f"the time {end:g}" if KINDS[reduction.kind].timed else f"the window from {start:g} to {end:g}"
        )
        raise SweepError(
            f"{found} of {reduction.kind}(...) does not lie in the run, from 0 to t_end = {t_end:g}."
        )
    return end, valid


def read(k: int, reduction: Reduction, solution: Solution, batch: Batch, t_end: float) -> Term:
    """The solution's reduction number k. A failure spoils only the terms whose window reaches it."""
    value = solution.values[k]
    status = solution.status
    if status.any():
        status = np.where(needed_until(reduction, value, batch) < solution.reached, Status.OK, status)
    if solution.unresolved is not None:
        status = np.where((status == Status.OK) & solution.unresolved[k], Status.UNRESOLVED, status)
    if KINDS[reduction.kind].of_a_test:
        status = np.where((status == Status.OK) & np.isinf(value), Status.NEVER, status)
    if reduction.start or reduction.end:
        status = np.where(window(reduction, batch.values, t_end)[1], status, Status.INVALID_INPUT)
    error = math.nan
    if solution.errors is not None:
        judged = (status == Status.OK) | np.isinf(solution.errors[k]) & (status != Status.UNRESOLVED)
        error = float(np.fmax.reduce(solution.errors[k][judged], initial=math.nan))
    return Term(
        value=value, status=status.astype(np.int8, copy=False), doubts=solution.doubts[k], error=error
    )


def _with_rows(term: Term, rows: np.ndarray, new: Term) -> Term:
    value = term.value.copy()
    status = term.status.copy()
    value[rows] = new.value
    status[rows] = new.status
    doubts = {}
    for text in {**term.doubts, **new.doubts}:
        doubts[text] = np.zeros(len(value), bool) | term.doubts.get(text, False)
        doubts[text][rows] = new.doubts.get(text, False)
    return Term(value=value, status=status, doubts=doubts, error=float(np.fmax(term.error, new.error)))


@functools.lru_cache(maxsize=64)
def _tracks(model: Model, texts: tuple[tuple[str, str], ...]) -> Tracks:
    return Tracks(model, dict(texts))


class TimeTerms(Terms):
    """One solve serves them all, and the saved trajectories too."""

    needs_t_end = True

    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        super().__init__(model, calls, plan)
        self.reductions = {call: to_reduction(model, call) for call in calls}

    def tracks(self, options: SolveOptions) -> Tracks:
        return _tracks(self.model, tuple(options.track.items()) if options.save else ())

    def solver(self, options: SolveOptions) -> Solver:
        return Solver(
            system=solved_system(self.model),
            reductions=tuple(self.reductions.values()),
            options=options,
            increments=self.tracks(options).increments,
        )

    def check(self, options: SolveOptions, values: Values) -> None:
        assert options.t_end
        features.OVER_TIME.require(self.model.system)
        check_method(self.model.system, options, values)
        for reduction in self.reductions.values():
            window(reduction, values, options.t_end)
        self.solver(options).invalid_rows(values)
        self.tracks(options).check(values, options.saved_times)

    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        return self.solved(batch, options)[0]

    def solved(self, batch: Batch, options: SolveOptions) -> tuple[dict[Expr, Term], Solution]:
        solution = self.solver(options).solve(batch)
        known = self.read(solution, batch, options)
        if solution.status.any():
            known = self._with_failures_apart(known, batch, options)
        return known, solution

    def read(self, solution: Solution, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        return {
            call: read(k, reduction, solution, batch, options.t_end or 0)
            for k, (call, reduction) in enumerate(self.reductions.items())
        }

    def _with_failures_apart(
        self, known: dict[Expr, Term], batch: Batch, options: SolveOptions
    ) -> dict[Expr, Term]:
        """A term such as mean(S/I) can itself end a solve. Those samples are solved again with it apart."""
        apart = [[call] for call, x in self.reductions.items() if x.windowed and not x.plain]
        if not apart or len(known) == 1 or first_method(self.model.system, options).on_grid:
            return known
        failed = np.any([np.isin(x.status, _SINGULAR) for x in known.values()], axis=0)
        if not len(rows := np.flatnonzero(failed)):
            return known
        part = batch.take(rows)
        options = options.model_copy(update={"save": None})
        known = dict(known)
        for calls in filter(None, [[call for call in known if [call] not in apart], *apart]):
            reductions = tuple(self.reductions[call] for call in calls)
            solution = dataclasses.replace(self.solver(options), reductions=reductions).solve(part)
            for k, (call, reduction) in enumerate(zip(calls, reductions)):
                new = read(k, reduction, solution, part, options.t_end or 0)
                known[call] = _with_rows(known[call], rows, new)
        return known
