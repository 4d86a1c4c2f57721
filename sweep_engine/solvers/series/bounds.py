"""What else ends a step by series, besides accuracy.

Each function takes polynomials, and a step x in their unit. A polynomial is a list of coefficients, lowest
order first. Each coefficient is a vector, with an entry for each expression that is watched.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely, smaller
from sweep_engine.numerics.curves import bisect, least_of_arch, with_slope

_SHORTENING = 0.75
_MOST_SHORTENINGS = 24  # the bend of x^3 changes its sign at the flat point, however short the step


def _rises(series: Sequence[Array], x: Array) -> list[Array]:
    """The Bernstein coefficients of the slope times the step. They change sign at least as often."""
    degree = len(series) - 2
    rises = []
    power = x
    for k, coefficient in enumerate(series[1:]):
        rises.append(coefficient * (power * ((k + 1) / math.comb(degree, k))))
        power = power * x
    for row in range(degree):
        for k in range(degree, row, -1):
            rises[k] = rises[k] + rises[k - 1]
    return rises


def _span(values: Sequence[Array]) -> tuple[Array, Array]:
    return functools.reduce(smaller, values), functools.reduce(larger, values)


def with_one_turn(series: Sequence[Array], x: Array, floor: Array) -> Array:
    """The step, shortened until each polynomial is monotone in it, or bends one way only.

    It then turns once at most, and stays within its tangents at the two ends. The searches for extremes,
    crossings and features count on both. A polynomial that changes by less than `floor` does not matter.
    """

    @jax.jit
    def strays(x: Array) -> Array:
        rises = _rises(series, x)
        low, high = _span(rises)
        least_bend, most_bend = _span([b - a for a, b in itertools.pairwise(rises)])
        turns = (smaller(-low, high) > 0) & (larger(-low, high) > floor)
        return (turns & (smaller(-least_bend, most_bend) > 0)).any()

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
    nearest = least_of_arch((start, start_rise), (end, end_rise), side)
    grazes = (side * start_rise < -noise) & (side * end_rise > 0) & (nearest < 0)

    def crossed(value: Array) -> Array:
        return (side * value <= 0) & (abs(value) > noise)

    def passed(share: Array) -> Array:
        value, rise = with_rise(share * x)
        return (crossed(value) | grazes & (side * rise > 0)).any()

    return rarely((crossed(end) | grazes).any(), lambda whole: whole * bisect(passed).high, x)
