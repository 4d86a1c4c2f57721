"""Conservation laws and counters, read from a sample's own rates and Jacobians at scattered states."""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog

_NULL = 1e-12  # a singular value below this share of the largest is rounding error
_ROUND = 1e-11  # a weight this near a whole number is that number, so that S + I + R is exact


def conservation_laws(f: np.ndarray, J: np.ndarray) -> np.ndarray:
    """The rows w with w f = 0 and w J = 0 at every point, each with a 1 where the others have 0."""
    n = f.shape[1]
    columns = np.vstack([f, *J.swapaxes(1, 2)])
    columns = columns[np.isfinite(columns).all(1) & columns.any(1)]
    if not len(columns):
        return np.eye(n)
    _, singular, right = np.linalg.svd(np.linalg.qr(columns / abs(columns).max(1, keepdims=True), "r"))
    laws = right[np.count_nonzero(singular > _NULL * singular[0]) :]
    if not len(laws):
        return laws
    pivots = qr(laws, pivoting=True)[2][: len(laws)]
    laws = np.linalg.solve(laws[:, pivots], laws)
    return np.where(abs(laws - laws.round()) < _ROUND, laws.round(), laws)


def _is_bounded(state: int, laws: np.ndarray) -> bool:
    """Whether some combination of the laws holds the state, and has no negative weight."""
    holding = laws[laws[:, state] != 0]
    if not len(holding) or (holding >= 0).all(1).any():
        return bool(len(holding))
    least = np.eye(laws.shape[1])[state]
    return bool(linprog(np.zeros(len(laws)), A_ub=-laws.T, b_ub=-least, bounds=(None, None)).success)


def counters(J: np.ndarray, laws: np.ndarray) -> list[int]:
    """The states that no rate reads and no total bounds, such as cumulative cases."""
    unread = np.flatnonzero(~np.nan_to_num(J).any((0, 1)))
    return [int(state) for state in unread if not _is_bounded(int(state), laws)]
