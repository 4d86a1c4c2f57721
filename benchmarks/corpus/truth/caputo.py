"""Solves a Caputo model by the implicit product trapezoidal rule, with the direct sum on a graded mesh.

The model is the integral equation y(t) = y(0) + 1/Gamma(alpha) int_0^t (t - s)^(alpha - 1) f(s, y(s)) ds.
The rule takes f as linear between nodes, and integrates the kernel exactly. Grading makes the error fall with
the square of the step in spite of the t^alpha start. The work grows with the square of the number of steps.
"""

import math
from collections.abc import Mapping

import numpy as np
from numba import njit

from benchmarks.corpus.truth import machine
from benchmarks.corpus.truth.mesh import graded_mesh, inside
from benchmarks.corpus.truth.problem import Problem
from benchmarks.corpus.truth.reductions import Piece

_GRADING = 3
# Where half a step is less than this share of its distance, the closed form cancels and a series is used.
_FAR = 0.01
_NEWTON_TOLERANCE = 1e-11
_NEWTON_ITERATIONS = 30
# The Jacobian is kept from step to step, and renewed after so many iterations without convergence.
_PATIENCE = 4
_DIFFERENCE = 1e-7

# The code, the registers and the results of the program for the rates.
Rates = tuple[np.ndarray, np.ndarray, np.ndarray]


@machine.compiled
def _fill_weights(weights: np.ndarray, times: np.ndarray, n: int, alpha: float) -> None:
    """The weights of f at nodes 0 to n, in the integral up to node n.

    A step of half-width w, whose middle lies d before node n, gives `mass` = int kernel ds to the mean of its
    two nodes, and `tilt` = int kernel (s - middle)/w ds to half of their difference.
    """
    scale = 0.5 / math.gamma(alpha)
    # The binomial series of (1 + x)^(alpha - 1).
    c1 = alpha - 1
    c2 = c1 * (alpha - 2) / 2
    c3 = c2 * (alpha - 3) / 3
    c4 = c3 * (alpha - 4) / 4
    weights[0] = 0.0
    for j in range(n):
        w = (times[j + 1] - times[j]) / 2
        near = times[n] - times[j + 1]
        d = near + w
        if w == 0:
            mass = 0.0
            tilt = 0.0
        elif w < _FAR * d:
            x = w / d
            flat = 2 * w * math.exp(c1 * math.log(d))
            mass = flat * (1 + x * x * (c2 / 3 + x * x * c4 / 5))
            tilt = -flat * x * (c1 / 3 + x * x * c3 / 5)
        else:
            far = d + w
            far_power = far**alpha
            near_power = near**alpha
            mass = (far_power - near_power) / alpha
            tilt = (d * mass - (far * far_power - near * near_power) / (alpha + 1)) / w
        weights[j] += scale * (mass - tilt)
        weights[j + 1] = scale * (mass + tilt)


@njit(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@machine.compiled
def _f(rates: Rates, t: float, y: np.ndarray) -> np.ndarray:
    code, registers, results = rates
    machine.load(registers, t, y, np.zeros(len(y), np.bool_))
    machine.run(code, registers)
    f = np.empty(len(y))
    for i in range(len(y)):
        f[i] = machine.to_float(machine.read(registers, results[i]))
    return f


@machine.compiled
def _newton_inverse(rates: Rates, t: float, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The inverse of I - weight df/dy, by forward differences."""
    f = _f(rates, t, y)
    matrix = np.eye(len(y))
    for j in range(len(y)):
        shift = _DIFFERENCE * max(abs(y[j]), _DIFFERENCE)
        shifted = y.copy()
        shifted[j] += shift
        shifted_f = _f(rates, t, shifted)
        for i in range(len(y)):
            matrix[i, j] -= weight[i] * (shifted_f[i] - f[i]) / shift
    return np.ascontiguousarray(np.linalg.inv(matrix))


@machine.compiled
def _newton(
    rates: Rates, t: float, y: np.ndarray, history: np.ndarray, weight: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Solves y = history + weight f(t, y) in place. Returns the inverse that it last used."""
    residual = np.empty(len(y))
    for iteration in range(_NEWTON_ITERATIONS):
        if iteration >= _PATIENCE:
            inverse = _newton_inverse(rates, t, y, weight)
        f = _f(rates, t, y)
        for i in range(len(y)):
            residual[i] = history[i] + weight[i] * f[i] - y[i]
        converged = True
        for i in range(len(y)):
            change = _dot(inverse[i], residual, len(y))
            y[i] += change
            converged &= abs(change) <= _NEWTON_TOLERANCE * abs(y[i])
        if converged:
            return inverse
    raise np.linalg.LinAlgError("Newton's method did not converge")


@machine.compiled
def _march(
    rates: Rates, times: np.ndarray, rate_times: np.ndarray, start: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    states = len(start)
    path = np.empty((len(times), states))
    past_f = np.empty((states, len(times)))
    weights = np.empty(len(times))
    history = np.empty(states)
    weight = np.empty(states)
    inverse = np.eye(states)
    y = start.copy()
    for n in range(len(times)):
        for i in range(states):
            if i == 0 or orders[i] != orders[i - 1]:
                _fill_weights(weights, times, n, orders[i])
            history[i] = start[i] + _dot(weights, past_f[i], n)
            weight[i] = weights[n]
        inverse = _newton(rates, rate_times[n], y, history, weight, inverse)
        f = _f(rates, rate_times[n], y)
        for i in range(states):
            path[n, i] = y[i]
            past_f[i, n] = f[i]
    return path


def solve_caputo(problem: Problem, values: Mapping[str, float], *, density: int) -> list[Piece]:
    """The outputs' expressions on a mesh, or NaN if a step could not be solved.

    Where pieces meet, the time comes twice, with a step of length 0 between: so f can jump at a switch.
    """
    legs = graded_mesh(problem, values, grading=_GRADING, density=density)
    meshes = [times for leg in legs for times in leg]
    rate_times = np.concatenate([inside(times) for times in meshes])
    rates = (problem.rates.code, problem.rates.registers(values), problem.rates.results)
    start = problem.initial.numbers(values)
    try:
        path = _march(rates, np.concatenate(meshes), rate_times, start, problem.orders.numbers(values))
    except np.linalg.LinAlgError:
        path = np.full((len(rate_times), len(start)), np.nan)
    expressions = problem.expressions
    logged = np.zeros(len(start), dtype=bool)
    table = machine.tabulate(
        rate_times, path, logged, expressions.code, expressions.registers(values), expressions.results
    )
    ends = np.cumsum([len(times) for times in meshes])
    return [Piece(times, rows) for times, rows in zip(meshes, np.split(table, ends[:-1]))]
