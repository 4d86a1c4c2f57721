"""Methods with fixed steps. Without a `step`, the grid is refined. A given one is used, and judged."""

import dataclasses
import functools
import math
from typing import Any

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.accuracy import solve_accurately
from sweep_engine.solvers.accuracy.given_step import COARSE, GivenStep
from sweep_engine.solvers.accuracy.refinement import Refinement
from sweep_engine.solvers.batches.choice import choose_method
from sweep_engine.solvers.batches.outcome import Outcome, Solve, disagreement
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.batches.task import PULSE_STEPS
from sweep_engine.solvers.methods import Method
from sweep_engine.solvers.options import DEFAULT_MAX_STEPS

_AGREEMENT = 2e-3  # at first order, the finer grid errs by about as much as the two differ
_FIRST_COUNT = 250
_GROWTH = 2.1  # not 2, lest both grids meet a periodic forcing at the same phase


def _in_steps(request: Request, method: Method, count: int, **changes: Any) -> Solve:
    assert request.options.t_end
    return request.by(method, step=request.options.t_end / count, max_steps=None, **changes)


def _reference(request: Request, method: Method) -> Solve | None:
    """A grid cannot see a pulse or place an event between its points, but the adaptive methods can."""
    if not (request.system.events or request.task(method, step=request.options.t_end).problem.hides_pulses):
        return None
    changes = {"method": "auto", "step": None, "rtol": None, "memory": "modes", "max_steps": None}
    adaptive = dataclasses.replace(request, options=request.options.model_copy(update=changes))
    return functools.partial(solve_accurately, adaptive, choose_method(adaptive))


def _on_refined_grids(request: Request, method: Method, batch: Batch) -> Outcome:
    budget = request.options.max_steps or DEFAULT_MAX_STEPS
    reference = _reference(request, method)
    fewest = PULSE_STEPS if reference else _FIRST_COUNT
    coarsenings = max(1, math.floor(math.log(budget / fewest, _GROWTH)))
    counts = [round(budget / _GROWTH**k) for k in range(coarsenings, -1, -1)]
    agreement = request.options.rtol or _AGREEMENT
    solves = [_in_steps(request, method, max(count, 1)) for count in counts]
    outcome = Refinement(request=request, solves=solves, agreement=agreement, trust_failures=False).of_all(
        batch
    )
    if reference:
        errors = disagreement(request.reductions, outcome, reference(batch), batch)
        outcome.mark_unresolved(errors > max(agreement, COARSE))
    return outcome


def _on_the_given_grid(request: Request, method: Method, batch: Batch) -> Outcome:
    outcome = request.by(method)(batch)
    check = GivenStep(
        reductions=request.reductions,
        count=request.options.step_count,
        allowed=request.options.rtol or COARSE,
        with_steps=lambda count, part: _in_steps(request, method, count, memory="modes")(part),
        reference=_reference(request, method),
    )
    judged = outcome if request.judge_paths else dataclasses.replace(outcome, saved=None)
    outcome.errors = check.errors(judged, batch)
    return outcome


def solve(request: Request, method: Method, batch: Batch) -> Outcome:
    return (_on_the_given_grid if request.options.step else _on_refined_grids)(request, method, batch)
