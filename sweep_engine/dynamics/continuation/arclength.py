"""Pseudo-arclength continuation of any `Curve` on the host, which locates the zeros of its test functions.

The rules of a step are those of `rules.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.curve import (
    Crossing,
    Curve,
    End,
    Ending,
    Lost,
    Passage,
    Path,
    Point,
    between,
    correct,
    passes,
    point_at,
    unit,
)
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE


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
