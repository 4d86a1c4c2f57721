"""A sample that one kernel cannot finish is solved again by another. This is the table of those cases.

A first kernel is as lean as it can be, and stops as soon as it sees that a sample needs more.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.solvers.batches.outcome import Outcome, disagreement, in_two_parts
from sweep_engine.solvers.batches.task import Task
from sweep_engine.solvers.ceilings import ceilings_of
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.methods import FOR_STIFF, Family
from sweep_engine.solvers.reductions import KINDS, SUMMED
from sweep_engine.status import Status

_UNMOVED = 3e-4  # an output that the perturbation changes by less does not depend on rounding
_NOISE = 1e-9  # of its largest possible size: an output below this is rounding noise about 0


@dataclass(frozen=True, kw_only=True)
class Retry:
    causes: tuple[Status, ...]
    applies: Callable[[Task], bool]
    second: Callable[[Task], Task]


_STALLED = (Status.MAX_STEPS, Status.STEP_TOO_SMALL)


def _by_fallback(task: Task, **changes: Any) -> Task:
    """The task for the method's fallback, if it has one, and with other fields of the problem changed."""
    method = task.problem.method
    return task.changed(method=method.fallback or method, **changes)


# A sample takes the first that fits, and may go on to another from there.
RETRIES = (
    # A series can fail where the solution does not: at a pole or an overflow inside a rate, or at a switch.
    Retry(
        causes=(Status.NON_FINITE, *_STALLED),
        applies=lambda task: bool(task.problem.method.fallback),
        second=_by_fallback,
    ),
    Retry(
        causes=(Status.UNDERFLOWING,),
        applies=lambda task: not task.problem.scaled,
        second=lambda task: _by_fallback(task, scaled=True),
    ),
    Retry(
        causes=(Status.UNDERFLOWING_AND_STIFF,),
        applies=lambda task: not task.problem.scaled,
        second=lambda task: task.changed(scaled=True, method=FOR_STIFF),
    ),
    Retry(
        causes=(Status.CHATTERS, Status.NEGATIVE_STATE, *_STALLED),
        applies=lambda task: task.problem.can_slide and not task.problem.sliding,
        second=lambda task: _by_fallback(task, sliding=True),
    ),
    Retry(
        causes=(Status.STIFF, *_STALLED),
        applies=lambda task: task.options.hands_over and task.problem.method.explicit,
        second=lambda task: task.changed(method=FOR_STIFF),
    ),
    Retry(
        causes=_STALLED,
        applies=lambda task: task.problem.absolute and not task.plain_atol,
        second=lambda task: dataclasses.replace(task, plain_atol=True),
    ),
)


def _largest_sizes(task: Task, perturbed: Outcome, batch: Batch) -> np.ndarray:
    """What each reduction could come to, with every state at its peak."""
    assert perturbed.highest is not None
    states = task.problem.system.states
    t_end = task.options.t_end or 0.0
    known = {**batch.values, **dict(zip(states, perturbed.highest)), "t": t_end}
    sizes = np.zeros_like(perturbed.values)
    for size, x in zip(sizes, task.problem.reductions):
        if not KINDS[x.kind].is_time and x.kind != SUMMED:
            size[:] = evaluate(magnitudes([x.expression], {"t", *states}), known)[0]
            size *= t_end if x.kind == "integral" else 1.0
    return sizes


def _judge_rounding(task: Task, outcome: Outcome, batch: Batch, rows: np.ndarray) -> None:
    """Tells whether it matters that in these samples a state sank into the rounding error of its rate.

    Each is solved again with those rates raised by their error. An output that changes is noise if it is
    next to nothing both times, and is unresolved otherwise.
    """
    part = batch.take(rows)
    first = outcome.take(rows)
    perturbed = solve_with_retries(task.changed(perturbed=True), part)
    errors = disagreement(
        task.problem.reductions, perturbed, dataclasses.replace(first, derivatives=None), part
    )
    moved = errors > _UNMOVED
    noise = np.fmax(abs(first.values), abs(perturbed.values)) < _NOISE * _largest_sizes(task, perturbed, part)
    first.doubts = np.where(moved[:-1] & noise, Doubt.CANCELS, 0 if first.doubts is None else first.doubts)
    moved[:-1] &= ~noise
    first.unresolved = moved
    outcome.put(rows, first)


def solve_with_ceilings(task: Task, batch: Batch) -> Outcome:
    """The samples that need it are solved with more states; see `solvers.ceilings`."""
    system = task.problem.system
    method = task.problem.method
    if not (method.family is Family.ODE and method.adaptive and (ceilings := ceilings_of(system))):
        return solve_with_retries(task, batch)

    def extended(part: Batch) -> Outcome:
        outcome = solve_with_retries(task.changed(system=ceilings.system), part)
        if outcome.saved is not None and task.problem.rows is None:
            outcome.saved = np.delete(
                outcome.saved, np.s_[len(system.states) : len(ceilings.system.states)], 1
            )
        return outcome

    needed = ceilings.matter(batch.values, batch.count)
    return in_two_parts(batch, needed, extended, functools.partial(solve_with_retries, task))


def solve_with_retries(task: Task, batch: Batch) -> Outcome:
    outcome = task.run(batch)
    if outcome.lost_in_rounding is not None and not task.problem.perturbed:
        lost = np.flatnonzero((outcome.lost_in_rounding != 0) & (outcome.status == Status.OK))
        if len(lost):
            _judge_rounding(task, outcome, batch, lost)
    if not (task.problem.method.adaptive and outcome.status.any()):
        return outcome
    waiting = outcome.status.copy()
    for retry in RETRIES:
        rows = np.flatnonzero(np.isin(waiting, retry.causes))
        if len(rows) and retry.applies(task):
            waiting[rows] = Status.OK
            outcome.put(rows, solve_with_retries(retry.second(task), batch.take(rows)))
    return outcome
