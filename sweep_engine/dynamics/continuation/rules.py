"""The rules of a step along a curve, written once over `xp`, which is NumPy or jax.numpy.

Two loops follow them: `arclength.follow` on the host, for any curve, and `sweep.arc_kernel.follow_arc`, for
one sample's branch of equilibria. A step stops short of where any test function is heading for zero, and a
sign may change only across a very short step. Two zeros that lie close together are therefore met one by
one, and a jump to a neighbouring curve is never mistaken for a bifurcation.

Signs at the ends of a step do not show a mode that crosses the edge of stability and returns, nor two that
cross in opposite senses. So each mode's speed is measured at both ends, and `is_clear` judges the step.

The loops differ in their `StepLimits`, and in what only the host does. It lands exactly on given values,
goes round corners, and leaves a branch point along every null vector, where a sweep takes one.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array

NEWTON_ITERATIONS = 8  # a corrector that needs more is better served by a shorter step
LONGEST_UPDATE = 5.0  # twice this is a first update that has left the curve
_PERTURBATIONS = 2  # one may by chance leave a mode where it was
_FAR = 1e30  # stands for infinity, whose product with a step of length 0 would be NaN


@dataclass(frozen=True, kw_only=True)
class StepLimits:
    longest: float  # step, in weights
    turn: float  # radians in one step
    reach: float  # the length of a step across a zero of a test function
    most: int  # points of a curve on the host; attempted steps of an arc in a kernel


# The points of a diagram are drawn, so they lie close enough to look smooth.
DIAGRAM_STEPS = StepLimits(longest=0.025, turn=0.15, reach=1e-4, most=5000)
LOCUS_STEPS = StepLimits(longest=0.025, turn=0.15, reach=1e-4, most=3000)
# A sweep keeps only the zeros of its tests, so its steps can be long.
SWEEP_STEPS = StepLimits(longest=0.08, turn=0.2, reach=1e-4, most=4000)
# Each cycle is costly, and its multipliers are known only as well as its mesh allows.
CYCLE_STEPS = StepLimits(longest=0.06, turn=0.3, reach=1e-3, most=1500)


def state_weights(y: Array, scale: Array, nonnegative: bool, xp: Any = np) -> Array:
    """The unit of length for each state, from its value and its usual size. Both are (states, ...)."""
    least = xp.minimum(scale, 10 * abs(y) + TOLERANCE.least_population * scale) if nonnegative else scale
    return xp.maximum(abs(y), least)


def parameter_weight(p: Array, low: Array, high: Array, xp: Any = np) -> Array:
    """A range that spans decades is followed on a logarithmic scale."""
    floor = 0.05 * (low * high < 0) + TOLERANCE.least_parameter * (low * high == 0)
    return xp.minimum(high - low, 4 * abs(p) + floor * (high - low))


def signed(values: Array, noise: Array, xp: Any = np) -> Array:
    """0 in place of each value whose sign is rounding error."""
    return xp.where(abs(values) > noise, values, 0.0)


def margins(re: Array, im: Array, order: Array, xp: Any = np) -> Array:
    """How far each eigenvalue lies inside Matignon's unstable sector |arg| < order pi/2. At order 1, Re."""
    tilt = (1 - order) * np.pi / 2
    return xp.cos(tilt) * re - xp.sin(tilt) * abs(im)


def noise(re: Array, im: Array, error: Array) -> Array:
    """The margin below which rounding decides the sign, as along a branch of centres."""
    return error + TOLERANCE.noise_of_own * (abs(re) + abs(im))


@functools.cache
def perturbations(states: int) -> tuple[np.ndarray, np.ndarray]:
    """Fixed imitations of rounding: shares to add to the states, and factors for a Jacobian's entries."""
    draws = TOLERANCE.perturbation * np.random.default_rng(0).uniform(
        -1, 1, (_PERTURBATIONS, states + 1, states)
    )
    return draws[:, 0], 1 + draws[:, 1:]


