"""Whether an equilibrium with one zero eigenvalue attracts, as x = 0 does under x' = -x^2 for x >= 0.

The other directions contract, so the flow on the centre manifold decides. It is read at a point a little way
along the null direction, on each side that is feasible, as near as rounding allows.
"""

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.sweep import Steady
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE

_DISTANCES = 10.0 ** np.arange(-12, -1)  # as shares of the largest state
_CORRECTIONS = 3  # each makes the point's place on the manifold one order better


def _null_vector(J: np.ndarray) -> np.ndarray:
    vector = np.linalg.svd(J)[2][:, -1]
    return np.where(abs(vector) < TOLERANCE.null_direction, 0.0, vector).T


def _returns(system: AutonomousSystem, batch: Batch, x: np.ndarray, J: np.ndarray) -> np.ndarray:
    right = _null_vector(J)
    left = _null_vector(J.mT)
    overlap = (left * right).sum(0)
    simple = abs(overlap) > TOLERANCE.free_state
    left = left / np.where(simple, overlap, 1.0)
    rate = abs(J).max((1, 2), initial=1.0)[:, None, None]
    across = np.linalg.pinv(J + rate * right.T[:, :, None] * left.T[:, None, :])
    size = np.where(x.any(0), abs(x).max(0), 1.0)
    returns = simple
    for side in (1, -1):
        verdict = np.zeros(len(J))
        for distance in _DISTANCES:
            y = x + side * distance * size * right
            for _ in range(_CORRECTIONS):
                f = system.rhs(y, batch.values)
                y = y - np.einsum("rij,jr->ir", across, f - right * (left * f).sum(0))
            f, terms = system.rates_and_sizes(y, batch.values)
            drift = side * (left * f).sum(0)
            clear = abs(drift) > TOLERANCE.counting * (abs(left) * terms).sum(0)
            verdict = np.where((verdict == 0) & clear, np.sign(drift), verdict)
        outside = ((x == 0) & (side * right < 0)).any(0) & system.outline.nonnegative
        returns = returns & (outside | (verdict < 0))
    return returns


def attracting(system: AutonomousSystem, batch: Batch, found: Steady) -> np.ndarray:
    """The equilibria that are stable, or attract although they are not hyperbolic."""
    zeros = (found.eigenvalues == 0).sum(0)
    contracting = (found.eigenvalues.real < 0).sum(0) + zeros == len(found.eigenvalues)
    only_held = found.neutral == len(system.held)  # a law or a continuum would be a second null direction
    rows = np.flatnonzero((zeros == found.neutral + 1) & contracting & only_held)
    attracts = found.stable.copy()
    if len(rows):
        x = found.state[system.places][:, rows]
        own = batch.take(found.sample[rows])
        with np.errstate(all="ignore"):
            attracts[rows] = _returns(system, own, x, Search(system, own).jacobians(np.arange(len(rows)), x))
    return attracts
