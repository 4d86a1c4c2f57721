"""The outputs over time, read from a course. To add one, write its function and list it in KINDS."""

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import NOT_SMOOTH, STEPS
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import NEVER, PARTS_SHARE, Reading, promise_of
from sweep_engine.verification.solving.course import CLOSE, Course
from sweep_engine.verification.solving.marks import difference, locate, marks_in, near_misses
from sweep_engine.verification.solving.search import area, changes, summits

_EXTREMES = ("max", "min", "time_of_max", "time_of_min")  # these see both sides of an event
_EVEN_POINTS = 1001  # beside the steps, which know nothing of how an output itself depends on time
_TIE = 0.01  # of the promise: heights this close are level, as far as a solve at default settings can tell
_FLAT = 0.01  # of the window: ties this far apart are a flat top or several peaks, and not one round one
_SWING = 0.05  # of the run: how far around a moment the size of a swing through zero is taken
_BOTH_SIGNS = 1e-6  # of the largest value: less than this on the other side of zero is rounding
_EMPTY = 1e-12  # of the largest value: what may be left where the truth is exactly 0
_UNDERFLOW = 1e-290  # heights below this have lost their order


class Watch:
    """An expression on a course, within a window.

    `claim` is the run's own value, where the term is a whole output: infinity for never, and otherwise NaN.
    """

    def __init__(self, course: Course, reduction: Reduction, claim: float = math.nan) -> None:
        problem = course.problem
        bounds = [reduction.start or ex.number(0), reduction.end or ex.number(problem.t_end)]
        self.start, self.end = problem.constants(bounds).tolist()
        if not 0 <= self.start <= self.end <= problem.t_end:
            raise CannotCheck("a time lies outside the run")
        if course.failure and self.end > course.reached:
            raise course.failure
        self.doubt = course.doubt
        if any(np.any(abs(course.crossings - x) < CLOSE * x) for x in (self.start, self.end)):
            self.doubt = "an event's condition is met at almost the time that is asked for"
        at_start = course.before_events if reduction.kind in _EXTREMES else course.after_events
        self.start = at_start(self.start)
        self.end = course.after_events(self.end)
        self.course = course
        self.expression = reduction.expression
        self.claim = claim
        self.states = problem.system.states
        self.promise = promise_of(problem.model)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.course.read(self.expression, times)

    def at(self, time: float) -> float:
        return float(self(np.array([time]))[0])

    @cached_property
    def grid(self) -> np.ndarray:
        """Times between which the expression is smooth, and turns at most once."""
        even = np.linspace(self.start, self.end, _EVEN_POINTS)
        grid = np.union1d(self.course.grid(self.start, self.end), even)
        marks = marks_in((self.expression,), self.states, waves=True)
        return np.union1d(grid, locate(marks, self.course.read, grid))

    def parts(self, times: np.ndarray, expression: Expr | None = None) -> np.ndarray:
        """The size of the terms that the expression is a sum of."""
        return self.course.read(magnitudes([expression or self.expression], self.states)[0], times)

    def reading(self, time: float) -> Reading:
        """The value at a moment. One that swings through zero is a difference of its gains and losses."""
        value = self.at(time)
        size = float(self.parts(np.array([time]))[0])
        history = np.nan_to_num(self(self.course.starts), posinf=0, neginf=0)
        largest = abs(history).max()
        if min(history.max(), -history.min()) > _BOTH_SIGNS * largest:
            around = abs(self.course.starts - time) <= _SWING * self.course.problem.t_end
            size = max(size, abs(history[around]).max(initial=0.0))
        slack = PARTS_SHARE * self.promise * size
        return Reading(value, max(slack, _EMPTY * largest) if value == 0 else slack)


