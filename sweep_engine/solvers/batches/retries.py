"""A sample that one kernel cannot finish is solved again by another. This is the table of those cases.

A first kernel is as lean as it can be, and stops as soon as it sees that a sample needs more.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.solvers.batches.outcome import Outcome, disagreement
from sweep_engine.solvers.batches.task import Task
from sweep_engine.solvers.ceilings import ceilings_of
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.methods import FOR_STIFF, TAYLOR, Family
from sweep_engine.solvers.reductions import KINDS, SUMMED
from sweep_engine.status import Status

_UNMOVED = 3e-4  # an output that a nudge changes by less does not depend on rounding
_NOISE = 1e-9  # of its largest possible size: an output below this is rounding noise about 0


@dataclass(frozen=True, kw_only=True)
class Retry:
    causes: tuple[Status, ...]
    applies: Callable[[Task], bool]
    second: Callable[[Task], Task]
    mark: str | None = None  # the array of the outcome that says which samples were solved so


_STALLED = (Status.MAX_STEPS, Status.STEP_TOO_SMALL)


def _is_by_series(task: Task) -> bool:
    return task.problem.method.name == TAYLOR.name


def _by_stages(task: Task) -> Task:
    return task.changed(method=task.fallback)


# A sample takes the first that fits, and may go on to another from there.
RETRIES = (
    Retry(
        causes=(Status.DEEP,),
        applies=_is_by_series,
        second=lambda task: _by_stages(task).changed(deep=True),
        mark="by stages",
    ),
    Retry(
        causes=(Status.CHATTERS,),
        applies=_is_by_series,
        second=lambda task: _by_stages(task).changed(sliding=True),
        mark="by stages",
    ),
    # These can be the series' own failures: at a root of 0, a pole of an output, or a switch that chatters.
    Retry(
        causes=(Status.NON_FINITE, *_STALLED),
        applies=_is_by_series,
        second=_by_stages,
        mark="by stages",
    ),
    Retry(
        causes=(Status.NEGATIVE_STATE,),
        applies=lambda task: _is_by_series(task) and task.problem.can_slide,
        second=_by_stages,
        mark="by stages",
    ),
    Retry(
        causes=(Status.DEEP,),
        applies=lambda task: not task.problem.deep,
        second=lambda task: task.changed(deep=True),
    ),
    Retry(
        causes=(Status.DEEP_AND_STIFF,),
        applies=lambda task: not task.problem.deep,
        second=lambda task: task.changed(deep=True, method=FOR_STIFF),
        mark="stiff",
    ),
    Retry(
        causes=(Status.CHATTERS, Status.NEGATIVE_STATE, *_STALLED),
        applies=lambda task: task.problem.can_slide and not task.problem.sliding,
        second=lambda task: task.changed(sliding=True),
    ),
    Retry(
        causes=(Status.STIFF, *_STALLED),
        applies=lambda task: task.options.hands_over and task.problem.method.explicit,
        second=lambda task: task.changed(method=FOR_STIFF),
        mark="stiff",
    ),
    Retry(
        causes=_STALLED,
        applies=lambda task: task.problem.absolute and not task.plain_atol,
        second=lambda task: dataclasses.replace(task, plain_atol=True),
        mark="loose",
    ),
)


def _largest_sizes(task: Task, nudged: Outcome, batch: Batch) -> np.ndarray:
    """What each reduction could come to, with every state at its peak."""
    states = task.problem.system.states
    t_end = task.options.t_end or 0.0
    known = {**batch.values, **dict(zip(states, nudged["highest"])), "t": t_end}
    sizes = np.zeros_like(nudged["values"])
    for size, x in zip(sizes, task.problem.reductions):
        if not KINDS[x.kind].is_time and x.kind != SUMMED:
            size[:] = evaluate(magnitudes([x.expression], {"t", *states}), known)[0]
            size *= t_end if x.kind == "integral" else 1.0
    return sizes


def _judge_rounding(task: Task, outcome: Outcome, batch: Batch) -> None:
    """Where a state sank into the rounding error of its rate, tells whether that matters.

    The sample is solved again with those rates raised by their error. An output that changes is noise if
    it is next to nothing both times, and is unresolved otherwise.
    """
    rows = np.flatnonzero((outcome["faint"] != 0) & (outcome["status"] == Status.OK))
    if not len(rows) or task.problem.nudged:
        return
    part = batch.take(rows)
    first = outcome.take(rows)
    nudged = solve_with_retries(task.changed(nudged=True), part)
    plain = Outcome({name: x for name, x in first.items() if name != "derivatives"})
    errors = disagreement(task.problem.reductions, nudged, plain, part)
    moved = errors > _UNMOVED
    noise = np.fmax(abs(first["values"]), abs(nudged["values"])) < _NOISE * _largest_sizes(task, nudged, part)
    first["doubts"] = np.where(moved[:-1] & noise, Doubt.CANCELS, first.get("doubts", 0))
    moved[:-1] &= ~noise
    first["unresolved"] = moved
    outcome.put(rows, first)


def solve_with_ceilings(task: Task, batch: Batch) -> Outcome:
    """The samples that need it are solved with more states; see `solvers.ceilings`."""
    system = task.problem.system
    method = task.problem.method
    ceilings = ceilings_of(system) if method.family is Family.ODE and method.adaptive else None
    if not ceilings or not (needed := ceilings.matter(batch.values, batch.count)).any():
        return solve_with_retries(task, batch)
    extended = solve_with_retries(task.changed(system=ceilings.system), batch.take(needed))
    if "saved" in extended and task.problem.rows is None:
        extended["saved"] = np.delete(
            extended["saved"], np.s_[len(system.states) : len(ceilings.system.states)], 1
        )
    outcome = Outcome(status=np.zeros(batch.count))
    outcome.put(np.flatnonzero(needed), extended)
    if not needed.all():
        outcome.put(np.flatnonzero(~needed), solve_with_retries(task, batch.take(~needed)))
    return outcome


def solve_with_retries(task: Task, batch: Batch) -> Outcome:
    outcome = task.run(batch)
    if "faint" in outcome:
        _judge_rounding(task, outcome, batch)
    if not (task.problem.method.adaptive and outcome["status"].any()):
        return outcome
    waiting = outcome["status"].copy()
    for retry in RETRIES:
        rows = np.flatnonzero(np.isin(waiting, retry.causes))
        if len(rows) and retry.applies(task):
            waiting[rows] = Status.OK
            second = solve_with_retries(retry.second(task), batch.take(rows))
            if retry.mark:
                second[retry.mark] = np.ones(len(rows), bool)
            outcome.put(rows, second)
    return outcome
