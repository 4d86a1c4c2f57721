"""Adaptive ODE methods. Error control suffices, unless errors add up over many steps or are magnified.

Such samples are solved again at tighter tolerances. A user who gives `rtol` or `step` gets just that.
"""

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.accuracy.refinement import Refinement, differences
from sweep_engine.solvers.batches.outcome import Outcome
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.batches.solution import cancels
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.methods import Method
from sweep_engine.solvers.options import DEFAULT_MAX_STEPS
from sweep_engine.status import Status

_SMALL_DIFFERENCE = 3e-3  # of its terms
_ROUGH_RTOL = 2e-5  # of a solve that costs half as much, and clears most long ones
_RTOLS = (5e-8, 2e-9, 1e-10, 5e-12)
_AGREEMENT = 1e-3  # the finer solve is some 20 times better still
_FINER_BUDGET = 10  # times the default, since a finer solve takes more steps


def _is_ill_conditioned(request: Request, method: Method, outcome: Outcome) -> np.ndarray:
    """Where an error of rtol can be magnified: by a switch or a test barely met, or in a small difference.

    So it can in any derivative: that of a peak's time, for one, rests on the interpolant's second derivative.
    """
    if request.derivative:
        return np.array(True)
    magnified = outcome.has_doubt(Doubt.GRAZING)
    if outcome.terms is not None:
        values = abs(outcome.values)
        is_small = (values < _SMALL_DIFFERENCE * outcome.terms) & (values > 0)
        magnified |= is_small & ~cancels(values, outcome.terms, None)
    return np.logical_or(magnified.any(axis=0), request.task(method).problem.sums_a_switch)


def solve(request: Request, method: Method, batch: Batch) -> Outcome:
    options = request.options
    outcome = request.by(method)(batch)
    if options.rtol or options.step:
        return outcome
    is_ok = outcome.status == Status.OK
    is_long = is_ok & (outcome.steps > outcome.by_sample(lambda x: x.problem.method.long_solve))
    unsure = is_ok & _is_ill_conditioned(request, method, outcome)
    if not (is_long | unsure).any():
        return outcome
    # A rougher solve can clear only the others. It could match a magnified error by chance.
    if len(rows := np.flatnonzero(is_long & ~unsure)):
        part = batch.take(rows)
        rough = request.by(method, rtol=_ROUGH_RTOL)(part)
        unsure[rows] = (differences(request, rough, outcome.take(rows), part) > _AGREEMENT).any(axis=0)
    budget = options.max_steps or _FINER_BUDGET * DEFAULT_MAX_STEPS
    solves = [request.by(method, rtol=rtol, max_steps=budget) for rtol in _RTOLS]
    refinement = Refinement(request=request, solves=solves, agreement=_AGREEMENT)
    return refinement.of_rows(outcome, batch, np.flatnonzero(unsure))
