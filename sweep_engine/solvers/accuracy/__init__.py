"""Holds each sample to the promise: 0.1%, or 0.5% for a Caputo model.

Each family of methods has a policy, in the module that `Method.accuracy` names. A policy is a function
`solve(request, method, batch)`, which solves the batch as often as it needs to know each sample's error.
"""

import importlib

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.batches.outcome import Outcome
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.methods import Method


def solve_accurately(request: Request, method: Method, batch: Batch) -> Outcome:
    has_its_steps = method.adaptive or request.options.step
    if has_its_steps and not request.checked:
        return request.by(method)(batch)
    return importlib.import_module(f"{__name__}.{method.accuracy}").solve(request, method, batch)
