"""Where in a step a condition turns true, and whether such turns pile up.

The step holds one turn of each gap at most: see `adaptive/rejections`. So its ends tell whether there is one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, smaller
from sweep_engine.numerics.curves import GAP_ROUNDING, turning_point
from sweep_engine.solvers.events.firing import Events
from sweep_engine.solvers.landmarks import gaps_of

# Of t. Far shorter intervals can no longer be resolved, and an event would be missed.
_CROWDED = 1e-6
_CLOSE = 1e-2
_SHRINKING = 0.99  # of an interval to the one before
_SAME_SPEED = 1e-3  # as a share of it


class Rhythm(NamedTuple):
    """Of each condition's turns inside steps."""

    latest: Array  # the time of the last one
    interval: Array  # before that one
    ratio: Array  # of that interval to the one before it
    speed: Array  # at which its gaps were moving at the last one
    passing: Array

    @classmethod
    def none(cls, conditions: int) -> "Rhythm":
        return cls(
            latest=jnp.zeros(conditions),
            interval=jnp.full(conditions, jnp.inf),
            ratio=jnp.ones(conditions),
            speed=jnp.zeros(conditions),
            passing=jnp.zeros(conditions, bool),
        )

    def after(self, turned: Array, t: Array, speed: Array) -> tuple["Rhythm", Array]:
        """With these turns, and whether the next would follow too soon, if the intervals go on shrinking.

        That is no end where the gap keeps its speed while the intervals shrink. It is then the jumps that die
        away, and the flow carries the states through. Such a rhythm is `passing`.
        """
        t = lax.stop_gradient(t)
        interval = t - self.latest
        ratio = jnp.where(self.interval < jnp.inf, smaller(interval / self.interval, 1.0), 1.0)
        crowded = (interval * larger(ratio, self.ratio) <= _CROWDED * t) & (self.interval <= _CLOSE * t)
        passing = crowded & (ratio < _SHRINKING) & (abs(speed - self.speed) < _SAME_SPEED * speed)
        new = Rhythm(
            latest=jnp.broadcast_to(t, ratio.shape),
            interval=interval,
            ratio=ratio,
            speed=speed,
            passing=passing,
        )
        return choose(turned, new, self), (turned & crowded & ~passing).any()


def first_turn(
    events: Events, held: Array, point_at: Callable[[Array], tuple[Array, Array]], middle: Array
) -> Array:
    """The share of the step at which a condition that has not `held` is true beyond rounding.

    `point_at` gives t and the states at a share of the step.
    """
    equations = events.equations
    gaps = list(dict.fromkeys(gap for node in ex.walk(events.conditions) for gap in gaps_of(node)))

    def passed(theta: Array) -> Array:
        return ((equations.as_written(events.conditions, *point_at(theta), middle) != 0) & ~held).any()

    def sizes(theta: Array) -> Array:
        return equations.term_sizes(gaps, *point_at(theta), middle)

    theta, rises = turning_point(passed, lambda x: equations.as_written(gaps, *point_at(x), middle), sizes)
    noise = GAP_ROUNDING * sizes(theta)
    clearance = jnp.where(rises != 0, noise / abs(rises), 0.0).max(initial=0.0)
    return smaller(theta + lax.stop_gradient(clearance), 1.0)