def rounding_sizes(y: Array, weights: Array, nonnegative: bool, xp: Any = np) -> Array:
    """What each state's rounding error is a share of. A state that is 0 is exact."""
    return abs(y) if nonnegative else xp.where(y == 0, 0.0, weights)


class Modes(NamedTuple):
    """Each mode's margin, and its change per unit of length along the curve. Both are 0 within noise."""

    margins: Array
    speeds: Array


NO_MODES = Modes(margins=np.zeros(0), speeds=np.zeros(0))


def modes(here: Array, ahead: Array, noise: Array, xp: Any = np) -> Modes:
    """From sorted margins at a point and a `lookahead` further on, too near for modes to overtake."""
    # Unlike `signed` this keeps a NaN, for which the kernel refuses the step.
    margins = xp.where(abs(here) <= noise, 0.0, here)
    return Modes(margins=margins, speeds=signed(ahead - here, noise, xp) / TOLERANCE.lookahead)


def nearest_edge(at: Modes, xp: Any = np) -> Array:
    """How far on the first mode reaches the edge, at its present speed."""
    closing = at.margins * at.speeds < 0
    distances = xp.where(closing, -at.margins / xp.where(closing, at.speeds, 1.0), _FAR)
    return distances.min() if len(distances) else _FAR


def _tangents_over(at: Modes, length: Array) -> Array:
    """How many modes would cross the edge within a length, ahead or behind, at their present speeds."""
    return (at.margins * (at.margins + length * at.speeds) < 0).sum()


def is_clear(a: Modes, b: Modes, length: Array, crossed: Array) -> Array:
    """Whether no more modes can have crossed the edge in a step than the `crossed` whose signs show it.

    A convex margin lies above its tangents. So if it dips through 0 and has at most one inflection in the
    step, the tangent at one of the ends reaches 0 within the step too.
    """
    return (_tangents_over(a, length) <= crossed) & (_tangents_over(b, -length) <= crossed)


def is_explained(a: Modes, b: Modes, length: Array, xp: Any = np) -> Array:
    """Whether the speeds account for each sorted margin's change, as they do unless it jumps or wavers.

    What the trapezoidal rule leaves must be less than the distance to the edge, or, of a margin that
    crosses it, a small part of the change.
    """
    change = b.margins - a.margins
    left = abs(change - length * (a.speeds + b.speeds) / 2)
    sides = a.margins * b.margins
    room = xp.where(
        sides < 0, TOLERANCE.unexplained * abs(change), xp.minimum(abs(a.margins), abs(b.margins))
    )
    unmeasured = (sides == 0) | (sides < 0) & (a.speeds == 0) & (b.speeds == 0)
    return (unmeasured | (left <= room)).all()


def meets_a_branch(flipped: Tests) -> Array:
    """At a boundary or the tip of a pitchfork a mode must touch the edge, and a shorter step is singular."""
    return (flipped.boundaries.sum() > 0) | flipped.slope & (flipped.margins.sum() == 0)


def is_finest(step: Array) -> Array:
    """Whether a step is as short as the modes can make it."""
    return step <= TOLERANCE.lookahead


class Tests(NamedTuple):
    """The test functions along a branch of equilibria. The loops carry them as one vector, in this order."""

    slope: Array  # dp/ds, which changes sign where the branch turns back
    margins: Array  # (states, ...), largest first
    boundaries: Array  # (states, ...): the states that must stay positive; empty if they may be negative

    @staticmethod
    def of(vector: Array, states: int) -> Tests:
        """Views of a vector, or of anything else that has an entry for each test on its first axis."""
        return Tests(slope=vector[0], margins=vector[1 : states + 1], boundaries=vector[states + 1 :])

    def vector(self, xp: Any = np) -> Array:
        return xp.concatenate([self.slope[None], self.margins, self.boundaries])


def mode_of(test: Array) -> Array:
    """The place of a test among the margins: -1 for the slope, and past the last for a boundary."""
    return test - 1


class Bifurcation(IntEnum):
    """The type of a special point on a branch of equilibria."""

    FOLD = 0
    BRANCH_POINT = 1
    HOPF = 2

    @property
    def text(self) -> str:
        return self.name.lower()


