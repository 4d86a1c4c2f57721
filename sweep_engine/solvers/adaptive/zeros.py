"""What a state may do at zero. The rule: it passes zero only if its rate there carries it through.

So x' = -x/(K + x) never goes negative, however small K is. A state that arrives at zero in finite time, as
under x' = -sqrt(x), is put there once the steps towards it have become brief, and its rate keeps it there.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely

Rates = Callable[[Array, Array], Array]  # of t and z

_SHORT_OF_ZERO = 0.9  # of the way to a crossing that is refused
_LEAST_SHARE = 1e-3


def share_before_barrier(
    rates: Rates, t: Array, h: Array, z: Array, after: Array, watched: np.ndarray, wanted: Array
) -> Array:
    """Below 1 where a step takes a watched entry through a zero that it cannot pass."""
    t, h, z, after = lax.stop_gradient((t, h, z, after))
    crossed = watched & (z * jnp.sign(after) < 0)

    def test(whole: Array) -> Array:
        shares = jnp.where(crossed, z / (z - after), 1.0)
        theta = shares.min()
        first = crossed & (shares == theta)
        slope = lax.stop_gradient(rates(t + theta * h, jnp.where(first, 0.0, z + theta * (after - z))))
        barred = (first & ~(slope * jnp.sign(after) > 0)).any()
        return jnp.where(barred, larger(_SHORT_OF_ZERO * theta, _LEAST_SHARE), whole)

    return rarely(wanted & crossed.any(), test, jnp.ones(()))


def emptied(rates: Rates, t: Array, z: Array, slope: Array, watched: np.ndarray, moment: Array) -> Array:
    """The watched entries that would reach zero within a moment, and cannot pass it."""
    side = jnp.sign(z)
    arriving = watched & (side * slope < 0) & (abs(z) <= moment * abs(slope))
    return arriving & (side * rates(t, jnp.where(arriving, 0.0, z)) >= 0)
