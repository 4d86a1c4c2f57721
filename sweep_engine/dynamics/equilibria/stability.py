"""Linear stability of equilibria of ODEs and Caputo systems, for many Jacobians at once."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.numerics.sector import least_angle

_SHARED_FROM = 20_000  # elements of Jacobians, below which threads cost more than they save
_BLOCK = 20_000  # elements of Jacobians whose zeros are counted at once, which bounds the memory


class Verdict(NamedTuple):
    alpha_star: np.ndarray
    stable: np.ndarray


def spectrum(jacobians: np.ndarray, *, threads: int = 1) -> np.ndarray:
    """The eigenvalues of (count, n, n) matrices, by rising modulus, or NaN where a matrix is not finite.

    A real or imaginary part that is within rounding error of 0 is made 0.
    """
    finite = np.isfinite(jacobians).all((1, 2))
    matrices = np.where(finite[:, None, None], jacobians, 0.0)
    if matrices.shape[1] == 1:
        found = matrices[:, 0].astype(complex)
    elif threads > 1 and matrices.size > _SHARED_FROM:
        with ThreadPoolExecutor(threads) as pool:
            found = np.vstack(
                list(pool.map(np.linalg.eigvals, np.array_split(matrices, threads))), dtype=complex
            )
    else:
        found = np.linalg.eigvals(matrices).astype(complex)
    size = abs(found)
    found = np.take_along_axis(found, size.argsort(1, kind="stable"), 1)
    noise = TOLERANCE.eigenvalue_noise * abs(found[:, -1:])
    found.real[abs(found.real) <= noise] = 0
    found.imag[abs(found.imag) <= noise] = 0
    found[~finite] = np.nan
    return found


def with_slow_modes(jacobians: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """A mode that the rounding of a far faster one has made 0 is taken from the inverse, if there is one."""
    rows = np.flatnonzero((eigenvalues.real == 0).any(1))
    scales = abs(jacobians[rows]).max(2, initial=TOLERANCE.tiny)
    scaled = jacobians[rows] / scales[..., None]
    regular = np.linalg.svd(scaled, compute_uv=False)[:, -1] > TOLERANCE.regular
    if not len(rows := rows[regular]):
        return eigenvalues
    fast = eigenvalues[rows]
    with np.errstate(all="ignore"):
        slow = 1 / spectrum(np.linalg.inv(scaled[regular]) / scales[regular, None, :])[:, ::-1]
    is_slow = abs(slow) ** 2 < abs(slow[:, :1]) * abs(fast[:, -1:])
    is_stiff = abs(slow[:, :1]) < TOLERANCE.regular * abs(fast[:, -1:])
    resolved = eigenvalues.copy()
    resolved[rows] = np.where(is_slow & is_stiff, slow, fast)
    return resolved


def judge(
    jacobians: np.ndarray,
    eigenvalues: np.ndarray,
    orders: np.ndarray | None = None,
    neutral: np.ndarray | int = 0,
) -> Verdict:
    """The critical order and the verdict, from the eigenvalues that `spectrum` gives.

    `orders` is (count, n), or None for an ODE. The `neutral` smallest eigenvalues (one number, or one for
    each matrix) belong to conservation laws or a continuum, and do not count.

    With equal orders this is Matignon's criterion, alpha* = (2/pi) min|arg eigenvalue|. With mixed orders
    a_i the zeros of det(diag(s^a_i) - J) must all have Re s < 0, and alpha* is the value of the largest
    order at which that ends when all the orders are scaled together. Either way an equilibrium is stable
    exactly when its largest order is below alpha*.
    """
    counted = np.arange(eigenvalues.shape[1]) >= np.reshape(neutral, (-1, 1))
    angle = np.where(counted, abs(np.angle(eigenvalues)), np.pi).min(1, initial=np.pi)
    largest: np.ndarray | float = 1.0
    if orders is not None and eigenvalues.size:
        largest = orders.max(1)
        regular = (~counted | (abs(eigenvalues) > 0)).all(1) & counted.any(1)
        mixed = np.flatnonzero((orders.min(1) < largest) & (orders.min(1) > 0) & regular)
        live = np.where(counted, eigenvalues, 0)
        block = max(1, _BLOCK // eigenvalues.shape[1] ** 2)
        for start in range(0, len(mixed), block):
            rows = mixed[start : start + block]
            angle[rows] = least_angle(
                jacobians[rows], orders[rows] / orders[rows].max(1)[:, None], live[rows]
            )
    alpha_star = angle / (np.pi / 2)
    return Verdict(alpha_star=alpha_star, stable=alpha_star > largest)


def classify(eigenvalues: np.ndarray, order: float = 1.0) -> str:
    """The type of an equilibrium. An eigenvalue attracts when its |arg| is above order * pi/2."""
    if np.isnan(eigenvalues).any():
        return "non-smooth"
    margins = abs(np.angle(eigenvalues)) - order * np.pi / 2
    if not len(eigenvalues) or (eigenvalues == 0).any() or (margins == 0).any():
        return "non-hyperbolic"
    if margins.min() < 0 < margins.max():
        return "saddle"
    return "focus" if (abs(eigenvalues.imag) > TOLERANCE.focus * abs(eigenvalues)).any() else "node"
