"""The weights that turn a history of f into a fractional integral of order a, in units of h^a.

Lag j is the age of a value in steps, with 0 for the newest one that is known. Every family is a
mixture of exponentials: weight(j) = sin(pi a) / pi * integral(density(x) exp(-j x), x = 0..inf).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from sweep_engine.numerics.arrays import Array

_SERIES_BELOW = 1e-3  # where four terms of a series are more exact than a difference that cancels


class Family(NamedTuple):
    exact: Callable[[Array, Array], Array]  # of a and the lag; for large lags it loses digits
    far: Callable[[Array, float], Array]  # the same to 1e-11, for lags of 1000 and more
    density: Callable[[Array, np.ndarray], Array]  # of a and x


def gamma(x: Array) -> Array:
    return jnp.exp(gammaln(x))


def _rise(power: Array, j: Array) -> Array:
    """(j + 1)^power - j^power, without cancellation."""
    safe = jnp.maximum(j, 1.0)
    return jnp.where(j == 0, 1.0, safe**power * jnp.expm1(power * jnp.log1p(1 / safe)))


def _smeared(a: Array, centre: Array, variance: float) -> Array:
    """The mean of the kernel u^(a-1) / Gamma(a) over a narrow spread of u."""
    return centre ** (a - 1) * (1 + (a - 1) * (a - 2) * variance / (2 * centre**2)) / gamma(a)


def _power(base: np.ndarray, exponent: Array) -> Array:
    return jnp.exp(np.log(base) * exponent)


def _box(x: np.ndarray) -> np.ndarray:
    return -np.expm1(-x) / x


def _ramp(x: np.ndarray) -> np.ndarray:
    """integral((1 - s) exp(-x s), s = 0..1)"""
    return np.where(x < _SERIES_BELOW, 1 / 2 - x / 6 + x**2 / 24 - x**3 / 120, (1 - _box(x)) / x)


# Gamma(j + a) / (Gamma(a) j!)
GRUNWALD = Family(
    exact=lambda a, j: jnp.exp(gammaln(j + a) - gammaln(a) - gammaln(j + 1.0)),
    far=lambda a, j: (
        (j + a / 2) ** (a - 1) * (1 - a * (a - 1) * (a - 2) / (24 * (j + a / 2) ** 2)) / gamma(a)
    ),
    density=lambda a, x: _power(np.expm1(x), -a),
)
# Product integration with f constant on each step.
RECTANGLE = Family(
    exact=lambda a, j: _rise(a, j) / gamma(a + 1),
    far=lambda a, j: _smeared(a, j + 1 / 2, 1 / 12),
    density=lambda a, x: _power(x, -a) * _box(x),
)
# Product integration with f linear on each step: each value carries a hat two steps wide.
HAT = Family(
    exact=lambda a, j: (_rise(a + 1, j + 1.0) - _rise(a + 1, j)) / gamma(a + 2),
    far=lambda a, j: _smeared(a, j + 1.0, 1 / 6),
    density=lambda a, x: _power(x, -a) * _box(x) ** 2,
)
# The half of the first value's hat that lies before t = 0, and must be taken off.
OVERHANG = Family(
    exact=lambda a, j: (_rise(a + 1, j + 1.0) - (a + 1) * (j + 1.0) ** a) / gamma(a + 2),
    far=lambda a, j: _smeared(a, j + 4 / 3, 1 / 18) / 2,
    density=lambda a, x: _power(x, -a) * np.exp(-x) * _ramp(x),
)
