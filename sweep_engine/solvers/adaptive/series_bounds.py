"""What else ends a step by series, besides accuracy.

Each function takes polynomials, and a step x in their unit. A polynomial is a list of coefficients, lowest
order first. Each coefficient is a vector, with an entry for each expression that is watched.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import rarely, smaller
from sweep_engine.numerics.curves import bisect
from sweep_engine.solvers.adaptive.stepper import polynomial, with_slope

_OFF_CUBIC = 0.04  # of the change within the step. A sine is then cut at 2.6 radians, short of two turns
_SHORTENING = 0.8
_MOST_SHORTENINGS = 30  # a power above the third, from 0, is like no cubic over any step


def like_a_cubic(series: Sequence[Array], x: Array, floor: Array) -> Array:
    """The step, shortened until each polynomial stays near the cubic with its values and slopes at both ends.

    The searches for extremes, crossings and features go by that cubic. A term c x^k moves its inner Bezier
    points by at most (k - 3) |c| x^k / 12. A distance below `floor` does not matter.
    """
    sizes = [abs(c) for c in series]
    low = [_OFF_CUBIC * size for size in sizes[1:4]]
    high = [(k - 3) / 12 * size for k, size in enumerate(sizes) if k > 3]

    def strays(x: Array) -> Array:
        return ((x * x) * (x * x) * polynomial(high, x) > floor + x * polynomial(low, x)).any()

    def shorten(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, x, turns = state
        x = _SHORTENING * x
        return strays(x) & (turns < _MOST_SHORTENINGS), x, turns + 1

    return lax.while_loop(lambda state: state[0], shorten, (strays(x), x, 0))[1]


def first_turn(gaps: Sequence[Array], x: Array, noise: Array) -> Array:
    """Just past the first place where a gap crosses zero by more than its noise; x if none does.

    A gap that comes close to zero and turns back ends the step there, so that no crossing lies unseen.
    """

    def with_rise(at: Array) -> tuple[Array, Array]:
        value, slope = with_slope(gaps, at)
        return value, x * slope

    start = gaps[0]
    start_rise = x * gaps[1]
    end, end_rise = with_rise(x)
    side = jnp.sign(start)
    nearest = smaller(side * (start + start_rise * (1 / 3)), side * (end - end_rise * (1 / 3)))
    grazes = (side * start_rise < -noise) & (side * end_rise > 0) & (nearest < 0.25 * abs(start))

    def crossed(value: Array) -> Array:
        return (side * value <= 0) & (abs(value) > noise)

    def passed(share: Array) -> Array:
        value, rise = with_rise(share * x)
        return (crossed(value) | grazes & (side * rise > 0)).any()

    return rarely((crossed(end) | grazes).any(), lambda whole: whole * bisect(passed).high, x)
