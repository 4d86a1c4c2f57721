"""Searches along a curve over one step: where a test turns, and where the curve is highest."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, smaller, vector

Curve = Callable[[Array], Array]  # of the share of the step

GAP_ROUNDING = 16 * np.finfo(float).eps  # of the terms of a gap
_AT_THE_POINT = 1e-9  # of the step: a gap that reaches zero this near has done so
_HALVINGS = 48  # of the step, which then holds the point to rounding
_GRID = (0.1, 0.3, 0.5, 0.7, 0.9)  # where the search for a summit first looks
_SPACING = 0.2
_SETTLED = 1e-9  # of the step; the height is then right to rounding
_MOST_TURNS = 40  # enough for bisection alone to settle
_BESIDE = 1e-7  # of the step: where the two sides of a corner are read
_CLEAR_OF_ROUNDING = 1e-13  # of the height: the least that it must change up to there
_FURTHEST = 1e3  # steps
_CORNER = 1000  # the slope falls this many times more between them than the curvature explains


def polynomial(coefficients: Sequence[Any], theta: Array) -> Any:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + theta * value
    return value


def with_slope(coefficients: Sequence[Any], x: Array) -> tuple[Any, Any]:
    """A polynomial and its derivative, in one pass over the coefficients."""
    slope = coefficients[-1]
    value = coefficients[-2] + x * slope
    for coefficient in reversed(coefficients[:-2]):
        slope = value + x * slope
        value = coefficient + x * value
    return value, slope


class Bracket(NamedTuple):
    low: Array
    high: Array


def bisect(passed: Curve, halvings: int = _HALVINGS) -> Bracket:
    """Where on [0, 1] a test that fails at 0 and holds at 1 turns."""

    def halve(_: Array, bracket: Bracket) -> Bracket:
        middle = 0.5 * (bracket.low + bracket.high)
        return choose(passed(middle), bracket._replace(high=middle), bracket._replace(low=middle))

    return lax.fori_loop(0, halvings, halve, Bracket(low=jnp.zeros(()), high=jnp.ones(())))


def turning_point(passed: Curve, gaps: Curve, term_sizes: Curve) -> tuple[Array, Array]:
    """Where on [0, 1] a test has just turned true, and the rise of each gap that turned there; else 0.

    A gap has turned if it is zero to within its rounding. Its sign need not change across the bracket,
    since `h*I > cap` and `h*I - cap` are rounded differently.
    """
    bracket = lax.stop_gradient(bisect(passed))
    gap, rise = jax.jvp(gaps, (bracket.high,), (jnp.ones(()),))
    noise = GAP_ROUNDING * term_sizes(bracket.high) + _AT_THE_POINT * abs(rise)
    turned = ((jnp.sign(gap) != jnp.sign(gaps(bracket.low))) | (abs(gap) <= noise)) & (rise != 0)
    rise = lax.stop_gradient(jnp.where(turned, rise, 0.0))
    # This adds nothing to the value. Under differentiation it moves the point with the gap that turned.
    moves = jnp.where(turned, (gap - lax.stop_gradient(gap)) / jnp.where(turned, rise, 1.0), 0.0)
    return bracket.high - moves.sum() / jnp.maximum(turned.sum(), 1), rise


def least_of_arch(start: tuple[Array, Array], end: tuple[Array, Array], side: Array) -> Array:
    """A lower bound on `side` times a curve that bends one way only, from its ends' values and rises.

    An arch lies within the point where its tangents meet, which is in one half of the step.
    """
    return smaller(side * (start[0] + 0.5 * start[1]), side * (end[0] - 0.5 * end[1]))


class _Search(NamedTuple):
    low: Array
    high: Array
    theta: Array
    moved: Array
    turns: Array


def summit(curve: Curve) -> Array:
    """Where on [0, 1] the curve is highest: a coarse grid, then a bracketed Newton's method."""

    def slope(theta: Array) -> Array:
        return jax.jvp(curve, (theta,), (jnp.ones(()),))[1]

    @jax.jit
    def derivatives(theta: Array) -> tuple[Array, Array]:
        return jax.jvp(slope, (theta,), (jnp.ones(()),))

    def refine(s: _Search) -> _Search:
        rise, bend = lax.stop_gradient(derivatives(s.theta))
        low = jnp.where(rise > 0, s.theta, s.low)
        high = jnp.where(rise > 0, s.high, s.theta)
        newton = s.theta - rise / bend
        theta = jnp.where((bend < 0) & (newton >= low) & (newton <= high), newton, 0.5 * (low + high))
        return _Search(low=low, high=high, theta=theta, moved=abs(theta - s.theta), turns=s.turns + 1)

    heights = lax.stop_gradient(vector(curve(jnp.asarray(theta, float)) for theta in _GRID))
    best = _GRID[0] + _SPACING * jnp.argmax(heights)
    first = _Search(
        low=jnp.maximum(best - _SPACING, 0),
        high=jnp.minimum(best + _SPACING, 1),
        theta=best,
        moved=1.0,
        turns=0,
    )
    theta = lax.while_loop(lambda s: (s.moved > _SETTLED) & (s.turns < _MOST_TURNS), refine, first).theta
    # This adds nothing to the value. Under differentiation it moves the summit as its equation demands.
    rise, bend = derivatives(theta)
    return theta - jnp.where(bend < 0, (rise - lax.stop_gradient(rise)) / lax.stop_gradient(bend), 0.0)


def with_corner(curve: Curve, theta: Array, rise: Array) -> tuple[Array, Array]:
    """The place and height of a summit that may be a corner, or the edge of a flat top.

    A corner is where the tangents of its two sides meet, and under differentiation it moves as they do.
    `rise` is how steep the curve is. If it hardly changes in a step, its sides are read further off.
    """

    def tangent(at: Array) -> tuple[Array, Array]:
        return jax.jvp(curve, (at,), (jnp.ones(()),))

    middle = lax.stop_gradient(theta)
    beside = lax.stop_gradient(jnp.clip(_CLEAR_OF_ROUNDING * abs(curve(middle) / rise), _BESIDE, _FURTHEST))
    (left, left_rise), (_, bend) = jax.jvp(tangent, (middle - beside,), (jnp.ones(()),))
    right, right_rise = tangent(middle + beside)
    fall = left_rise - right_rise
    sharp = (left_rise > 0) & (right_rise <= 0) & (fall > _CORNER * beside * abs(bend))
    shift = (right - left - beside * (left_rise + right_rise)) / jnp.where(sharp, fall, 1.0)
    height = right + right_rise * (shift - beside)
    # A step often ends at a corner. The corner must beat that end, whose derivative is only one side's.
    height = height + lax.stop_gradient(_CLEAR_OF_ROUNDING * abs(height))
    return choose(sharp & (abs(shift) <= beside), (middle + shift, height), (theta, curve(theta)))
