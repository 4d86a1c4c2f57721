"""Features of the rates that lie wholly inside one step, where no stage of the method meets them.

A narrow pulse, a pole or a sharp saturation sits where some inner part of the rate, a landmark, crosses
zero or turns back close to it: t - 500 in exp(-((t - 500)/0.01)^2), or K + x in x/(K + x). So the rate is
evaluated at each such point of a step. If it is not what the step assumed, the step ends there instead,
and error control then meets the feature.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely, smaller
from sweep_engine.numerics.curves import Curve, bisect, least_of_arch

_NEAR = 0.5  # a landmark that turns back below this share of its size at the ends has come close to zero
_LEAST_SHARE = 1e-3
_MOST_SHARE = 0.99  # a step that is hardly shortened would be taken again and again


def share_before_feature(
    start: tuple[Array, Array],
    end: tuple[Array, Array],
    landmarks: Curve,
    surprises: Curve,
    wanted: Array,
) -> Array:
    """The share of the step at which a feature lies; 1 if there is none.

    `start` and `end` hold the landmarks and their slopes times the step. `surprises` tells whether the rates
    at a share of the step differ from what the step assumed.
    """
    a, a_rise = start
    b, b_rise = end
    side = jnp.where(a > 0, 1.0, -1.0)
    crosses = (a != 0) & (side * b < 0)
    nearest = least_of_arch(start, end, side)
    turns = (side * a_rise < 0) & (side * b_rise > 0) & (nearest < _NEAR * larger(abs(a), abs(b)))
    places = np.arange(len(a))

    def probe(state: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, share = state
        this = places == jnp.argmax(jnp.where(waiting, 1.0, 0.0))

        def passed(theta: Array) -> Array:
            values, slopes = jax.jvp(landmarks, (theta,), (jnp.ones(()),))
            return (this & jnp.where(crosses, side * values < 0, side * slopes > 0)).any()

        def look(k: Array, found: Array) -> Array:
            return found | surprises(jnp.where(k == 0, bracket.low, bracket.high))

        bracket = bisect(passed)
        found = lax.fori_loop(0, 2, look, jnp.zeros((), bool))
        return waiting & ~this, jnp.where(found, smaller(bracket.high, share), share)

    def search(whole: Array) -> Array:
        share = lax.while_loop(lambda state: state[0].any(), probe, (crosses | turns, 2 * whole))[1]
        shortened = jnp.where(share > _MOST_SHARE, 0.5, larger(share, _LEAST_SHARE))
        return jnp.where(share > 1, whole, shortened)

    return rarely(wanted & (crosses | turns).any(), search, jnp.ones(()))
