"""Pseudo-arclength continuation of any curve F(u) = 0, with test functions watched along it.

Lengths are measured in weights that follow the point, so each unknown moves relative to its own size.
A step stops short of where any test function is heading for zero, and a sign may change only across a
very short step. Two zeros that lie close together are therefore met one by one, and a jump to a
neighbouring curve is never mistaken for a bifurcation.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

REACH = 1e-4  # the length of a step across a zero of a test function
SHORTEST = 1e-10
TOLERANCE = 1e-9  # of Newton's last update; the error that it leaves is about its square
FLAT = 1e-9  # a smaller component of a unit tangent has no sign

RANGE = "reaches the end of the range"
BOUNDARY = "reaches the boundary of the feasible region"
CLOSED = "closes on itself"
STALLED = "stalls"


class Lost(Exception):
    """No point of the curve was found. The message says why."""


class Point(NamedTuple):
    curve: Curve
    u: np.ndarray
    tangent: np.ndarray  # in the units of u, and of length 1 in the weights at u
    tests: np.ndarray


class Crossing(NamedTuple):
    """A zero of one test function, and the two nearest points on either side of it."""

    test: int
    point: Point
    sides: tuple[Point, Point]
    flipped: np.ndarray  # which tests changed sign in the same step
    converged: bool  # false where the test jumps across zero


@dataclass
class Path:
    points: list[Point]
    crossings: list[Crossing] = field(default_factory=list)
    end: str = ""


class Curve(ABC):
    """The last unknowns are parameters. The last `walls` tests end the curve where they turn negative."""

    ranges: Sequence[tuple[float, float]]
    stops: Sequence[float] = ()  # values of the last unknown that get a point of their own
    walls = 0
    reach = REACH
    max_points = 5000
    max_turn = 0.15  # radians in one step

    @abstractmethod
    def weights(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def newton(self, u: np.ndarray, w: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The solutions of [F_u diag(w); normal] x = (-F, 0) and (0, 1), as two rows."""

    @abstractmethod
    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """Each is exactly 0 where rounding error hides its sign."""

    def longest_step(self, point: Point) -> float:
        return 0.025

    def settle(self, point: Point, near_zero: bool) -> Point:
        """The same point, on a curve whose mesh or anchors suit the next step."""
        return point

    def finished(self, path: Path) -> str:
        """Why the curve ends at its latest point, if it does."""
        return ""

    def wall(self, index: int) -> str:
        return BOUNDARY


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
    x[(u == 0) & (abs(x) < 1e-9 * abs(x).max(axis=1, keepdims=True) + 1e-15)] = 0
    return x


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / math.sqrt(vector @ vector)


def signed(values: np.ndarray, noise: Any) -> np.ndarray:
    return np.where(abs(values) > noise, values, 0.0)


def point_at(curve: Curve, u: np.ndarray, direction: np.ndarray) -> Point:
    w = curve.weights(u)
    tangent = unit(direction / w) * w
    return Point(curve, u, tangent, curve.tests(u, tangent))


def has_converged(size: Any, last: Any, step: Any) -> Any:
    """From the last two updates. Short steps lie near singular points, where tangents are delicate."""
    return (
        (size < 1e-12)
        | (size < TOLERANCE) & (size < 1e-8 * step)
        | (last / 2 < size) & (size < 100 * TOLERANCE)
    )


def correct(curve: Curve, guess: np.ndarray, direction: np.ndarray, *, step: float = 1.0) -> Point:
    """Newton's method in the plane through `guess` that is normal to `direction`."""
    w = curve.weights(guess)
    normal = unit(direction / w)
    u = guess
    last = math.inf
    for _ in range(8):
        update, tangent = curve.newton(u, w, normal)
        u = u + update * w
        size = math.sqrt(update @ update)
        if has_converged(size, last, step):
            return point_at(curve, u, tangent * w)
        if not size < 2 * min(last, 5):
            break
        last = size
    raise Lost("Newton's method does not converge")


