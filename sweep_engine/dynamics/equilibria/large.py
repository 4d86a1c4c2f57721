"""The search for models of many states, whose kernels would take minutes to compile and to run.

It follows the flow on the host, with implicit steps that grow until they are Newton's. So it finds what
attracts within each face, such as the disease-free and the endemic state, but few saddles.
"""

import logging

import numpy as np

from sweep_engine.dynamics.equilibria.faces import Faces
from sweep_engine.dynamics.equilibria.roots import Roots, distinct
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.starts import filled, on_faces
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE

_log = logging.getLogger(__name__)

MOST_STATES = 64  # of a model that gets the full search
MOST_FACES = 8
NOT_SEARCHED = (
    f"a model of more than {MOST_STATES} states is searched only along its flow, from a few starts on up to "
    f"{MOST_FACES} faces (sets of non-zero states). Saddles and far attractors were not sought"
)

_STARTS = 3
_MAX_ITERATIONS = 250
_AIM = 1.0  # the change of log x that a step aims at


def is_large(system: AutonomousSystem) -> bool:
    return len(system.states) > MOST_STATES and system.outline.nonnegative and not system.opaque


def few_faces(faces: Faces) -> Faces:
    """The emptiest and the fullest."""
    if len(faces.masks) <= MOST_FACES:
        return faces
    ranking = np.argsort(faces.masks.sum(1), kind="stable")
    return Faces(faces.masks[np.r_[ranking[: MOST_FACES // 2], ranking[-MOST_FACES // 2 :]]], False)


class LargeSearch(Search):
    def _step(
        self, sample: np.ndarray, x: np.ndarray, inverse_step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """An implicit Euler step in log x, and the misfit before it."""
        f, size = (part.T for part in self.system.rates_and_sizes(x, self.batch.take(sample).values))
        absent = x.T == 0
        misfit = np.where(size > 0, abs(f) / size, 0.0).max(1)
        matrix = np.where(absent[:, None, :], 0.0, -self.jacobians(sample, x) * x.T[:, None, :])
        inertia = inverse_step[:, None] * x.T
        diagonal = np.arange(len(x))
        matrix[:, diagonal, diagonal] += inertia + f + absent
        scale = 1 / (inertia + size + absent)
        matrix *= scale[..., None]
        side = np.where(absent, 0.0, f * scale)
        for law, total in zip(self.weights_of(sample), self.totals[:, sample]):
            parts = (law * x).T
            extent = abs(parts).sum(1) + TOLERANCE.tiny
            matrix = np.concatenate([matrix, (parts / extent[:, None])[:, None]], axis=1)
            side = np.c_[side, (total - parts.sum(1)) / extent]
        q, r = np.linalg.qr(np.nan_to_num(matrix))
        r[:, diagonal, diagonal] += TOLERANCE.tiny
        return np.linalg.solve(r, q.mT @ side[..., None])[..., 0].T, misfit

    def _settled(self, sample: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the flow leads, and which of those points are roots."""
        x = start.copy()
        sizes = self.system.at(self.system.magnitudes, x, self.batch.take(sample).values)
        inverse_step = np.where(x > 0, sizes / x, 0.0).max(0)
        found = np.zeros(len(sample), bool)
        rows = np.arange(len(sample))
        for iteration in range(_MAX_ITERATIONS):
            if not len(rows):
                break
            _log.info(
                "step %d along the flow; %d of %d starts have come to rest",
                iteration,
                found.sum(),
                len(found),
            )
            step, misfit = self._step(sample[rows], x[:, rows], inverse_step[rows])
            length = abs(step).max(0)
            moved = x[:, rows] * np.exp(np.where(length < 2 * _AIM, step, 0.0))
            x[:, rows] = np.where(moved < TOLERANCE.died_out * start[:, rows], 0.0, moved)
            inverse_step[rows] *= np.clip(length / _AIM, 0.25, 4.0)
            found[rows] = (misfit < TOLERANCE.root_misfit) & (length < TOLERANCE.last_step)
            rows = rows[~found[rows] & np.isfinite(length)]
        return x, found

    def roots(self, faces: Faces) -> Roots:
        start = on_faces(self.initial, faces.masks, _STARTS, nonnegative=True)
        present = np.broadcast_to(faces.masks.T[:, None, :, None], start.shape).reshape(len(start), -1)
        sample = np.arange(present.shape[1]) // (len(faces.masks) * _STARTS)
        with np.errstate(all="ignore"):
            x, found = self._settled(sample, filled(start.reshape(present.shape), present))
        pivot = np.full(len(sample), TOLERANCE.multiple_root_pivot)
        roots = Roots(sample=sample, x=x, nullity=0 * pivot, pivot=pivot, weakest=0 * x).where(found)
        return roots.where(distinct(roots, roots.sample))
