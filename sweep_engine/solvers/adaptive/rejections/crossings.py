"""A switch on a state, such as `I > cap`, that turns on and off again within one step.

Both ends of such a step lie on the same side, so error control may see nothing of it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely, smaller
from sweep_engine.numerics.curves import bisect, least_of_arch

_TOGETHER = 1e-9  # of the step: two switches that turn this close together are one
_LEAST_SHARE = 1e-3
_MOST_SHARE = 0.9
_HALVINGS = 26  # a vertex's height is then right to rounding


def share_before_hidden_turn(
    start: tuple[Array, Array],
    end: tuple[Array, Array],
    inside: Callable[[Array], Array],
    wanted: Array,
    noise: Callable[[], Array],
) -> Array:
    """The share of the step at which the switches may stand as at neither end; 1 if none is found.

    Each switch turns where its gap crosses zero. `start` and `end` hold the gaps and their slopes times the
    step, and `inside` gives the gaps at a share of the step. A gap that passes zero by less than its
    rounding error, `noise`, has not turned.
    """
    a, a_rise = start
    b, b_rise = end
    side = jnp.where(a > 0, 1.0, -1.0)
    turned = (a > 0) != (b > 0)
    nearest = least_of_arch(start, end, side)
    grazing = ~turned & (nearest < 0) & (side * a_rise < 0) & (side * b_rise > 0)

    def receding(theta: Array) -> Array:
        return side * jax.jvp(inside, (theta,), (jnp.ones(()),))[1] > 0

    def before_dip(share: Array) -> Array:
        """The step ends at the first vertex if a gap has turned there, or if another has its vertex later."""
        vertex = bisect(lambda theta: (grazing & receding(theta)).any(), _HALVINGS).high
        ends = grazing & ((side * inside(vertex) < -noise()) | ~receding(vertex + _LEAST_SHARE))
        return jnp.where(ends.any(), smaller(vertex, share), share)

    def search(whole: Array) -> Array:
        # Two that turn at different times may enclose a band, so they get a step each.
        zeros = a / (a - b)
        clear = turned & (abs(a - b) > noise())
        first = jnp.where(clear, zeros, 1.0).min()
        last = jnp.where(clear, zeros, 0.0).max()
        share = jnp.where(last - first > _TOGETHER, 0.5 * (first + last), whole)
        return larger(rarely(grazing.any(), before_dip, share), _LEAST_SHARE)

    return rarely(wanted & (grazing.any() | (turned.sum() > 1)), search, jnp.ones(()))


def share_before_second_turn(start: tuple[Array, Array], end: tuple[Array, Array], floor: Array) -> Array:
    """The share of the step at which a quantity that may turn twice in it is between its turns; else 1.

    Every search within a step counts on one turn at most. The slope of the cubic through `start` and `end` is
    a parabola, with the two rises and `between` as its Bezier points. It can have two zeros only if that
    point has the other sign. One that is smaller than `floor` does not count.
    """
    a, a_rise = start
    b, b_rise = end
    between = 3 * (b - a) - a_rise - b_rise
    twice = (jnp.sign(between) * a_rise < 0) & (jnp.sign(between) * b_rise < 0) & (abs(between) > floor)

    def at_inflection(whole: Array) -> Array:
        share = (a_rise - between) / (a_rise - 2 * between + b_rise)
        return jnp.where(twice, jnp.clip(share, _LEAST_SHARE, _MOST_SHARE), whole).min()

    return rarely(twice.any(), at_inflection, jnp.ones(()))
