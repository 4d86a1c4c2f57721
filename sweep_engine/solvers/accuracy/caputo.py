"""Adaptive Caputo methods. The memory keeps every step's error, so each sample is refined."""

import math

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.accuracy.refinement import Refinement
from sweep_engine.solvers.batches.outcome import Outcome
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.methods import Method

_AGREEMENT = 2e-3
_FIRST_TOLERANCE = 0.15  # of a step, as a share of the agreement
_TIGHTENING = 8  # which makes the error of the whole solve about 5 times smaller
_TIGHTEST = 1e-12


def solve(request: Request, method: Method, batch: Batch) -> Outcome:
    agreement = request.options.rtol or _AGREEMENT
    first = max(_FIRST_TOLERANCE * agreement, _TIGHTEST * _TIGHTENING)
    count = 1 + round(math.log(first / _TIGHTEST, _TIGHTENING))
    solves = [request.by(method, rtol=first / _TIGHTENING**k) for k in range(count)]
    return Refinement(request=request, solves=solves, agreement=agreement).of_all(batch)
