"""Pseudo-arclength continuation of any curve F(u) = 0, with test functions watched along it.

Lengths are measured in weights that follow the point, so each unknown moves relative to its own size.
The rules of a step are those of `rules.py`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array


class End(Enum):
    """Why a curve stops, in the words that a reader sees. A detail fills the braces."""

    RANGE = "reaches the end of the range"
    BOUNDARY = "reaches the boundary of the feasible region"
    CLOSED = "closes on itself"
    STALLED = "stalls: {}"
    UNBOUNDED = "grows without bound"
    FROM_BRANCH_POINT = "starts at a branch point"
    # Of cycles
    FROM_HOPF = "starts at a Hopf point"
    AT_HOPF = "shrinks to a Hopf point"
    DIVERGES = "its period diverges"
    NEUTRAL = "is a family of neutral cycles at one value"
    DIES_OUT = "{} dies out"
    UNDERFLOWS = "{} falls below 1e-260 of its size"
    OUT_OF_TIME = "the time limit is reached"
    # Of curves in two parameters
    UNFOLDS = "unfolds"
    BOGDANOV_TAKENS = "ends at a Bogdanov-Takens point"


class Ending(NamedTuple):
    reason: End
    detail: str = ""

    @property
    def text(self) -> str:
        return self.reason.value.format(self.detail)


class Passage(Enum):
    CLEAR = "no zero is hidden in the step"
    TOO_LONG = "a shorter step may show more"
    TOUCHES = "a mode comes too near the edge to tell whether it crosses"


class Lost(Exception):
    """No point of the curve was found. The message says why."""


class Point(NamedTuple):
    curve: Curve
    u: np.ndarray
    tangent: np.ndarray  # in the units of u, and of length 1 in the weights at u
    tests: np.ndarray
    marginal: bool = False  # whether it stands for a zero of a test, and so is not counted as stable
    modes: rules.Modes = rules.NO_MODES


class Crossing(NamedTuple):
    """A zero of one test function, and the two nearest points on either side of it."""

    test: int
    point: Point
    sides: tuple[Point, Point]
    flipped: np.ndarray  # which tests changed sign in the same step
    converged: bool  # false where the test jumps across zero, or noise hides where it crosses
    step: int  # tells the steps of one path apart: how many points it had before this one
    blurred: bool = False  # whether a step ended where noise hides the test's sign


@dataclass
class Path:
    """A curve as far as it has been followed. `end` is None until it stops."""

    points: list[Point]
    crossings: list[Crossing] = field(default_factory=list)
    end: Ending | None = None
    touches: list[Point] = field(default_factory=list)  # where a mode may or may not have crossed the edge

    @property
    def ending(self) -> Ending:
        """Of a path that has stopped."""
        assert self.end is not None
        return self.end


class Curve(ABC):
    """The last unknowns are parameters. The last `boundaries` tests end the curve if they turn negative."""

    ranges: Sequence[tuple[float, float]]
    stops: Sequence[float] = ()  # values of the last unknown that get a point of their own
    boundaries = 0
    limits = rules.DIAGRAM_STEPS

    @abstractmethod
    def weights(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def newton(self, u: np.ndarray, w: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The solutions of [F_u diag(w); normal] x = (-F, 0) and (0, 1), as two rows."""

    @abstractmethod
    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """Each is exactly 0 where rounding error hides its sign."""

    def point(self, u: np.ndarray, tangent: np.ndarray) -> Point:
        return Point(self, u, tangent, self.tests(u, tangent))

    def passage(self, a: Point, b: Point, flipped: np.ndarray, step: float) -> Passage:
        """Whether a step can hide zeros that the signs at its ends do not show."""
        return Passage.CLEAR

    def stalled(self, point: Point, cause: str) -> Ending:
        return Ending(End.STALLED, cause)

    def longest_step(self, point: Point) -> float:
        return self.limits.longest

    def settle(self, point: Point, near_zero: bool) -> Point:
        """The same point, on a curve whose mesh or anchors suit the next step."""
        return point

    def finished(self, path: Path) -> Ending | None:
        """Why the curve ends at its latest point, if it does."""
        return None

    def boundary(self, index: int) -> End:
        return End.BOUNDARY


