"""A running maximum, and the summit of a curve over one step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger

Curve = Callable[[Array], Array]  # of the share of the step

_GRID = (0.1, 0.3, 0.5, 0.7, 0.9)  # where the search first looks
_SPACING = 0.2
_SETTLED = 1e-9  # of the step; the height is then right to rounding
_MOST_TURNS = 40  # enough for bisection alone to settle


class Peak(NamedTuple):
    value: Array
    time: Array

    @classmethod
    def none(cls) -> "Peak":
        return cls(value=jnp.full((), -jnp.inf, float), time=jnp.zeros(()))

    def offer(self, wanted: Array, value: Array, time: Array) -> "Peak":
        """The first of equal values stands, and NaN beats all."""
        return choose(wanted & ((value > self.value) | (value != value)), Peak(value=value, time=time), self)


def may_peak_inside(best: Array, start: Array, start_rise: Array, end: Array, end_rise: Array) -> Array:
    """A cubic lies below its highest Bezier point. A rise is the slope times the step."""
    return larger(start + start_rise * (1 / 3), end - end_rise * (1 / 3)) > larger(best, larger(start, end))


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

    best = Peak.none()
    for theta in _GRID:
        best = best.offer(True, lax.stop_gradient(curve(jnp.asarray(theta, float))), theta)
    first = _Search(
        low=jnp.maximum(best.time - _SPACING, 0),
        high=jnp.minimum(best.time + _SPACING, 1),
        theta=best.time,
        moved=1.0,
        turns=0,
    )
    theta = lax.while_loop(lambda s: (s.moved > _SETTLED) & (s.turns < _MOST_TURNS), refine, first).theta
    # This adds nothing to the value. Under differentiation it moves the summit as its equation demands.
    rise, bend = derivatives(theta)
    return theta - jnp.where(bend < 0, (rise - lax.stop_gradient(rise)) / lax.stop_gradient(bend), 0.0)
