"""Where the least error decides whether or in which order events act, a run may differ and be right."""

from collections.abc import Sequence

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.verification.solving.course import CLOSE, Course
from sweep_engine.verification.solving.marks import difference, near_misses

_GRAZE = 1e-6  # of the terms of a comparison
_AROUND_A_JUMP = 1e-6  # of the run; a gap that turns this near an event was turned by it


def _distances(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each time to the nearest of the others, which are sorted."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    above = np.searchsorted(padded, times)
    return np.minimum(padded[above] - times, times - padded[above - 1])


def _grazes(course: Course, planned: np.ndarray) -> bool:
    """Whether a comparison is at its level where it turns back, or just before a planned stop."""
    system = course.problem.system
    conditions = [event.when for event in system.events if event.when]
    moving = ex.depending_on(conditions, set(system.states) - set(system.carried))
    grid = course.grid(0.0, course.reached)
    for gap in (
        difference(*node.args) for node in ex.walk(moving) if node in moving and node.op in COMPARISONS
    ):
        turns = near_misses(gap, course.read, grid)
        jumps = np.union1d(course.instants, [0.0])
        turns = turns[_distances(turns, jumps) > _AROUND_A_JUMP * course.problem.t_end]
        times = np.concatenate([turns, np.nextafter(planned[planned <= course.reached], 0)])
        sizes = course.read(magnitudes([gap], system.states)[0], times)
        if np.any(abs(course.read(gap, times)) < _GRAZE * sizes):
            return True
    return False


def doubt_about(course: Course, planned: Sequence[float]) -> str:
    """`planned` are the times of the timed events after 0, and the end of the run."""
    times = np.sort(np.concatenate([course.crossings, planned]))
    close = np.diff(times) < CLOSE * times[1:]
    if np.isin(course.crossings, [*times[1:][close], *times[:-1][close]]).any():
        return "a condition is met at almost the time of another event, or of the end"
    if _grazes(course, np.array(planned)):
        return "an event's condition is only just met, or only just missed"
    return ""
