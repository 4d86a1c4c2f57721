"""A solved batch as its readers see it: values, statuses, and what the user should be told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import STEPS
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.batches.outcome import Outcome
from sweep_engine.solvers.batches.task import PULSE_STEPS, Task
from sweep_engine.solvers.doubts import TEXTS, Doubt
from sweep_engine.solvers.methods import TAYLOR, Family
from sweep_engine.solvers.options import DEFAULT_RTOL
from sweep_engine.solvers.reductions import KINDS
from sweep_engine.status import Status

Doubts = Mapping[str, np.ndarray]  # by its text, the samples that each doubt concerns

_CANCELLED = 10  # rtols of its terms: a smaller difference is within their error
_SMALLEST = 1e-300
_MOST_NAMED = 3


def cancels(value: np.ndarray, terms: Array, rtol: float | None) -> np.ndarray:
    return (abs(value) < _CANCELLED * (rtol or DEFAULT_RTOL) * terms) & (value != 0)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Arrays have samples as their last axis."""

    values: np.ndarray  # (reductions, samples)
    derivatives: np.ndarray | None
    saved: np.ndarray | None  # (times, states and increments, samples); NaN from a failure on
    slopes: np.ndarray | None  # of `saved`, for a derivative of a problem with rows of its own
    status: np.ndarray
    reached: np.ndarray
    steps: np.ndarray
    methods: tuple[str, ...]
    method: np.ndarray  # the one that gave each sample's results, as its place in `methods`
    errors: np.ndarray | None  # estimated: a row for each reduction, and a last one for the trajectories
    unresolved: np.ndarray | None  # laid out as `errors`
    doubts: Sequence[Doubts]  # for each reduction
    notes: Doubts  # on the solve as a whole


def _can_be_tiny(expression: Expr, states: Sequence[str]) -> bool:
    """It cannot if it reads the states only through tests, whose 0 is exact."""
    without_tests = ex.rewrite([expression], lambda node: ex.number(1) if node.op in STEPS else node)
    return not set(states).isdisjoint(ex.names_in(without_tests))


def _doubts(task: Task, outcome: Outcome, k: int) -> Doubts:
    value = outcome.values[k]
    found = {} if outcome.doubts is None else {doubt: outcome.doubts[k] == doubt for doubt in TEXTS}
    if outcome.terms is not None:
        cancelled = cancels(value, outcome.terms[k], task.options.rtol)
        found[Doubt.CANCELS] = found.get(Doubt.CANCELS, False) | cancelled
    if outcome.underflowed is not None:
        reduction = task.problem.reductions[k]
        tiny = found.get(Doubt.UNDERFLOWS, False)
        if not KINDS[reduction.kind].is_time:
            tiny = (abs(value) < _SMALLEST) & _can_be_tiny(reduction.expression, task.problem.system.states)
        found[Doubt.UNDERFLOWS] = tiny & (outcome.underflowed != 0)
    return {TEXTS[doubt]: rows for doubt, rows in found.items() if rows.any()}


def _notes(task: Task, outcome: Outcome) -> Doubts:
    problem = task.problem
    options = task.options
    status = outcome.status
    notes = {}
    if any(x.plain_atol for x in outcome.kernels):
        text = (
            f"the solve finished only with atol = {options.atol:g} applied in full, so states near or below "
            "it are unresolved, and so is whatever grows from them"
        )
        notes[text] = outcome.by_sample(lambda x: x.plain_atol) & (status == Status.OK)
    if outcome.unresolved is not None:
        text = "the trajectories are unresolved: finer solves, or rounding errors, change them"
        notes[text] = outcome.unresolved[-1]
    if problem.system.function and not (problem.system.autonomous or options.step):
        text = (
            "this Python function uses time in a way that cannot be read, so a pulse shorter than "
            f"t_end/{PULSE_STEPS} can be missed. If it has one, give a step no longer than the pulse"
        )
        notes[text] = np.ones(len(status), bool)
    if options.method == TAYLOR.name != problem.method.name:
        lacking = (
            "this Python function has no equations to expand"
            if problem.system.function
            else "this Rt has no series"
        )
        text = f"{lacking}, so {problem.method.name} solved it"
        notes[text] = np.ones(len(status), bool)
    if status.any():
        stalled = np.isin(status, (Status.MAX_STEPS, Status.STEP_TOO_SMALL, Status.NO_CONVERGENCE))
        if switches := problem.timeline.switches:
            named = ", ".join(ex.to_text(x)[:80] for x in switches[:_MOST_NAMED])
            notes[f"the solve stalled; a switch may chatter ({named}). Smooth it (tanh serves)"] = stalled
        elif not options.hands_over and problem.method.explicit and problem.method.family is Family.ODE:
            notes[f'{problem.method.name} stalled, as it does on a stiff model. Use method = "auto"'] = (
                stalled
            )
    return {text: rows for text, rows in notes.items() if rows.any()}


def _trimmed(saved: np.ndarray, outcome: Outcome, times: np.ndarray) -> np.ndarray:
    saved = saved[: len(times)]
    if not outcome.status.any():
        return saved
    times = times[:, None, None]
    return np.where((outcome.status == 0) | (times < outcome.reached) | (times == 0), saved, np.nan)


def solution_of(task: Task, outcome: Outcome) -> Solution:
    return Solution(
        values=outcome.values,
        derivatives=outcome.derivatives,
        saved=None if outcome.saved is None else _trimmed(outcome.saved, outcome, task.options.saved_times),
        slopes=None if outcome.slopes is None else outcome.slopes[: len(task.options.saved_times)],
        status=outcome.status.astype(np.int8),
        reached=outcome.reached,
        steps=outcome.steps.astype(np.int64),
        methods=tuple(x.problem.method.name for x in outcome.kernels),
        method=outcome.kernel,
        errors=outcome.errors,
        unresolved=outcome.unresolved,
        doubts=[_doubts(task, outcome, k) for k in range(len(task.problem.reductions))],
        notes=_notes(task, outcome),
    )