def hermite(a: Any, b: Any, slope_a: Any, slope_b: Any, s: Any) -> tuple[Any, Any]:
    """The cubic from a at s = 0 to b at s = 1, and its derivative."""
    square = 3 * (b - a) - 2 * slope_a - slope_b
    cube = slope_a + slope_b - 2 * (b - a)
    return a + s * (slope_a + s * (square + s * cube)), slope_a + s * (2 * square + 3 * s * cube)


def between(a: Point, b: Point, s: float) -> tuple[np.ndarray, np.ndarray]:
    w = a.curve.weights(a.u)
    length = np.linalg.norm((b.u - a.u) / w)
    slope_a, slope_b = (unit(x.tangent / w) * w * length for x in (a, b))
    return hermite(a.u, b.u, slope_a, slope_b, s)


def passes(points: Sequence[Point], target: Point) -> bool:
    """Whether the curve through these points runs through the target, in the same or the opposite sense."""
    w = target.curve.weights(target.u)
    offsets = (np.array([point.u for point in points]) - target.u) / w
    lengths = np.linalg.norm(np.diff(offsets, axis=0), axis=1)
    away = np.linalg.norm(offsets, axis=1)
    for k in np.flatnonzero((away[:-1] + away[1:] < 1.1 * lengths + 1e-7) & (lengths > 0)).tolist():
        s = away[k] / (away[k] + away[k + 1])
        for _ in range(3):
            u, slope = between(points[k], points[k + 1], s)
            miss = (u - target.u) / w
            slope = slope / w
            s = min(max(s - miss @ slope / (slope @ slope), 0), 1)
        if np.linalg.norm(miss) < 1e-6 + 2e-3 * lengths[k] and abs(unit(slope) @ (target.tangent / w)) > 0.99:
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
    if not (turn < a.curve.max_turn and length < 1.5 * h and aside < a.curve.max_turn * length + 1e-8):
        raise Lost("it turns too sharply to follow")
    return b, turn


def _round_corner(a: Point) -> Point:
    """The next point past a kink of min, max, abs or where, beyond which the curve may even turn back."""
    w = a.curve.weights(a.u)
    beyond = a.u + 1e-6 * a.tangent
    onward = unit(a.curve.newton(beyond, a.curve.weights(beyond), a.tangent / w)[1])
    if abs(onward @ (a.tangent / w)) < math.cos(a.curve.max_turn / 2):
        for heading in (onward, -onward):
            guess = a.u + 1e-5 * heading * w
            try:
                b = correct(a.curve, guess, heading * w)
            except Lost:
                continue
            if np.linalg.norm((b.u - guess) / w) < 1e-7:
                return b
    raise Lost("no way on")


def _locate(a: Point, b: Point, flipped: np.ndarray, k: int, corner: bool) -> Crossing:
    """Regula falsi with the Illinois rule, along the cubic through a and b.

    The step is so short that the cubic is the curve to within rounding error. No Newton step is needed,
    and at a branch point none would be possible.
    """
    if corner or a.tests[k] * b.tests[k] >= 0:
        return Crossing(k, a, (a, b), flipped, not corner)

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
        if abs(best.tests[k]) < 1e-8 * abs(a.tests[k] - b.tests[k]) or places[1] - places[0] < 1e-8:
            break
        side = int(best.tests[k] * b.tests[k] > 0)
        places[side] = s
        values[side] = best.tests[k]
        sides[side] = best
        values[1 - side] /= 2 if side == moved else 1
        moved = side
    for gap in (1e-5, 1e-3):
        near = [probe(max(s - gap, 0)), probe(min(s + gap, 1))]
        if near[0].tests[k] * near[1].tests[k] < 0:
            sides = near
            break
    converged = abs(best.tests[k]) < 1e-3 * abs(a.tests[k] - b.tests[k])
    return Crossing(k, best, (sides[0], sides[1]), flipped, bool(converged))


def _nearest_zero(a: Point, b: Point) -> float:
    """How far beyond b the first test reaches zero, at the rate that it fell from a to b."""
    falling = (a.tests * b.tests > 0) & (abs(b.tests) < abs(a.tests))
    if not falling.any():
        return math.inf
    length = np.linalg.norm((b.u - a.u) / b.curve.weights(b.u))
    return float(length * (b.tests[falling] / (a.tests - b.tests)[falling]).min())


