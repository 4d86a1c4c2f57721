"""Finds the roots of a system for many samples: Newton's method from many starts on each face."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.backends import Backend
from sweep_engine.dynamics.algebra import is_rational
from sweep_engine.dynamics.artefacts import artefacts
from sweep_engine.dynamics.faces import Faces
from sweep_engine.dynamics.laws import conservation_laws
from sweep_engine.dynamics.system import System, Values, table, take

QUICK, THOROUGH = 12, 384  # starts on each face
_OVERSHOOTS = np.array([-1.5, -0.05, 0.05, 1.5])
_MAX_RESTARTS = 6
_CROWD = 200  # roots on one face, beyond which no more neighbours are sought


class Roots(NamedTuple):
    """Roots of all samples in one list. Each array has roots as its last axis."""

    sample: np.ndarray
    x: np.ndarray
    nullity: np.ndarray  # of the equations on the root's own face
    pivot: np.ndarray
    weakest: np.ndarray

    def where(self, rows: Any) -> Roots:
        return Roots(*(field[..., rows] for field in self))

    @property
    def error(self) -> np.ndarray:
        """How far, relative to each state, rounding may have moved a root."""
        return np.minimum(2e-14 / self.pivot, 1e-3)


def _joined(parts: Sequence[Roots]) -> Roots:
    return Roots(*(np.concatenate(fields, -1) for fields in zip(*parts)))


def _distinct(roots: Roots, group: np.ndarray) -> np.ndarray:
    """The index of the first copy of each root within each group."""
    alive, kept = np.argsort(group, kind="stable"), [np.zeros(0, int)]
    reach = 1e-9 + roots.error
    while len(alive):
        leads = np.diff(group[alive], prepend=-1) != 0
        kept.append(alive[leads])
        others = alive[~leads]
        leader = kept[-1][np.cumsum(leads)[~leads] - 1]
        a, b = roots.x[:, others], roots.x[:, leader]
        alive = others[(abs(a - b) > (reach[others] + reach[leader]) * abs(b)).any(0)]
    return np.sort(np.concatenate(kept))


@functools.lru_cache(maxsize=64)
def _scatter(n: int, starts: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """A Latin hypercube of (states, starts), and the signs. Every third start has states of one size."""
    rng = np.random.default_rng(1)
    heights = (rng.permuted(np.tile(np.arange(starts), (n, 1)), axis=1) + rng.random((n, starts))) / starts
    level = len(heights[0, ::3])
    heights[:, ::3] = (np.arange(level) + 0.5) / level + 0.1 * (heights[:, ::3] - 0.5)
    heights[:, QUICK::2] = 4 * heights[:, QUICK::2] - 1.5
    signs = rng.choice([-1.0, 1.0], (n, starts)) if signed else np.ones((n, starts))
    signs[:, 1::2] = -signs[:, :-1:2] if signed else 1
    return heights, signs


class Search:
    """One system at the values of `count` samples."""

    def __init__(self, system: System, values: Values, count: int, backend: Backend) -> None:
        self.system, self.values, self.count, self.backend = system, values, count, backend
        self.laws = conservation_laws(system)
        self.weights = self.laws.weights(values, count)
        self.totals = self.laws.totals(self.weights, values, count)
        self.initial = table(system.starts, values, count)

    def newton(self, sample: np.ndarray, start: np.ndarray, *, logarithmic: bool = True) -> dict[str, Any]:
        system, laws = self.system, len(self.laws)

        def build() -> Any:
            from sweep_engine.dynamics.newton import newton

            return newton(system, laws, logarithmic=logarithmic)

        weights = self.weights.reshape(-1, self.weights.shape[-1])
        extra = [
            *start,
            *(weights[:, sample] if self.laws.varying else weights[:, 0]),
            *self.totals[:, sample],
        ]
        key = ("newton", laws, logarithmic)
        return system.run(key, build, take(self.values, sample), extra, len(sample), self.backend)

    def jacobians(self, sample: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(roots, states, states)"""

        def build() -> Any:
            from sweep_engine.dynamics.newton import linearisation

            return linearisation(self.system)

        out = self.system.run(
            "jacobian", build, take(self.values, sample), list(x), len(sample), self.backend
        )
        return out["columns"].T

    def _solve(self, sample: np.ndarray, start: np.ndarray) -> tuple[Roots, np.ndarray]:
        out = self.newton(sample, start)
        found = np.flatnonzero(out["found"])
        return Roots(sample, out["x"], out["nullity"], out["pivot"], out["weakest"]).where(found), found

    def _artefacts(self, roots: Roots) -> np.ndarray:
        singular = (roots.nullity > 0) | (roots.pivot < 1e-10)
        return artefacts(self.system, roots.x, take(self.values, roots.sample), singular)

    def _starts(self, masks: np.ndarray, starts: int) -> np.ndarray:
        """(states, samples, faces, starts). The first on each face is the initial state."""
        size = abs(self.initial)
        largest = np.where(size.any(0), size.max(0), 1.0)
        low, high = np.log(np.where(size > 0, size, largest).min(0) / 100), np.log(largest * 30)
        heights, signs = _scatter(len(size), starts - 1, not self.system.model.nonnegative)
        points = np.exp(low[:, None] + (high - low)[:, None] * heights[:, None]) * signs[:, None]
        first = size if self.system.model.nonnegative else self.initial
        return np.concatenate([first[..., None], points], -1)[:, :, None] * masks.T[:, None, :, None]

    def _crossing(self, sample: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which starts plain Newton brings to a root, and where, with its rounding errors about 0 removed."""
        out = self.newton(sample, start, logarithmic=False)
        x = np.where(abs(out["x"]) < 1e-11 * abs(start), 0.0, out["x"])
        usable = (out["found"] > 0) & ((x >= 0).all(0) | (not self.system.model.nonnegative))
        return np.flatnonzero(usable), x[:, usable]

    def roots(self, faces: Faces, starts: int) -> Roots:
        system = self.system
        rational = not system.opaque and is_rational(system.rates, system.states)
        start = self._starts(faces.masks, starts).reshape(len(system.states), -1)
        group = np.arange(start.shape[1]) // starts
        per_sample = max(len(faces.masks), 1)
        if not (rational and system.model.nonnegative and faces.complete):
            rows, more = self._crossing(group // per_sample, start)
            start, group = np.hstack([start, more]), np.concatenate([group, group[rows]])
        roots, rows = self._solve(group // per_sample, start)
        group, known = group[rows], 0
        for turn in range(_MAX_RESTARTS + 1):
            kept = _distinct(roots, group)
            kept = kept[~self._artefacts(roots.where(kept))]
            roots, group = roots.where(kept), group[kept]
            few = np.bincount(group)[group] < _CROWD
            fresh = np.flatnonzero((kept >= known) & (roots.nullity == 0) & roots.x.any(0) & few)
            if not len(fresh) or turn == _MAX_RESTARTS:
                break
            # A root's closest neighbour lies along its weakest direction, and draws any start past halfway.
            known, seeds = len(kept), roots.where(fresh)
            start = seeds.x[..., None] * np.exp(seeds.weakest[..., None] * _OVERSHOOTS)
            origin = np.repeat(fresh, len(_OVERSHOOTS))
            more_roots, rows = self._solve(roots.sample[origin], start.reshape(len(start), -1))
            roots, group = _joined([roots, more_roots]), np.concatenate([group, group[origin[rows]]])
        return roots.where(_distinct(roots, roots.sample)) if per_sample > 1 else roots
