"""Step-size control in integer arithmetic.

The bits of a positive double, read as an integer, are its base-2 logarithm in units of 2^-52, up to an
offset and to within 0.09. So ratios are differences and powers are products: the controller needs no
division and no root. Bits keep the order of the numbers, so the test for acceptance is exact, and NaN
counts as the largest error of all.
"""

import math

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array

OCTAVE = 1 << 52
NON_FINITE = 900 * OCTAVE  # an error level that only inf and NaN reach in practice
_AIM = -1.5  # the base-2 logarithm of the error sought, over the error allowed
_GAIN = 0.95
_MEMORY = 0.1  # the exponents of this error and of the last, times the order
_SHRINK = -3 * OCTAVE  # a step changes by a factor of 8 at most
_GROW = 3 * OCTAVE
_LARGEST_TOLERANCE = 1e305  # so that an infinite state does not excuse an infinite error
_TINY = 1e-300  # keeps a divisor off zero


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(lax.stop_gradient(x), jnp.int64)


def _times(level: Array, factor: float) -> Array:
    return (level >> 8) * round(256 * factor)


def error_level(error: Array, tolerance: Array) -> Array:
    """log2 of the largest error over its tolerance. A step is good when this is negative."""
    return (_bits(abs(error)) - jnp.minimum(_bits(tolerance), _bits(_LARGEST_TOLERANCE))).max()


def blended(level: Array, rough: Array) -> Array:
    """The level of error^2 / max(error, rough error). An error that is not finite stays so."""
    gap = jnp.clip((rough >> 1) - (level >> 1), 0, 20 * OCTAVE)
    return jnp.maximum(level, -NON_FINITE) - 2 * gap


def next_step(h: Array, level: Array, previous: Array, order: float) -> Array:
    """A proportional-integral rule, from the levels of this attempt and the last accepted one."""
    aim = round(_AIM * OCTAVE)
    level, previous = (jnp.clip(x, -40 * OCTAVE, 40 * OCTAVE) - aim for x in (level, previous))
    change = _times(jnp.maximum(previous, -4 * OCTAVE), _MEMORY / order) - _times(level, _GAIN / order)
    return lax.bitcast_convert_type(_bits(h) + jnp.clip(change, _SHRINK, _GROW), jnp.float64)


def first_step(y: Array, slope: Array, span: Array, rtol: Array, order: float) -> Array:
    """A share of the shortest time in which a state that is not zero would change by its own size."""
    levels = jnp.where(y == 0, _bits(span), _bits(abs(y) / (abs(slope) + _TINY)))
    shortest = jnp.clip(levels.min(), _bits(span) - 60 * OCTAVE, _bits(span) - 3 * OCTAVE)
    share = _times(_bits(rtol) - _bits(1.0), 1 / order) + round(math.log2(2.0) * OCTAVE)
    return lax.bitcast_convert_type(shortest + share, jnp.float64)


def reach(excess: Array, degree: int) -> Array:
    """The x at which excess x^degree is 1."""
    return lax.bitcast_convert_type(_bits(1.0) - _times(_bits(excess) - _bits(1.0), 1 / degree), jnp.float64)
