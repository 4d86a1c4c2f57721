"""The modes of a Caputo system whose orders differ: the zeros s of det(diag(s^order) - J)."""

import numpy as np

from sweep_engine.dynamics.continuation.rules import Modes, signed
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.sector import count_zeros

_FIRST_GRID = 4001  # frequencies, so close that the nearest to the mode is also the most singular
_NEWTON_ITERATIONS = 25  # from a start that needs more, a zero is far from the edge or found from another
_FARTHEST = 300.0  # in log |s|, beyond which a power would overflow


def counted_margins(matrix: np.ndarray, orders: np.ndarray, least: float) -> np.ndarray:
    """+`least`, the smallest modulus of an eigenvalue, for each unstable mode, and -`least` for the rest."""
    count = count_zeros(matrix[None], orders[None], np.array([least]), np.array([np.pi / 2]))
    return np.where(np.arange(len(matrix)) < count, least, -least) * np.isfinite(count)


def count_beyond_edge(matrix: np.ndarray, orders: np.ndarray) -> float:
    """How many modes are unstable, without those that lie on the edge."""
    least = abs(np.linalg.eigvals(matrix)).min(keepdims=True) + TOLERANCE.least_end
    return count_zeros(matrix[None], orders[None], least, np.array([np.pi / 2 - TOLERANCE.on_edge]))[0]


def _zeros_from(matrix: np.ndarray, orders: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Newton's method in w = log s from each start; NaN where it does not end on the principal sheet."""
    w = w.copy()
    found = np.full(len(w), complex(np.nan, np.nan))  # an imaginary part of 0 would be an unstable mode
    going = np.flatnonzero(np.isfinite(w))
    for _ in range(_NEWTON_ITERATIONS):
        going = going[(abs(w[going].real) < _FARTHEST) & (abs(w[going].imag) < np.pi)]
        if not len(going):
            break
        pencils = np.eye(len(matrix)) - matrix / np.exp(np.outer(w[going], orders))[:, :, None]
        exact = np.linalg.slogdet(pencils).sign == 0
        pencils[exact] = np.eye(len(matrix))
        with np.errstate(all="ignore"):
            step = np.where(exact, 0, 1 / (np.linalg.inv(pencils).diagonal(0, 1, 2) @ orders))
            w[going] -= step / np.maximum(1, abs(step))
        done = abs(step) < TOLERANCE.update
        found[going[done]] = w[going[done]]
        going = going[~done]
    return found


def moving_modes(matrices: np.ndarray, orders: np.ndarray, eigenvalues: np.ndarray) -> Modes:
    """The modes that can reach the edge. Each argument holds a point, and one a `lookahead` further on.

    A real mode passes 0 where an eigenvalue does. A complex one is sought from the edge itself, at the
    frequency of each eigenvalue, and its margin is its angle to the edge.
    """
    sizes = np.log(np.unique(abs(eigenvalues[0])))
    starts = np.outer(sizes, 1 / np.array([orders[0].min(), orders[0].max()])).ravel() + 0.5j * np.pi
    here = _zeros_from(matrices[0], orders[0], starts)
    here = here.real + 1j * abs(here.imag)
    repeated = np.tril(abs(here[:, None] - here) < TOLERANCE.same_point, -1).any(axis=1)
    here = here[~repeated & (here.imag > TOLERANCE.same_point)]
    angles = np.pi / 2 - abs(np.array([here, _zeros_from(matrices[1], orders[1], here)]).imag)
    real = eigenvalues[0].imag == 0
    nearest = abs(eigenvalues[0][real, None] - eigenvalues[1]).argmin(axis=1)
    both = np.hstack([angles, [eigenvalues[0][real].real, eigenvalues[1][nearest].real]])
    both = both[:, np.isfinite(both[1])]
    change = signed(both[1] - both[0], TOLERANCE.noise_of_own * abs(both[0]))
    return Modes(margins=both[0], speeds=change / TOLERANCE.lookahead)


def edge_frequency(matrix: np.ndarray, orders: np.ndarray, eigenvalues: np.ndarray) -> float | None:
    """The w at which diag((iw)^order) - J is singular, on ever finer grids of log w; None if it never is."""
    sizes = np.log([abs(eigenvalues).min() / 100 + TOLERANCE.least_end, abs(eigenvalues).max() * 100])
    bounds = np.outer(sizes, 1 / orders)
    grid = np.linspace(bounds.min(), bounds.max(), _FIRST_GRID)
    for _ in range(8):
        powers = np.exp(np.outer(grid + 0.5j * np.pi, orders))
        misses = abs(np.linalg.eigvals(matrix / powers[:, :, None]) - 1).min(axis=1)
        grid = grid[misses.argmin()] + (grid[1] - grid[0]) * np.linspace(-1, 1, 41)
    return float(np.exp(grid[20])) if misses.min() < TOLERANCE.on_edge else None
