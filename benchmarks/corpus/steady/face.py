"""The rates and their derivatives on a face: a set of states that are positive while the others are 0.

A point of a face holds the logarithms of its states, and last that of one parameter. So no step leaves the
face, and none depends on units.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from benchmarks.corpus.truth.machine import ADD, DIVIDE, MULTIPLY, POWER, SUBTRACT

OPERATIONS = (ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER)
compiled = njit(cache=True, error_model="numpy")


class Face(NamedTuple):
    """A `Program` of the rates, the indices of the positive states, and the register of the parameter."""

    code: np.ndarray
    results: np.ndarray
    registers: np.ndarray
    present: np.ndarray
    varied: int


@compiled
def linearise(face: Face, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All rates, and their derivatives by each state and then the parameter. Exponents are constants."""
    size = len(face.results)
    values = face.registers.copy()
    slopes = np.zeros((len(values), size + 1))
    for index, state in enumerate(face.present):
        values[1 + state] = np.exp(point[index])
    for state in range(size):
        slopes[1 + state, state] = 1
    values[face.varied] = np.exp(point[-1])
    slopes[face.varied, size] = 1
    code = face.code
    for line in range(len(code)):
        result, left, right = code[line, 1], code[line, 2], code[line, 3]
        values[result], by_left, by_right = _operate(code[line, 0], values[left], values[right])
        for column in range(size + 1):
            slopes[result, column] = by_left * slopes[left, column] + by_right * slopes[right, column]
    return values[face.results], slopes[face.results]


@compiled
def _operate(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """The result, and its derivatives by x and y."""
    if operation == MULTIPLY:
        return x * y, y, x
    if operation == ADD:
        return x + y, 1.0, 1.0
    if operation == SUBTRACT:
        return x - y, 1.0, -1.0
    if operation == DIVIDE:
        return x / y, 1 / y, -x / (y * y)
    return x**y, y * x ** (y - 1), 0.0


@compiled
def growth_system(face: Face, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The growth rates x'/x and their derivatives by the point, with a last row of zeros for a constraint."""
    rates, jacobian = linearise(face, point)
    sizes = np.exp(point)
    growth = np.zeros(len(point))
    slopes = np.zeros((len(point), len(point)))
    for row, state in enumerate(face.present):
        growth[row] = rates[state] / sizes[row]
        for column, other in enumerate(face.present):
            slopes[row, column] = jacobian[state, other] * sizes[column] / sizes[row]
        slopes[row, row] -= growth[row]
        slopes[row, -1] = jacobian[state, -1] * sizes[-1] / sizes[row]
    return growth, slopes


@compiled
def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Gaussian elimination with pivoting, in place. A singular matrix gives values that are not finite."""
    size = len(vector)
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            if abs(matrix[row, k]) > abs(matrix[pivot, k]):
                pivot = row
        for column in range(k, size):
            matrix[k, column], matrix[pivot, column] = matrix[pivot, column], matrix[k, column]
        vector[k], vector[pivot] = vector[pivot], vector[k]
        for row in range(k + 1, size):
            factor = matrix[row, k] / matrix[k, k]
            for column in range(k + 1, size):
                matrix[row, column] -= factor * matrix[k, column]
            vector[row] -= factor * vector[k]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]
    return vector


@compiled
def largest(vector: np.ndarray) -> float:
    """The largest magnitude, or infinity if there is a NaN."""
    found = 0.0
    for value in vector:
        found = np.inf if np.isnan(value) else max(found, abs(value))
    return found