def bordered_solve(residual: np.ndarray, matrix: np.ndarray, normal: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`Curve.newton` for a dense scaled matrix. An unknown that is zero is not moved by rounding error."""
    sides = np.zeros((len(u), 2))
    sides[:-1, 0] = -residual
    sides[-1, 1] = 1
    system = np.vstack([matrix, normal])
    if not (np.isfinite(system).all() and np.isfinite(residual).all()):
        raise Lost("the equations or their derivatives are not finite just beyond")
    sizes = abs(system).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    try:
        x = np.linalg.solve(system / sizes, sides / sizes).T
    except np.linalg.LinAlgError:
        raise Lost("the Jacobian is singular") from None
    x[:] = rules.keeping_zeros(x, u)
    return x


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / math.sqrt(vector @ vector)


def point_at(curve: Curve, u: np.ndarray, direction: np.ndarray) -> Point:
    w = curve.weights(u)
    tangent = unit(direction / w) * w
    return curve.point(u, tangent)


def correct(curve: Curve, guess: np.ndarray, direction: np.ndarray, *, step: float = 1.0) -> Point:
    """Newton's method in the plane through `guess` that is normal to `direction`."""
    w = curve.weights(guess)
    normal = unit(direction / w)
    u = guess
    last = math.inf
    for _ in range(rules.NEWTON_ITERATIONS):
        update, tangent = curve.newton(u, w, normal)
        u = u + update * w
        size = math.sqrt(update @ update)
        if rules.has_converged(size, last, step):
            return point_at(curve, u, tangent * w)
        if not size < 2 * min(last, rules.LONGEST_UPDATE):
            break
        last = size
    raise Lost("Newton's method does not converge")


def hermite(a: Array, b: Array, slope_a: Array, slope_b: Array, s: Array) -> tuple[Array, Array]:
    """The cubic from a at s = 0 to b at s = 1, and its derivative."""
    square = 3 * (b - a) - 2 * slope_a - slope_b
    cube = slope_a + slope_b - 2 * (b - a)
    return a + s * (slope_a + s * (square + s * cube)), slope_a + s * (2 * square + 3 * s * cube)


def between(a: Point, b: Point, s: float) -> tuple[np.ndarray, np.ndarray]:
    w = a.curve.weights(a.u)
    length = np.linalg.norm((b.u - a.u) / w)
    slope_a, slope_b = (unit(x.tangent / w) * w * length for x in (a, b))
    return hermite(a.u, b.u, slope_a, slope_b, s)


def _leads_to(u: np.ndarray, direction: np.ndarray, target: Point) -> bool:
    """Whether Newton's method goes from u to the target, and not to a curve close beside it."""
    w = target.curve.weights(target.u)
    try:
        miss = (correct(target.curve, u, direction).u - target.u) / w
    except Lost:
        return True
    heading = target.tangent / w
    return bool(np.linalg.norm(miss - (miss @ heading) * heading) < TOLERANCE.on_curve_floor)


def passes(points: Sequence[Point], target: Point, *, confirm: bool = False) -> bool:
    """Whether the curve through these points runs through the target, in the same or the opposite sense.

    With `confirm`, a curve that lies within the error of interpolation is told apart too.
    """
    w = target.curve.weights(target.u)
    offsets = (np.array([point.u for point in points]) - target.u) / w
    lengths = np.linalg.norm(np.diff(offsets, axis=0), axis=1)
    away = np.linalg.norm(offsets, axis=1)
    for k in np.flatnonzero(
        (away[:-1] + away[1:] < 1.1 * lengths + TOLERANCE.near_step) & (lengths > 0)
    ).tolist():
        s = away[k] / (away[k] + away[k + 1])
        for _ in range(3):
            u, slope = between(points[k], points[k + 1], s)
            miss = (u - target.u) / w
            slope = slope / w
            s = min(max(s - miss @ slope / (slope @ slope), 0), 1)
        if (
            np.linalg.norm(miss) < TOLERANCE.on_curve_floor + TOLERANCE.on_curve_share * lengths[k]
            and abs(unit(slope) @ (target.tangent / w)) > TOLERANCE.parallel
            and (
                not confirm
                or np.linalg.norm(miss) < TOLERANCE.on_curve_floor
                or _leads_to(u, slope * w, target)
            )
        ):
            return True
    return False


def _marks(curve: Curve) -> Iterator[tuple[int, float]]:
    for k, ends in enumerate(curve.ranges, -len(curve.ranges)):
        yield from ((k, end) for end in ends)
    yield from ((-1, stop) for stop in curve.stops)


def _land(a: Point, u: np.ndarray) -> Point | None:
    """The point at the first end of a range, or stop, that lies between a and u."""
    met = [
        ((mark - a.u[k]) / (u[k] - a.u[k]), k, mark)
        for k, mark in _marks(a.curve)
        if a.u[k] < mark <= u[k] or u[k] <= mark < a.u[k]
    ]
    if not met:
        return None
    share, k, mark = min(met)
    guess = a.u + share * (u - a.u)
    direction = np.zeros_like(u)
    guess[k] = mark
    direction[k] = u[k] - a.u[k]
    landed = correct(a.curve, guess, direction)
    landed.u[k] = mark
    return landed


def _advance(a: Point, h: float) -> tuple[Point, float]:
    """The next point, and the angle through which the curve turns on the way."""
    guess = a.u + h * a.tangent
    w = a.curve.weights(a.u)
    b = _land(a, guess)
    if b is None:
        b = correct(a.curve, guess, a.tangent, step=h)
        b = _land(a, b.u) or b
    chord = (b.u - a.u) / w
    heading = a.tangent / w
    length = np.linalg.norm(chord)
    aside = np.linalg.norm(chord - length * heading)
    turn = float(np.linalg.norm(unit(b.tangent / w) - heading))
    if not (rules.is_smooth(turn, aside, length, a.curve.limits) and length < 1.5 * h):
        raise Lost("it turns too sharply to follow")
    return b, turn


def _round_corner(a: Point) -> Point:
    """The next point past a kink of min, max, abs or where, beyond which the curve may even turn back."""
    w = a.curve.weights(a.u)
    beyond = a.u + TOLERANCE.past_corner * a.tangent
    onward = unit(a.curve.newton(beyond, a.curve.weights(beyond), a.tangent / w)[1])
    if abs(onward @ (a.tangent / w)) < math.cos(a.curve.limits.turn / 2):
        for heading in (onward, -onward):
            guess = a.u + TOLERANCE.corner_step * heading * w
            try:
                b = correct(a.curve, guess, heading * w)
            except Lost:
                continue
            if np.linalg.norm((b.u - guess) / w) < TOLERANCE.corner_miss:
                return b
    raise Lost("no way on")


def _within_noise(path: Path, a: Point, b: Point, flipped: np.ndarray, k: int) -> Crossing:
    """The zero of a test that has no sign at a. Its bracket goes back to where the test last had one."""
    before = next((x for x in reversed(path.points) if not x.marginal and x.tests[k] * b.tests[k] < 0), a)
    near = TOLERANCE.verified_reaches * a.curve.limits.reach * a.curve.weights(a.u)[-1]
    converged = all(abs(x.u[-1] - a.u[-1]) < near for x in (before, b))
    return Crossing(
        test=k,
        point=a,
        sides=(before, b),
        flipped=flipped,
        converged=converged,
        step=len(path.points),
        blurred=True,
    )


def _locate(path: Path, a: Point, b: Point, flipped: np.ndarray, k: int, corner: bool) -> Crossing:
    """Regula falsi with the Illinois rule, along the cubic through a and b.

    The step is so short that the cubic is the curve to within rounding error. No Newton step is needed,
    and at a branch point none would be possible.
    """
    step = len(path.points)
    if corner:
        return Crossing(test=k, point=a, sides=(a, b), flipped=flipped, converged=False, step=step)
    if a.tests[k] * b.tests[k] >= 0:
        return _within_noise(path, a, b, flipped, k)

    def probe(s: float) -> Point:
        return point_at(a.curve, *between(a, b, s))

    places = [0.0, 1.0]
    values = [a.tests[k], b.tests[k]]
    sides = [a, b]
    best = a
    moved = -1
    for _ in range(40):
        s = places[0] + (places[1] - places[0]) * values[0] / (values[0] - values[1])
        best = probe(s)
        if (
            abs(best.tests[k]) < TOLERANCE.located * abs(a.tests[k] - b.tests[k])
            or places[1] - places[0] < TOLERANCE.located
        ):
            break
        side = int(best.tests[k] * b.tests[k] > 0)
        places[side] = s
        values[side] = best.tests[k]
        sides[side] = best
        values[1 - side] /= 2 if side == moved else 1
        moved = side
    change = abs(a.tests[k] - b.tests[k])
    converged = bool(abs(best.tests[k]) < TOLERANCE.jump * change)
    for gap in TOLERANCE.brackets:
        near = [probe(max(s - gap, 0)), probe(min(s + gap, 1))]
        if near[0].tests[k] * near[1].tests[k] < 0:
            sides = near
            # On a jump itself the test may be 0, as rounding decides its side. Its bracket shows the jump.
            converged &= bool(abs(near[0].tests[k] - near[1].tests[k]) < TOLERANCE.unexplained * change)
            break
    return Crossing(
        test=k, point=best, sides=(sides[0], sides[1]), flipped=flipped, converged=converged, step=step
    )


def _leaves_range(point: Point) -> bool:
    w = point.curve.weights(point.u)
    for k, (low, high) in enumerate(point.curve.ranges, -len(point.curve.ranges)):
        room = rules.room(point.u[k], point.tangent[k], low, high)
        if point.tangent[k] != 0 and room < TOLERANCE.at_end * w[k]:
            return True
    return False


def _add_zero(path: Path, crossing: Crossing) -> Point:
    """Returns the zero as a marginal point. If the path's latest point is that zero, it is marked too."""
    path.crossings.append(crossing)
    marked = crossing.point._replace(marginal=True)
    if path.points[-1] is crossing.point:
        path.points[-1] = marked
    return marked


def _record(path: Path, a: Point, b: Point, flipped: np.ndarray, corner: bool) -> None:
    """Adds the step from a to b, with the zeros on it. At a boundary the path ends."""
    first_boundary = len(b.tests) - a.curve.boundaries
    if (outside := np.flatnonzero(b.tests[first_boundary:] < 0)).size:
        k = first_boundary + int(outside[flipped[first_boundary + outside].argmax()])
        path.end = Ending(a.curve.boundary(k - first_boundary))
        if flipped[k]:
            path.points.append(_add_zero(path, _locate(path, a, b, flipped, k, corner)))
        return
    found = [_locate(path, a, b, flipped, int(k), corner) for k in np.flatnonzero(flipped[:first_boundary])]
    w = a.curve.weights(a.u)
    found.sort(key=lambda crossing: float(np.linalg.norm((crossing.point.u - a.u) / w)))
    for crossing in found:
        zero = _add_zero(path, crossing)
        if crossing.point is not a:
            path.points.append(zero)
    path.points.append(b)


def _step(path: Path, a: Point, signs: np.ndarray, h: float) -> tuple[Point, float]:
    """As `_advance`, but refuses a step that crosses a zero from afar, or may hide one."""
    b, turn = _advance(a, h)
    flipped = signs * b.tests < 0
    passage = a.curve.passage(a, b, flipped, h)
    if passage is Passage.TOO_LONG or flipped.any() and not rules.may_cross(h, a.curve.limits):
        raise Lost
    if passage is Passage.TOUCHES:
        path.touches.append(a)
    return b, turn


def follow(start: Point, *, step: float = TOLERANCE.first_step) -> Path:
    """The curve from `start` along its tangent, until it ends; `Path.end` says why."""
    path = Path([start], end=Ending(End.RANGE) if _leaves_range(start) else None)
    limits = start.curve.limits
    a = start
    signs = np.sign(start.tests)
    h = step
    while not path.end:
        try:
            b, turn = _step(path, a, signs, h)
            corner = False
        except Lost as cause:
            if (h := h / 2) > TOLERANCE.shortest_step:
                continue
            try:
                b = _round_corner(a)
                turn = 0
                h = TOLERANCE.corner_step
                corner = True
            except Lost:
                path.end = a.curve.stalled(a, str(cause))
                break
        try:
            _record(path, a, b, signs * b.tests < 0, corner)
        except Lost as cause:
            path.end = a.curve.stalled(a, str(cause))
        signs = rules.latest_signs(signs, b.tests)
        length = np.linalg.norm((b.u - a.u) / b.curve.weights(b.u))
        distance = float(min(rules.nearest_zero(a.tests, b.tests, length), rules.nearest_edge(b.modes)))
        path.end = path.end or _ending(path, a, b)
        h = float(rules.next_step(h, turn, distance, b.curve.longest_step(b), limits))
        a = b if path.end else b.curve.settle(b, distance < 30 * limits.reach)
    return path


def _ending(path: Path, a: Point, b: Point) -> Ending | None:
    start = path.points[0]
    if _leaves_range(b):
        return Ending(End.RANGE)
    if ending := b.curve.finished(path):
        return ending
    if len(path.points) > 10 and start.u.shape == b.u.shape and passes([a, b], start):
        path.points[-1] = start
        return Ending(End.CLOSED)
    if len(path.points) >= b.curve.limits.most:
        return Ending(End.STALLED, f"it has {len(path.points)} points")
    return None


def reverse(point: Point) -> Point:
    return point.curve.point(point.u, -point.tangent)._replace(marginal=point.marginal)


class WholeCurve(NamedTuple):
    """A curve from end to end, and why it stops at each."""

    points: list[Point]
    crossings: list[Crossing]
    ends: tuple[Ending, Ending]
    touches: list[Point]


def follow_both_ways(start: Point) -> WholeCurve:
    ahead = follow(start)
    behind = Path([start], end=ahead.end) if ahead.ending.reason is End.CLOSED else follow(reverse(start))
    if behind.points[0].marginal:
        ahead.points[0] = start._replace(marginal=True)
    turned = [point._replace(tangent=-point.tangent) for point in behind.points[:0:-1]]
    return WholeCurve(
        points=turned + ahead.points,
        crossings=behind.crossings[::-1] + ahead.crossings,
        ends=(behind.ending, ahead.ending),
        touches=behind.touches + ahead.touches,
    )
