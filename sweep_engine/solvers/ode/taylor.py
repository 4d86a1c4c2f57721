"""The Taylor-series method: the solution's own series, summed to a fixed degree.

It takes fewer operations than a Runge-Kutta method unless the tolerance is loose or the rates hold many
products and functions of the states. `solvers/series/` makes the series, and `adaptive/series_step.py` steps.
"""

import math

import numpy as np

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.adaptive.stepper import BySeries, Stepper, polynomial
from sweep_engine.solvers.equations import Equations


def _stability(degree: int) -> float:
    """The largest x up to which the series of exp(-x), cut at this degree, does not grow."""
    x = np.linspace(0, degree, 1000)[1:]
    growth = polynomial([1 / math.factorial(k) for k in range(degree + 1)], -x)
    return float(x[np.argmax(abs(growth) > 1)])


def _interpolate(dense: tuple[list[Array], Array, Array], theta: Array) -> Array:
    coefficients, x, last_term = dense
    return polynomial(coefficients, theta * x) + theta ** len(coefficients) * last_term


def build(equations: Equations) -> Stepper:
    degree = equations.problem.method.order
    assert degree
    return Stepper(
        BySeries(degree),
        error_order=degree + 1,
        interpolate=_interpolate,
        stability=_stability(degree),
    )
