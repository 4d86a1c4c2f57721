"""The running maximum of an expression, found between the ends of steps too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.solvers.equations import choose, larger
from sweep_engine.solvers.problem import EXTREMES, Problem, Reduction

Curve = Callable[[Any], Any]


class Peak(NamedTuple):
    value: Any
    time: Any

    @classmethod
    def none(cls) -> "Peak":
        return cls(jnp.full((), -jnp.inf, float), jnp.zeros(()))

    def offer(self, wanted: Any, value: Any, time: Any) -> "Peak":
        """The first of equal values stands, and NaN beats all."""
        return choose(wanted & ((value > self.value) | (value != value)), Peak(value, time), self)

    def read(self, kind: str) -> Any:
        if kind.startswith("time"):
            return jnp.where(jnp.isfinite(self.value), self.time, jnp.nan)
        return EXTREMES[kind] * self.value


def tracked_as(reduction: Reduction) -> Reduction:
    """`max` and `time_of_max` of one expression share a search."""
    return reduction._replace(kind=reduction.kind.removeprefix("time_of_"))


def tracked(problem: Problem) -> list[Reduction]:
    return list(dict.fromkeys(tracked_as(x) for x in problem.reductions if x.kind in EXTREMES))


def may_peak_inside(best: Any, start: Any, start_rise: Any, end: Any, end_rise: Any) -> Any:
    """A cubic lies below its highest Bezier point. A rise is the slope times the step."""
    return larger(start + start_rise * (1 / 3), end - end_rise * (1 / 3)) > larger(best, larger(start, end))


class _Search(NamedTuple):
    low: Any
    high: Any
    theta: Any
    moved: Any
    turns: Any


def summit(curve: Curve) -> Any:
    """Where on [0, 1] the curve is highest: a coarse grid, then a bracketed Newton's method."""

    def slope(theta: Any) -> Any:
        return jax.jvp(curve, (theta,), (jnp.ones(()),))[1]

    @jax.jit
    def derivatives(theta: Any) -> tuple[Any, Any]:
        return jax.jvp(slope, (theta,), (jnp.ones(()),))

    def refine(s: _Search) -> _Search:
        rise, bend = lax.stop_gradient(derivatives(s.theta))
        low = jnp.where(rise > 0, s.theta, s.low)
        high = jnp.where(rise > 0, s.high, s.theta)
        newton = s.theta - rise / bend
        theta = jnp.where((bend < 0) & (newton >= low) & (newton <= high), newton, 0.5 * (low + high))
        return _Search(low, high, theta, abs(theta - s.theta), s.turns + 1)

    best = Peak.none()
    for theta in (0.1, 0.3, 0.5, 0.7, 0.9):
        best = best.offer(True, lax.stop_gradient(curve(jnp.asarray(theta, float))), theta)
    first = _Search(jnp.maximum(best.time - 0.2, 0), jnp.minimum(best.time + 0.2, 1), best.time, 1.0, 0)
    theta = lax.while_loop(lambda s: (s.moved > 1e-9) & (s.turns < 40), refine, first).theta
    # This adds nothing to the value. Under differentiation it moves the summit as its equation demands.
    rise, bend = derivatives(theta)
    return theta - jnp.where(bend < 0, (rise - lax.stop_gradient(rise)) / lax.stop_gradient(bend), 0.0)
