"""The outputs of a model with events, from ever finer solves until two in a row agree."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from benchmarks.corpus.truth.events.problem import EventProblem
from benchmarks.corpus.truth.events.solve import Solution, solve_with_events
from benchmarks.corpus.truth.reductions import reduce_window
from benchmarks.corpus.truth.refinement import UNDERFLOW, Truth

# Pairs of LSODA's tolerance and the density of the mesh. Every restart adds error, so they begin tight.
_LEVELS = ((1e-10, 6), (1e-11, 14), (1e-12, 40))
_GOAL = 2e-5


def _outputs(problem: EventProblem, values: Mapping[str, float], solution: Solution | None) -> np.ndarray:
    """A value at an event's time is that after it. No window of an extreme may begin or end at an event."""
    between = problem.between
    if solution is None:
        return np.full(len(between.reductions), np.nan)
    starts = between.window_starts.numbers({**values, **problem.added})
    ends = between.window_ends.numbers({**values, **problem.added})
    return np.array(
        [
            solution.after[ends[k]][k]
            if reduction == "at"
            else reduce_window(reduction, solution.pieces, k, starts[k], ends[k])
            for k, reduction in enumerate(between.reductions)
        ]
    )


def find_event_truth(problem: EventProblem, values: Mapping[str, float]) -> Truth:
    solutions = (solve_with_events(problem, values, tolerance=x, density=n) for x, n in _LEVELS)
    for coarse, fine in pairwise(_outputs(problem, values, solution) for solution in solutions):
        errors = abs(fine - coarse) / np.maximum(abs(fine), UNDERFLOW)
        errors[np.maximum(abs(fine), abs(coarse)) < UNDERFLOW] = 0
        if (errors <= _GOAL).all():
            break
    return Truth(fine, errors)