def classify(turned: Array, crossed: Array, oscillates: Array) -> np.ndarray:
    """The Bifurcation, from whether the branch turned back, how many margins changed sign, and their mode.

    A branch that turns while no real eigenvalue passes zero is the side branch of a pitchfork.
    """
    steady = np.where(turned & (crossed % 2 == 1), Bifurcation.FOLD, Bifurcation.BRANCH_POINT)
    return np.where(oscillates, Bifurcation.HOPF, steady)


class ArcStatus(IntEnum):
    """Why the kernel stopped following an arc. One that is still RUNNING has spent its steps."""

    RUNNING = 0
    CROSSED = 1
    ENDED = 2
    STALLED = 3
    NOT_STARTED = 4


def has_converged(size: Array, last: Array, step: Array) -> Array:
    """From the lengths of Newton's last two updates, and of the step that they correct."""
    exact = size < TOLERANCE.exact_update
    small = (size < TOLERANCE.update) & (size < TOLERANCE.update_per_step * step)
    at_noise = (last / 2 < size) & (size < 100 * TOLERANCE.update)
    return exact | small | at_noise


def keeping_zeros(change: Array, u: Array, xp: Any = np) -> Array:
    """Changes (..., unknowns) of u, in which rounding error moves no unknown that is 0."""
    stray = TOLERANCE.stray_share * abs(change).max(axis=-1, keepdims=True) + TOLERANCE.stray_floor
    return xp.where((u == 0) & (abs(change) < stray), 0.0, change)


def is_smooth(turn: Array, aside: Array, length: Array, limits: StepLimits) -> Array:
    """Whether a step stayed on its curve: it turned little, and ended little `aside` of where it headed."""
    return (turn < limits.turn) & (aside < limits.turn * length + TOLERANCE.aside)


def may_cross(step: Array, limits: StepLimits) -> Array:
    """Whether a step is short enough for a test to change sign in it."""
    return step <= 2 * limits.reach


def latest_signs(signs: Array, tests: Array, xp: Any = np) -> Array:
    """A test that is 0 keeps the sign that it last had."""
    return xp.where(tests != 0, xp.sign(tests), signs)


def nearest_zero(before: Array, after: Array, length: Array, xp: Any = np) -> Array:
    """How far on the first test reaches zero, at the rate that it fell in a step of this length."""
    falling = (before * after > 0) & (abs(after) < abs(before))
    with np.errstate(all="ignore"):
        steps = xp.where(falling, after / (before - after), _FAR)
    return length * (steps.min() if len(steps) else _FAR)


def next_step(
    step: Array, turn: Array, distance: Array, longest: Array, limits: StepLimits, xp: Any = np
) -> Array:
    """Aims at half the turn allowed. Stops short of a zero at `distance`, or from nearby crosses it."""
    growth = xp.minimum(3, 0.5 * limits.turn / (turn + TOLERANCE.least_turn))
    to_zero = xp.where(distance > limits.reach, 0.9 * distance, distance + limits.reach / 2)
    return xp.minimum(xp.minimum(step * growth, longest), to_zero)


def room(p: Array, heading: Array, low: Array, high: Array, xp: Any = np) -> Array:
    """How far a parameter is from the end of its range that it is heading for."""
    return xp.where(heading > 0, high - p, p - low)


def has_arrived(u: Array, tangent: Array, low: Array, high: Array, nonnegative: bool, xp: Any = np) -> Array:
    """Whether a branch is all but at its boundary or the end of the range, where equations often fail."""
    at_end = room(u[-1], tangent[-1], low, high, xp) < TOLERANCE.arrived * parameter_weight(
        u[-1], low, high, xp
    )
    at_boundary = (u[:-1] > 0) & (u[:-1] < -TOLERANCE.arrived * tangent[:-1])
    return at_end | at_boundary.any() if nonnegative else at_end


def is_inside(p: Array, low: float, high: float, weight: Array) -> Array:
    """Whether a special point has both its sides within the range."""
    return np.minimum(p - low, high - p) > TOLERANCE.at_end * weight
