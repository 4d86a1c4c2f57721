"""Finds the roots of a system for many samples: Newton's method from many starts on each face."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.backends import Backend
from sweep_engine.dynamics.equilibria.faces import Faces
from sweep_engine.dynamics.equilibria.false_roots import artefacts
from sweep_engine.dynamics.equilibria.laws import conservation_laws
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Values, tabulate, take
from sweep_engine.expressions.algebra import ZERO, fold, has_remainder, is_rational

QUICK = 12
THOROUGH = 384  # starts on each face
_OVERSHOOTS = np.array([-1.5, -0.05, 0.05, 1.5])
_PATIENCE = 3  # setbacks after which a sweep gives up a start; one that will converge seldom has any
_LEADS = np.array([12.0, 0, 0, 0, 12, 0])  # steps along the flow, for each start in turn
_SMALL = 10  # states, up to which a second kernel is quickly compiled
_MAX_RESTARTS = 6
_MORE = 24  # starts on a face with several roots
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
    alive = np.argsort(group, kind="stable")
    kept = [np.zeros(0, int)]
    reach = 1e-9 + roots.error
    while len(alive):
        leads = np.diff(group[alive], prepend=-1) != 0
        kept.append(alive[leads])
        others = alive[~leads]
        leader = kept[-1][np.cumsum(leads)[~leads] - 1]
        a = roots.x[:, others]
        b = roots.x[:, leader]
        alive = others[(abs(a - b) > (reach[others] + reach[leader]) * abs(b)).any(0)]
    return np.sort(np.concatenate(kept))


@functools.lru_cache(maxsize=64)
def _scatter(n: int, starts: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """A Latin hypercube of (states, starts), and the signs. Every third start has states of one size."""
    rng = np.random.default_rng(1)
    heights = (rng.permuted(np.tile(np.arange(starts), (n, 1)), axis=1) + rng.random((n, starts))) / starts
    level = len(heights[0, ::3])
    heights[:, ::3] = (np.arange(level) + 0.5) / level + 0.1 * (heights[:, ::3] - 0.5)
    heights[:, 1] = 1.5 + 0.1 * heights[:, 1]  # from far above, Newton's method reaches the largest root
    heights[:, QUICK::2] = 4 * heights[:, QUICK::2] - 1.5
    signs = rng.choice([-1.0, 1.0], (n, starts)) if signed else np.ones((n, starts))
    signs[:, 1::2] = -signs[:, :-1:2] if signed else 1
    return heights, signs


@functools.lru_cache(maxsize=512)
def _restricted(system: AutonomousSystem, mask: tuple[bool, ...]) -> AutonomousSystem | None:
    """The smaller system on a face that the flow never leaves, where no conserved total ties the two."""
    zeros = {state: ZERO for state, present in zip(system.states, mask) if not present}
    if system.opaque or not zeros or not any(mask) or len(conservation_laws(system)):
        return None
    leaving = fold([rate for rate, present in zip(system.rates, mask) if not present], zeros)
    face = system.holding(zeros)
    return face if set(leaving) == {ZERO} and not len(conservation_laws(face)) else None


@functools.lru_cache(maxsize=512)
def _suits_logarithms(system: AutonomousSystem) -> bool:
    """Otherwise plain Newton's method is tried from every start too."""
    rates = system.rates
    states = system.states
    positive = system.model.nonnegative and not system.opaque
    return positive and is_rational(rates, states) and not has_remainder(rates, states, ("mul", "pow"))


@functools.lru_cache(maxsize=512)
def quick_starts(system: AutonomousSystem) -> int:
    """More for states of either sign, and for powers of a remainder, whose roots have small basins."""
    hard = not system.model.nonnegative or has_remainder(system.rates, system.states, ("pow",))
    return QUICK * (3 if hard else 1)


