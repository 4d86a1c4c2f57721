"""Step-size control in integer arithmetic.

The bits of a positive double, read as an integer, are its base-2 logarithm in units of 2^-52, up to an
offset and to within 0.09. So ratios are differences and powers are products: the controller needs no
division and no root. Bits keep the order of the numbers, so the test for acceptance is exact, and NaN
counts as the largest error of all.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import lax

from sweep_engine.solvers.equations import larger

OCTAVE = 1 << 52
NON_FINITE = 900 * OCTAVE  # an error level that only inf and NaN reach in practice
_AIM = -1.5  # the base-2 logarithm of the error sought, over the error allowed
_GAIN = 0.95
_MEMORY = 0.1  # the exponents of this error and of the last, times the order
_SHRINK = -3 * OCTAVE
_GROW = 3 * OCTAVE


def _bits(x: Any) -> Any:
    return lax.bitcast_convert_type(lax.stop_gradient(x), jnp.int64)


def _times(level: Any, factor: float) -> Any:
    return (level >> 8) * round(256 * factor)


def error_level(error: Any, before: Any, after: Any, rtol: Any, atol: Any) -> Any:
    """log2 of the largest error over its tolerance. A step is good when this is negative."""
    tolerance = atol + rtol * larger(abs(after), abs(before))
    return (_bits(abs(error)) - jnp.minimum(_bits(tolerance), _bits(1e305))).max()


def sharpened(level: Any, rough: Any) -> Any:
    """The level of error^2 / max(error, rough error). An error that is not finite stays so."""
    gap = jnp.clip((rough >> 1) - (level >> 1), 0, 20 * OCTAVE)
    return jnp.maximum(level, -NON_FINITE) - 2 * gap


def next_step(h: Any, level: Any, previous: Any, order: float) -> Any:
    """A proportional-integral rule, from the levels of this attempt and the last accepted one."""
    aim = round(_AIM * OCTAVE)
    level, previous = (jnp.clip(x, -40 * OCTAVE, 40 * OCTAVE) - aim for x in (level, previous))
    change = _times(jnp.maximum(previous, -4 * OCTAVE), _MEMORY / order) - _times(level, _GAIN / order)
    return lax.bitcast_convert_type(_bits(h) + jnp.clip(change, _SHRINK, _GROW), jnp.float64)


def first_step(y: Any, slope: Any, span: Any, rtol: Any, atol: Any, order: float) -> Any:
    """A share of the shortest time in which a state that is not zero would change by its own size."""
    levels = jnp.where(y == 0, _bits(span), _bits((abs(y) + atol / rtol) / (abs(slope) + 1e-300)))
    shortest = jnp.clip(levels.min(), _bits(span) - 60 * OCTAVE, _bits(span) - 3 * OCTAVE)
    share = _times(_bits(rtol) - _bits(1.0), 1 / order) + round(math.log2(2.0) * OCTAVE)
    return lax.bitcast_convert_type(shortest + share, jnp.float64)