def _leaves_range(point: Point) -> bool:
    w = point.curve.weights(point.u)
    for k, (low, high) in enumerate(point.curve.ranges, -len(point.curve.ranges)):
        room = high - point.u[k] if point.tangent[k] > 0 else point.u[k] - low
        if point.tangent[k] != 0 and room < 1e-9 * w[k]:
            return True
    return False


def _record(path: Path, a: Point, b: Point, flipped: np.ndarray, corner: bool) -> None:
    """Adds the step from a to b, with the zeros on it. At a wall the path ends."""
    first_wall = len(b.tests) - a.curve.walls
    if (outside := np.flatnonzero(b.tests[first_wall:] < 0)).size:
        k = first_wall + int(outside[flipped[first_wall + outside].argmax()])
        path.end = a.curve.wall(k - first_wall)
        if flipped[k]:
            path.crossings.append(_locate(a, b, flipped, k, corner))
            path.points.append(path.crossings[-1].point)
        return
    found = [_locate(a, b, flipped, int(k), corner) for k in np.flatnonzero(flipped[:first_wall])]
    w = a.curve.weights(a.u)
    found.sort(key=lambda crossing: float(np.linalg.norm((crossing.point.u - a.u) / w)))
    path.crossings += found
    path.points += [*(crossing.point for crossing in found if crossing.point is not a), b]


def follow(start: Point, *, step: float = 1e-3) -> Path:
    """The curve from `start` along its tangent, until it ends; `Path.end` says why."""
    path = Path([start])
    a = start
    signs = np.sign(start.tests)
    h = step
    path.end = RANGE if _leaves_range(start) else ""
    while not path.end:
        try:
            b, turn = _advance(a, h)
            corner = False
            if (signs * b.tests < 0).any() and h > 2 * a.curve.reach:
                raise Lost
        except Lost as cause:
            if (h := h / 2) > SHORTEST:
                continue
            try:
                b = _round_corner(a)
                turn = 0
                h = 1e-5
                corner = True
            except Lost:
                path.end = f"{STALLED}: {cause}"
                break
        try:
            _record(path, a, b, signs * b.tests < 0, corner)
        except Lost as cause:
            path.end = f"{STALLED}: {cause}"
        signs = np.where(b.tests != 0, np.sign(b.tests), signs)
        distance = _nearest_zero(a, b)
        path.end = path.end or _ending(path, a, b)
        h = min(h * min(3, 0.5 * a.curve.max_turn / (turn + 1e-12)), b.curve.longest_step(b))
        h = min(h, 0.9 * distance if distance > b.curve.reach else distance + b.curve.reach / 2)
        a = b if path.end else b.curve.settle(b, distance < 30 * b.curve.reach)
    return path


def _ending(path: Path, a: Point, b: Point) -> str:
    start = path.points[0]
    if _leaves_range(b):
        return RANGE
    if reason := b.curve.finished(path):
        return reason
    if len(path.points) > 10 and start.u.shape == b.u.shape and passes([a, b], start):
        path.points[-1] = start
        return CLOSED
    return f"{STALLED}: it has {len(path.points)} points" if len(path.points) >= b.curve.max_points else ""


def reverse(point: Point) -> Point:
    return point._replace(tangent=-point.tangent, tests=point.curve.tests(point.u, -point.tangent))


class Whole(NamedTuple):
    """A curve from end to end, and why it stops at each."""

    points: list[Point]
    crossings: list[Crossing]
    ends: tuple[str, str]


def follow_both_ways(start: Point) -> Whole:
    ahead = follow(start)
    behind = Path([start], end=CLOSED) if ahead.end == CLOSED else follow(reverse(start))
    turned = [point._replace(tangent=-point.tangent) for point in behind.points[:0:-1]]
    return Whole(turned + ahead.points, behind.crossings[::-1] + ahead.crossings, (behind.end, ahead.end))
