"""M-matrices and Perron roots. A matrix has shape (n, n) in a kernel, and (n, n, samples) with NumPy."""

from typing import Any

import numpy as np

from sweep_engine.expressions.arithmetic import spectral_radius_of
from sweep_engine.numerics.arrays import Array

_PROJECTOR_SQUARINGS = 44  # enough to part close eigenvalues, but not two that differ by rounding alone


def _filled(entries: np.ndarray) -> np.ndarray:
    """The places along the first axis that are not 0 in some sample."""
    return np.flatnonzero(entries.any(axis=tuple(range(1, entries.ndim))))


def _sparse_inverse(matrix: np.ndarray) -> tuple[np.ndarray, Array]:
    """Each step touches only the entries that it can change. Transfers link few states."""
    matrix = matrix.astype(float)
    positive = True
    for k in range(len(matrix)):
        pivot = matrix[k, k].copy()
        positive = positive & (pivot > 0)
        column = matrix[:, k].copy()
        column[k] = 0
        matrix[:, k] = 0
        matrix[k, k] = 1
        across = _filled(matrix[k])
        down = _filled(column)
        matrix[k, across] *= 1 / pivot
        matrix[np.ix_(down, across)] -= column[down][:, None] * matrix[k, across][None]
    return matrix, positive


def product(a: Array, b: Array, xp: Any = np) -> Array:
    """The matrix product. With NumPy, entries that are 0 in every sample cost nothing."""
    if xp is not np:
        return sum(a[:, k][:, None] * b[k][None] for k in range(len(b)))
    out = np.zeros((len(a), *b.shape[1:]))
    for k in range(len(b)):
        down = _filled(a[:, k])
        across = _filled(b[k])
        out[np.ix_(down, across)] += a[down, k][:, None] * b[k, across][None]
    return out


def m_matrix_inverse(matrix: Array, xp: Any = np) -> tuple[Array, Array]:
    """The inverse by elimination without exchanges, and whether every pivot is positive.

    A matrix with nothing positive off its diagonal has positive pivots exactly when all its eigenvalues
    have positive real parts. Its inverse is then accurate in every element.
    """
    if xp is np:
        return _sparse_inverse(matrix)
    n = len(matrix)
    positive = True
    for k in range(n):
        own = np.arange(n) == k
        positive = positive & (matrix[k, k] > 0)
        row = xp.where(own, 1.0, matrix[k]) * (1 / matrix[k, k])
        column = matrix[:, k]
        matrix = xp.where(
            own[:, None], row[None], xp.where(own[None], 0.0, matrix) - column[:, None] * row[None]
        )
    return matrix, positive


def spectral_radius(matrix: Array, xp: Any = np) -> Array:
    """Of a non-negative matrix, periodic or reducible ones too."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        half_gap = (matrix[0, 0] - matrix[1, 1]) / 2
        return (matrix[0, 0] + matrix[1, 1]) / 2 + xp.sqrt(half_gap**2 + matrix[0, 1] * matrix[1, 0])
    return spectral_radius_of(xp.moveaxis(matrix, (0, 1), (-2, -1)), xp)


def perron_projector(matrices: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """P, for (samples, n, n) matrices K, such that a change dK moves the spectral radius by trace(P dK).

    It is the limit of the powers of I + K/radius, which has no other eigenvalue of the same modulus.
    """
    power = np.eye(matrices.shape[1]) + matrices / radii[:, None, None]
    for _ in range(_PROJECTOR_SQUARINGS):
        power = power @ power
        power /= np.einsum("sii->s", power)[:, None, None]
    return power
