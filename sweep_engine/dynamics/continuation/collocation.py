"""Periodic orbits as piecewise polynomials, by Gauss collocation of degree 4 on an adaptive mesh.

An orbit x(s), 0 <= s < 1, solves x' = T g(x). It is held as its values at DEGREE equally spaced nodes in
each interval of the mesh. The method and the mesh rule are those of de Boor, as used in AUTO.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from sweep_engine.dynamics.continuation.curve import Lost
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE

DEGREE = 4
FEWEST_INTERVALS = 24
MOST_INTERVALS = 320

_NODES = np.linspace(0, 1, DEGREE + 1)
_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(DEGREE)
GAUSS = (_ROOTS + 1) / 2
GAUSS_WEIGHTS = _WEIGHTS / 2
AT_GAUSS = np.vander(GAUSS, DEGREE + 1, increasing=True) @ _COEFFICIENTS
SLOPE_AT_GAUSS = (np.vander(GAUSS, increasing=True) * np.arange(1, DEGREE + 1)) @ _COEFFICIENTS[1:]


def places(mesh: np.ndarray, within: np.ndarray = _NODES[:-1]) -> np.ndarray:
    """The nodes, or other points given as shares of each interval."""
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * within).ravel()


def pieces(x: np.ndarray) -> np.ndarray:
    """Nodes by interval, each with the first node of the next."""
    grouped = x.reshape(-1, DEGREE, x.shape[-1])
    return np.concatenate([grouped, np.roll(grouped[:, :1], -1, axis=0)], axis=1)


def interpolate(mesh: np.ndarray, x: np.ndarray, s: np.ndarray) -> np.ndarray:
    s = s % 1
    j = np.minimum(np.searchsorted(mesh, s, side="right"), len(mesh) - 1) - 1
    basis = np.vander((s - mesh[j]) / np.diff(mesh)[j], DEGREE + 1, increasing=True) @ _COEFFICIENTS
    return np.einsum("sk,skn->sn", basis, pieces(x)[j])


def maxima(mesh: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The largest value of each state: on a fine grid, then on a finer one around the best point."""
    s = places(mesh, np.arange(12) / 12)
    best = interpolate(mesh, x, s).argmax(axis=0)
    around = np.concatenate([[s[-1] - 1], s, [1]])
    fine = np.linspace(around[best], around[best + 2], 129, axis=1)
    return np.array([interpolate(mesh, x[:, [i]], grid).max() for i, grid in enumerate(fine)])


def better_mesh(mesh: np.ndarray, x: np.ndarray, slack: float) -> np.ndarray | None:
    """A mesh that spreads the error evenly, or None if no interval holds `slack` times its share."""
    h = np.diff(mesh)
    highest = np.diff(pieces(x), DEGREE, axis=1)[:, 0] * (DEGREE / h[:, None]) ** DEGREE
    jumps = abs(np.roll(highest, -1, axis=0) - highest).max(axis=1) * 2 / (h + np.roll(h, -1))
    density = ((jumps + np.roll(jumps, 1)) / 2) ** (1 / (DEGREE + 1))
    shares = h * (density + 0.15 * (density @ h))
    wanted = int(np.clip(shares.sum() / 0.2, FEWEST_INTERVALS, MOST_INTERVALS))
    if shares.max() * wanted < slack * shares.sum() and len(h) < 2 * wanted:
        return None
    total = np.concatenate([[0], np.cumsum(shares)])
    return np.interp(np.linspace(0, total[-1], wanted + 1), total, mesh)