def _profile(watch: Watch, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Times that include the highest summits of sign*x, and its heights there."""
    heights = sign * watch(watch.grid)
    if np.isnan(heights).any():
        raise CannotCheck("the check's own value is not finite")
    level = heights.max() - _TIE * watch.promise * abs(heights.max())
    times = np.union1d(watch.grid, summits(lambda t: sign * watch(t), watch.grid, heights, level))
    return times, sign * watch(times)


def _extreme(watch: Watch, sign: int) -> Reading:
    times, heights = _profile(watch, sign)
    return watch.reading(times[heights.argmax()])


def _is_cut_off(watch: Watch, sign: int, tops: np.ndarray, level: float) -> bool:
    """Whether the top is a plateau with a clear start, as that of I > 100 or min(I, 100) is."""
    if watch.expression.op in STEPS:
        return True
    switched = any(node.op in NOT_SMOOTH for node in ex.walk([watch.expression]))
    margin = watch.promise * tops[0]
    is_wide = tops[-1] - tops[0] > margin
    return switched and is_wide and sign * watch.at(max(tops[0] - margin, watch.start)) < level


def _time_of_extreme(watch: Watch, sign: int) -> Reading:
    """On a flat top or among level peaks any time is right, unless a switch cuts the top off."""
    times, heights = _profile(watch, sign)
    best = heights.argmax()
    time = float(times[best])
    top = heights[best]
    if abs(top) < _UNDERFLOW and watch.course.underflows(watch.expression, time):
        raise CannotCheck("an extreme lies below the range of floats")
    level = top - _TIE * watch.promise * watch.parts(times[[best]])[0]
    nearness = PARTS_SHARE * watch.promise * time
    if _is_cut_off(watch, sign, times[heights == top], level):
        return Reading(time, nearness)
    spread = abs(times[heights >= level] - time).max()
    if math.isnan(watch.claim):
        return Reading(time, max(spread, nearness))
    if abs(watch.claim - time) < nearness:
        return Reading(time)
    if watch.start <= watch.claim <= watch.end and sign * watch.at(watch.claim) >= level:
        return Reading(watch.claim)
    # A peak at an event is lost by the least error in its time.
    instants = watch.course.instants
    at_jumps = np.intersect1d(times[heights >= level], [*instants, *np.nextafter(instants, 0)])
    if len(peaks := at_jumps[abs(at_jumps - watch.claim) < watch.promise * at_jumps]):
        return Reading(float(peaks[0]))
    if spread < _FLAT * (watch.end - watch.start):
        return Reading(time)
    # Rounding decides where a flat top is highest, but not where it begins.
    edges = changes(lambda t: 1.0 * (sign * watch(t) >= level), times)
    return Reading(watch.start if heights[0] >= level else float(edges[0]))


def _integral(watch: Watch) -> Reading:
    parts = np.trapezoid(watch.parts(watch.grid), watch.grid)
    value = area(watch, watch.grid)
    # The trapezoid rule overrates a pulse that stands on one point of the grid. With one sign, none cancels.
    values = watch(watch.grid)
    unsigned = np.trapezoid(abs(values), watch.grid)
    signed = abs(np.trapezoid(values, watch.grid))
    size = parts * abs(value) / signed if signed == unsigned > 0 else parts
    return Reading(value, PARTS_SHARE * watch.promise * size)


def _mean(watch: Watch) -> Reading:
    if watch.end == watch.start:
        raise CannotCheck("a window is empty")
    whole = _integral(watch)
    length = watch.end - watch.start
    return Reading(whole.value / length, whole.slack / length)


def _grazes(watch: Watch) -> bool:
    """Whether a comparison turns back within a tie of its level, so that small errors decide if it is met."""
    if watch.expression.op not in ("lt", "le", "gt", "ge"):
        return False
    gap = difference(*watch.expression.args)
    turns = near_misses(gap, watch.course.read, watch.grid)
    turns = turns[(turns > watch.grid[1]) & (turns < watch.grid[-2])]
    return bool(np.any(abs(watch.course.read(gap, turns)) < _TIE * watch.promise * watch.parts(turns, gap)))


def _time_of_test(watch: Watch, which: int) -> Reading:
    """`which` is 0 for the first time at which the test holds, and -1 for the last."""
    values = watch(watch.grid)
    if np.isnan(values).any():
        raise CannotCheck("the check's own value is not finite")
    holding = watch.grid[values != 0]
    time = float(holding[which]) if len(holding) else math.nan
    agrees = abs(watch.claim - time) <= watch.promise * time or math.isinf(watch.claim) and not len(holding)
    if not (agrees or math.isnan(watch.claim)) and _grazes(watch):
        raise CannotCheck("a test is only just met, or only just missed")
    if not len(holding):
        return NEVER
    # A test such as I > 0 first holds at 0 itself, and is found a rounding error later.
    return Reading(time, max(PARTS_SHARE * watch.promise * time, _EMPTY * watch.end))


KINDS: dict[str, Callable[[Watch], Reading]] = {
    "final": lambda watch: watch.reading(watch.end),
    "at": lambda watch: watch.reading(watch.end),
    "max": functools.partial(_extreme, sign=1),
    "min": functools.partial(_extreme, sign=-1),
    "time_of_max": functools.partial(_time_of_extreme, sign=1),
    "time_of_min": functools.partial(_time_of_extreme, sign=-1),
    "integral": _integral,
    "mean": _mean,
    "first_time": functools.partial(_time_of_test, which=0),
    "last_time": functools.partial(_time_of_test, which=-1),
}
