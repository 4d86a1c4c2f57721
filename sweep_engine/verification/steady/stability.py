"""The eigenvalues of equilibria, by LAPACK, and Matignon's criterion: stable if all |arg| > order*pi/2."""

from typing import NamedTuple

import numpy as np

from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.steady.system import System

_NOISE = 1e-12  # of the largest eigenvalue: one nearer than this to the edge may be on the wrong side
_SHAKE = 1e-14  # relative, and some fifty roundings
_SHAKES = 3  # one may by chance move nothing
_CAUTION = 10  # times the largest shift
_CALL_COST = 150.0
_ELEMENT_COST = 0.4


class Spectra(NamedTuple):
    """Of several equilibria. The zeros that conservation laws add are left out."""

    eigenvalues: np.ndarray  # (points, eigenvalues); 0 where there is no Jacobian
    noise: np.ndarray  # the rounding error of each
    order: np.ndarray  # the largest
    mixed: np.ndarray  # whether the orders differ, and the eigenvalues therefore decide nothing
    cooperative: np.ndarray  # no state lowers another's rate, and then the orders do not matter

    @property
    def margins(self) -> np.ndarray:
        """The angle by which each eigenvalue lies on the stable side."""
        return abs(np.angle(self.eigenvalues)) - self.order[:, None] * np.pi / 2

    @property
    def _distances(self) -> np.ndarray:
        """From the edge, in units of rounding error; positive on the stable side."""
        return abs(self.eigenvalues) * np.sin(self.margins.clip(-np.pi / 2, np.pi / 2)) / self.noise

    @property
    def stable(self) -> np.ndarray:
        return np.all(self._distances > 1, axis=1)

    @property
    def unstable(self) -> np.ndarray:
        return np.any(self._distances < -1, axis=1)

    @property
    def hyperbolic(self) -> np.ndarray:
        return np.all(abs(self._distances) > 1, axis=1)

    @property
    def singular(self) -> np.ndarray:
        return np.any(abs(self.eigenvalues) <= self.noise, axis=1)

    @property
    def growing(self) -> np.ndarray:
        """How many eigenvalues lie on the unstable side."""
        return (self.margins < 0).sum(1)

    @property
    def alpha_star(self) -> np.ndarray:
        return abs(np.angle(self.eigenvalues)).min(1, initial=np.pi) / (np.pi / 2)


def require_one_order(mixed: np.ndarray) -> None:
    if mixed.any():
        raise CannotCheck("the check has no test of stability for mixed Caputo orders")


def _within_totals(system: System, x: np.ndarray, J: np.ndarray) -> np.ndarray:
    """The Jacobian once each law has eliminated one state."""
    pivots, weights = system.pivoted_laws(x)
    J = J - np.take_along_axis(J, pivots[:, None], 2) @ weights
    kept = np.ones(x.shape, bool)
    np.put_along_axis(kept, pivots, False, 1)
    n = x.shape[1] - len(system.laws)
    return J[kept[:, None] & kept[..., None]].reshape(len(x), n, n)


def _eigenvalues(system: System, x: np.ndarray, J: np.ndarray) -> np.ndarray:
    system.problem.work.add(_CALL_COST + _ELEMENT_COST * J.size)
    J = np.where(np.isfinite(J).all((1, 2), keepdims=True), J, 0)
    return np.linalg.eigvals(_within_totals(system, x, J) if len(system.laws) else J) + 0j


def _measured_noise(system: System, x: np.ndarray, p: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """How far each eigenvalue moves when the state and the Jacobian are shaken by more than rounding does."""
    shifts = np.zeros(eigenvalues.shape)
    for _ in range(_SHAKES):
        J = system.rates(x * system.random.normal(1, _SHAKE, x.shape), p)[1]
        moved = _eigenvalues(system, x, J * system.random.normal(1, _SHAKE, J.shape))
        shifts = np.maximum(shifts, abs(eigenvalues[..., None] - moved[:, None]).min(2))
    return _CAUTION * shifts


def spectra(system: System, x: np.ndarray, p: np.ndarray) -> Spectra:
    """With very unequal rates, slow eigenvalues are often far better than the bound, so that is measured."""
    J = system.rates(x, p)[1]
    eigenvalues = _eigenvalues(system, x, J)
    size = abs(eigenvalues)
    least = np.maximum(_NOISE * size, np.finfo(float).tiny)
    orders = system.orders(p)
    found = Spectra(
        eigenvalues=eigenvalues,
        noise=np.maximum(least, _NOISE * size.max(1, keepdims=True, initial=0)),
        order=orders.max(1),
        mixed=orders.min(1) < orders.max(1),
        cooperative=np.asarray(((J >= 0) | np.eye(x.shape[1], dtype=bool)).all((1, 2))),
    )
    if len(rows := np.flatnonzero(~found.hyperbolic & size.all(1))):
        measured = _measured_noise(system, x[rows], p[rows], eigenvalues[rows])
        found.noise[rows] = np.maximum(least[rows], measured)
    return found