def condense(steps: np.ndarray, jacobians: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
    """Each interval's later nodes in terms of its first node, and of further columns of its equations.

    `steps` is T times each interval's length, and `jacobians` has the shape (intervals, DEGREE, n, n).
    """
    count = len(steps)
    n = jacobians.shape[-1]
    blocks = np.einsum("ck,ab->cakb", SLOPE_AT_GAUSS, np.eye(n)) - (
        (steps[:, None, None, None] * jacobians)[:, :, :, None, :] * AT_GAUSS[:, None, :, None]
    )
    blocks = blocks.reshape(count, DEGREE * n, -1)
    sides = blocks[:, :, :n]
    if columns is not None:
        sides = np.concatenate([sides, columns.reshape(count, DEGREE * n, -1)], axis=2)
    try:
        return -np.linalg.solve(blocks[:, :, n:], sides).reshape(count, DEGREE, n, -1)
    except np.linalg.LinAlgError:
        raise Lost("the collocation equations are singular") from None


def solve_periodic(condensed: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """Newton's update and the tangent, as two rows over the nodes and two more unknowns.

    The columns of `condensed` are the first node, the two unknowns and the residual. The update is
    normal to both rows of `borders`; the tangent is normal to the first and has product 1 with the second.
    """
    count, _, n, _ = condensed.shape
    size = count * n
    inner = condensed[:, :-1]
    transfer = condensed[:, -1]
    on_nodes = borders[:, :-2].reshape(2, count, DEGREE, n)
    through = np.einsum("rjka,jkab->rjb", on_nodes[:, :, 1:], inner)
    first = (on_nodes[:, :, 0] + through[..., :n]).reshape(2, size)
    last_rows = np.hstack([first, borders[:, -2:] + through[..., n:-1].sum(axis=1)])
    index = np.arange(size).reshape(count, n)
    extra = size + np.arange(2)
    entries = [
        np.broadcast_arrays(transfer[..., :n], index[:, :, None], index[:, None, :]),
        np.broadcast_arrays(transfer[..., n:-1], index[:, :, None], extra),
        np.broadcast_arrays(-1.0, index, np.roll(index, -1, axis=0)),
        np.broadcast_arrays(last_rows, extra[:, None], np.arange(size + 2)),
    ]
    data, rows, columns = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*entries))
    sides = np.zeros((size + 2, 2))
    sides[:size, 0] = -transfer[..., -1].ravel()
    sides[size:, 0] = -through[..., -1].sum(1)
    sides[-1, 1] = 1
    try:
        x = splu(csc_array((data, (rows, columns))), diag_pivot_thresh=0.1).solve(sides).T
    except RuntimeError:
        raise Lost("the collocation equations are singular") from None
    starts = x[:, :size].reshape(2, count, n)
    shared = np.broadcast_to(np.hstack([x[:, size:], [[1], [0]]])[:, None], (2, count, 3))
    rest = np.einsum("jkab,rjb->rjka", inner, np.concatenate([starts, shared], axis=2))
    return np.hstack([np.concatenate([starts[:, :, None], rest], axis=2).reshape(2, -1), x[:, size:]])


def log_multipliers(transfers: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The complex logarithms of the Floquet multipliers other than the trivial 1.

    Each interval's transfer matrix is taken across the flow, which removes the trivial multiplier before
    any product is formed. All are NaN if the matrices fail to carry the flow into itself.
    """
    frames = np.linalg.qr(flow[:, :, None], mode="complete").Q
    turned = np.roll(frames, -1, axis=0).transpose(0, 2, 1) @ transfers @ frames
    if not (np.linalg.norm(turned[:, 1:, 0], axis=1) < TOLERANCE.flow_leak * abs(turned[:, 0, 0])).all():
        return np.full(flow.shape[1] - 1, complex(np.nan, np.nan))
    factors = turned[:, 1:, 1:]
    log_size = 0.0
    while len(factors) > 1:
        pairs = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:pairs:2] @ factors[:pairs:2], factors[pairs:]])
        sizes = abs(factors).max(axis=(1, 2), keepdims=True) + TOLERANCE.tiny
        factors = factors / sizes
        log_size = log_size + np.log(sizes).sum()
    return np.log(np.linalg.eigvals(factors[0]).astype(complex) + TOLERANCE.tiny) + log_size
