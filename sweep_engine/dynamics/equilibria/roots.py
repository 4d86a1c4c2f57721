"""The roots that Newton's method has found, and which of them are copies of each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Rows
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE


class Roots(NamedTuple):
    """Roots of all samples in one list. Each array has roots as its last axis."""

    sample: np.ndarray
    x: np.ndarray  # (states, roots)
    nullity: np.ndarray  # of the equations on the root's own face
    pivot: np.ndarray  # the smallest of the scaled Jacobian: small near a multiple root
    weakest: np.ndarray  # (states, roots): the direction in which the equations change least

    def where(self, rows: Rows) -> Roots:
        chosen = np.arange(len(self.sample))[rows]
        return Roots(*(field.take(chosen, axis=-1) for field in self))

    @property
    def error(self) -> np.ndarray:
        """How far, relative to each state, rounding may have moved a root."""
        return np.minimum(TOLERANCE.residual_noise / self.pivot, TOLERANCE.largest_error)


def joined(parts: Sequence[Roots]) -> Roots:
    return Roots(*(np.concatenate(fields, -1) for fields in zip(*parts)))


def distinct(roots: Roots, group: np.ndarray) -> np.ndarray:
    """The index of the first copy of each root within each group."""
    alive = np.argsort(group, kind="stable")
    kept = [np.zeros(0, int)]
    reach = TOLERANCE.same_root + roots.error
    while len(alive):
        leads = np.diff(group[alive], prepend=-1) != 0
        kept.append(alive[leads])
        others = alive[~leads]
        leader = kept[-1][np.cumsum(leads)[~leads] - 1]
        a = roots.x.take(others, axis=1)
        b = roots.x.take(leader, axis=1)
        alive = others[(abs(a - b) > (reach[others] + reach[leader]) * abs(b)).any(0)]
    return np.sort(np.concatenate(kept))