def _neighbours(roots: Roots, group: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Starts around the fresh roots, and the root that each comes from.

    A root's closest neighbour lies along its weakest direction, and draws any start past halfway. Between
    two roots of one face there is often a saddle.
    """
    around = roots.x[:, fresh, None] * np.exp(roots.weakest[:, fresh, None] * _OVERSHOOTS)
    order = np.lexsort([roots.x.sum(0), group]) if np.bincount(group).max() > 1 else np.zeros(0, int)
    a = order[:-1]
    b = order[1:]
    pairs = (group[a] == group[b]) & (np.isin(a, fresh) | np.isin(b, fresh))
    one = roots.x[:, a[pairs]]
    other = roots.x[:, b[pairs]]
    between = [(one + other) / 2, np.sign(one) * np.sqrt(abs(one * other))]
    origin = np.concatenate([np.repeat(fresh, len(_OVERSHOOTS)), a[pairs], a[pairs]])
    return np.hstack([around.reshape(len(around), -1), *between]), origin


def _among_several(roots: Roots, group: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """More starts on each face that has several roots and a fresh one, and the root that each comes from.

    Such a face often has more, as a switch has one for each state that wins. The starts fill a box around
    the known roots. Every other one has the same range for all states, as their roles may be exchanged.
    """
    sizes = abs(roots.x)
    n = len(roots.x)
    several = (np.bincount(group)[group[fresh]] > 1) & ((sizes[:, fresh] > 0).sum(0) > 1)
    groups, first = np.unique(group[fresh[several]], return_index=True)
    origin = fresh[several][first]
    members = np.flatnonzero(np.isin(group, groups))
    logs = np.log(np.where(sizes > 0, sizes, np.nan)[:, members].T)
    places = np.searchsorted(groups, group[members])
    low, high = np.full((2, len(groups), n), np.nan)
    np.fmin.at(low, places, logs)
    np.fmax.at(high, places, logs)
    shared = np.arange(_MORE) % 2 == 1
    low, high = (
        np.where(shared, pick.reduce(ends, axis=1)[:, None], ends.T[..., None])
        for pick, ends in ((np.fmin, low), (np.fmax, high))
    )
    heights = np.random.default_rng(2).permuted(np.tile(np.linspace(0, 1, _MORE), (n, 1)), axis=1)
    points = np.nan_to_num(np.exp(low - 1 + (high - low + 2) * heights[:, None]))
    return (points * np.sign(roots.x[:, origin, None])).reshape(n, -1), np.repeat(origin, _MORE)


class Search:
    """One system at the values of `count` samples."""

    def __init__(
        self,
        system: AutonomousSystem,
        values: Values,
        count: int,
        backend: Backend,
        *,
        thorough: bool = False,
    ) -> None:
        self.thorough = thorough
        self.system = system
        self.values = values
        self.count = count
        self.backend = backend
        self.laws = conservation_laws(system)
        self.weights = self.laws.weights(values, count)
        self.totals = self.laws.totals(self.weights, values, count)
        self.initial = tabulate(system.starts, values, count)

    def newton(
        self, sample: np.ndarray, start: np.ndarray, *, logarithmic: bool = True, lead: Any = 0
    ) -> dict[str, Any]:
        system = self.system
        laws = len(self.laws)

        def build() -> Any:
            from sweep_engine.dynamics.equilibria.newton_kernel import newton

            return newton(system, laws, logarithmic=logarithmic)

        weights = self.weights.reshape(-1, self.weights.shape[-1])
        extra = [
            np.inf if self.thorough else _PATIENCE,
            lead,
            *start,
            *(weights[:, sample] if self.laws.varying else weights[:, 0]),
            *self.totals[:, sample],
        ]
        key = ("newton", laws, logarithmic)
        return system.run(key, build, take(self.values, sample), extra, len(sample), self.backend)

    def jacobians(self, sample: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(roots, states, states)"""

        def build() -> Any:
            from sweep_engine.dynamics.equilibria.newton_kernel import linearisation

            return linearisation(self.system)

        out = self.system.run(
            "jacobian", build, take(self.values, sample), list(x), len(sample), self.backend
        )
        return out["columns"].T

    def _solve(self, sample: np.ndarray, start: np.ndarray, lead: Any = 0) -> tuple[Roots, np.ndarray]:
        out = self.newton(sample, start, lead=lead)
        found = np.flatnonzero(out["found"])
        return Roots(sample, out["x"], out["nullity"], out["pivot"], out["weakest"]).where(found), found

    def _artefacts(self, roots: Roots) -> np.ndarray:
        singular = (roots.nullity > 0) | (roots.pivot < 1e-10)
        return artefacts(self.system, roots.x, take(self.values, roots.sample), singular)

    def _starts(self, masks: np.ndarray, starts: int) -> np.ndarray:
        """(states, samples, faces, starts). The first on each face is the initial state."""
        size = abs(self.initial)
        largest = np.where(size.any(0), size.max(0), 1.0)
        low = np.log(np.where(size > 0, size, largest).min(0) / 100)
        high = np.log(largest * 30)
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
        if len(faces.masks) > 1 or (face := _restricted(self.system, tuple(faces.masks[0]))) is None:
            return self._roots(faces, starts)
        search = Search(face, self.values, self.count, self.backend, thorough=self.thorough)
        mask = faces.masks[0]
        roots = search._roots(faces._replace(masks=faces.masks[:, mask]), starts)
        x, weakest = np.zeros((2, len(mask), len(roots.sample)))
        x[mask] = roots.x
        weakest[mask] = roots.weakest
        return roots._replace(x=x, weakest=weakest)

    def _roots(self, faces: Faces, starts: int) -> Roots:
        system = self.system
        start = self._starts(faces.masks, starts).reshape(len(system.states), -1)
        group = np.arange(start.shape[1]) // starts
        per_sample = max(len(faces.masks), 1)
        lead = np.tile(np.resize(_LEADS, starts), len(group) // starts)
        if not (_suits_logarithms(system) and faces.complete) or self.thorough and len(start) <= _SMALL:
            rows, more = self._crossing(group // per_sample, start)
            start = np.hstack([start, more])
            group = np.concatenate([group, group[rows]])
            lead = np.pad(lead, (0, len(rows)))
        roots, rows = self._solve(group // per_sample, start, lead)
        group = group[rows]
        known = 0
        for turn in range(_MAX_RESTARTS + 1):
            kept = _distinct(roots, group)
            kept = kept[~self._artefacts(roots.where(kept))]
            roots = roots.where(kept)
            group = group[kept]
            few = np.bincount(group)[group] < _CROWD
            fresh = np.flatnonzero((kept >= known) & (roots.nullity == 0) & roots.x.any(0) & few)
            if not len(fresh) or turn == _MAX_RESTARTS:
                break
            known = len(kept)
            start, origin = _neighbours(roots, group, fresh)
            lead = np.zeros(len(origin))
            if np.bincount(group).max() > 1:
                more, sources = _among_several(roots, group, fresh)
                start = np.hstack([start, more])
                origin = np.append(origin, sources)
                lead = np.append(lead, np.resize(np.repeat([_LEADS[0], 0], 2), len(sources)))
            more_roots, rows = self._solve(roots.sample[origin], start, lead)
            roots = _joined([roots, more_roots])
            group = np.concatenate([group, group[origin[rows]]])
        return roots.where(_distinct(roots, roots.sample)) if per_sample > 1 else roots
