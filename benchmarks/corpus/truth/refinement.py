"""Solves one sample ever more finely, until two answers in a row agree."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchmarks.corpus.truth.caputo import solve_caputo
from benchmarks.corpus.truth.ode import solve_ode
from benchmarks.corpus.truth.problem import Problem
from benchmarks.corpus.truth.reductions import Piece, reduce_window

# Below this a double loses digits, so all smaller values count as equal.
UNDERFLOW = 1e-300

# Pairs of LSODA's tolerance and the density of the mesh on which its solution is read.
_ODE_LEVELS = ((1e-9, 10), (1e-11, 24), (1e-12, 64), (3e-13, 256))
_CAPUTO_DENSITIES = (1, 2, 4, 8, 16, 32)
_ODE_GOAL = 1e-5
_CAPUTO_GOAL = 2e-4


class Truth(NamedTuple):
    """Each output, and its relative distance from the coarser answer before it. NaN marks a failure."""

    values: np.ndarray
    errors: np.ndarray


def find_truth(problem: Problem, values: Mapping[str, float]) -> Truth:
    """The outputs of `problem` for these values of its parameters."""
    answers = _caputo_answers(problem, values) if problem.is_caputo else _ode_answers(problem, values)
    goal = _CAPUTO_GOAL if problem.is_caputo else _ODE_GOAL
    for coarse, fine in pairwise(answers):
        errors = abs(fine - coarse) / np.maximum(abs(fine), UNDERFLOW)
        errors[np.maximum(abs(fine), abs(coarse)) < UNDERFLOW] = 0
        if (errors <= goal).all():
            break
    return Truth(fine, errors)


def _ode_answers(problem: Problem, values: Mapping[str, float]) -> Iterator[np.ndarray]:
    for tolerance, density in _ODE_LEVELS:
        yield _outputs(problem, values, solve_ode(problem, values, tolerance=tolerance, density=density))


def _caputo_answers(problem: Problem, values: Mapping[str, float]) -> Iterator[np.ndarray]:
    """Richardson's extrapolation from each mesh and the next, for an error of second order."""
    solutions = (solve_caputo(problem, values, density=density) for density in _CAPUTO_DENSITIES)
    for coarse, fine in pairwise(_outputs(problem, values, pieces) for pieces in solutions):
        yield fine + (fine - coarse) / 3


def _outputs(problem: Problem, values: Mapping[str, float], pieces: list[Piece]) -> np.ndarray:
    starts = problem.window_starts.numbers(values)
    ends = problem.window_ends.numbers(values)
    return np.array(
        [
            reduce_window(reduction, pieces, column, starts[column], ends[column])
            for column, reduction in enumerate(problem.reductions)
        ]
    )
