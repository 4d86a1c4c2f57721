"""A curve F(u) = 0 and its points: what a kind of curve must define, Newton's corrector, and interpolation.

Lengths are measured in weights that follow the point, so each unknown moves relative to its own size.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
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
