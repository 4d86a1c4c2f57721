"""Meshes that crowd after the start and after each switch, and have a node wherever an output needs one.

A leg runs from one switch to the next, with the nodes t = start + length s^grading for s from 0 to 1. The
ends of the outputs' windows cut a leg into pieces, in each of which s is evenly spaced. So a mesh with twice
the density halves every step in s, as Richardson extrapolation needs.
"""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from benchmarks.corpus.truth.problem import Problem

# At density 1 a mesh has about this many steps, and a piece has at least the second number.
_STEPS = 256
_FEWEST_STEPS = 8

Leg = list[np.ndarray]


def graded_mesh(problem: Problem, values: Mapping[str, float], *, grading: int, density: int) -> list[Leg]:
    """The times of each piece of each leg. Neighbouring pieces both hold the time at which they meet."""
    switches = [time for time in problem.switches.numbers(values) if 0 < time < problem.t_end]
    marks = {*problem.window_starts.numbers(values), *problem.window_ends.numbers(values)}
    legs = []
    for start, end in pairwise(sorted({0.0, *switches, problem.t_end})):
        cuts = [start, *sorted(time for time in marks if start < time < end), end]
        steps = _STEPS * math.sqrt((end - start) / problem.t_end)
        legs.append(_leg(cuts, steps, grading, density))
    return legs


def _leg(cuts: list[float], steps: float, grading: int, density: int) -> Leg:
    start = cuts[0]
    length = cuts[-1] - start
    pieces = []
    for first, last in pairwise(cuts):
        low = ((first - start) / length) ** (1 / grading)
        high = ((last - start) / length) ** (1 / grading)
        count = density * max(_FEWEST_STEPS, 2 * round(steps * (high - low) / 2))
        times = start + length * np.linspace(low, high, count + 1) ** grading
        times[0] = first
        times[-1] = last
        pieces.append(times)
    return pieces


def inside(times: np.ndarray) -> np.ndarray:
    """The times of a piece with its ends moved in by one bit, so that a switch is seen from this side."""
    return np.clip(times, np.nextafter(times[0], np.inf), np.nextafter(times[-1], -np.inf))
