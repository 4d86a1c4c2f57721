"""Finds the roots of a system for many samples, by Newton's method from several sources of starts.

Each face first gets scattered starts. Where logarithms suit the equations badly, the points that plain
Newton reaches from those are starts too. A face that still has no root gets starts from the curves of
`curves.py`. Then each new root gives further starts, until no new root appears: beside it, between it and
its neighbours, on the curves through it, and in a box around the roots of a face that has several.

A *group* is one face of one sample. Roots are compared only within their group.
"""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.backends.ordering import like_rows_together
from sweep_engine.dynamics.equilibria.curves import roles
from sweep_engine.dynamics.equilibria.faces import Faces
from sweep_engine.dynamics.equilibria.false_roots import artefacts
from sweep_engine.dynamics.equilibria.laws import conservation_laws
from sweep_engine.dynamics.equilibria.roots import Roots, distinct, joined
from sweep_engine.dynamics.equilibria.starts import (
    among_several,
    filled,
    first_flow_steps,
    flow_steps_among_several,
    neighbours,
    on_faces,
    starts_per_face,
)
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Kernel, alike, tabulate
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.expressions.algebra import ZERO, fold, has_remainder, is_rational
from sweep_engine.numerics.arrays import Array

_log = logging.getLogger(__name__)

_PATIENCE = 3  # setbacks after which a sweep gives up a start; one that will converge seldom has any
_SMALL = 10  # states, up to which a second kernel is quickly compiled
_MAX_RESTARTS = 6
_CROWD = 200  # roots on one face, beyond which no more neighbours are sought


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
    """Whether Newton's method in log x is enough. If not, plain Newton is tried from every start too."""
    rates = system.rates
    states = system.states
    positive = system.outline.nonnegative and not system.opaque
    return positive and is_rational(rates, states) and not has_remainder(rates, states, ("mul", "pow"))


class Search:
    """One system at the values of a batch of samples."""

    def __init__(self, system: AutonomousSystem, batch: Batch, *, thorough: bool = False) -> None:
        self.thorough = thorough
        self.system = system
        self.batch = batch
        self.laws = conservation_laws(system)
        self.weights = self.laws.weights(batch)
        self.totals = self.laws.totals(self.weights, batch)
        self.initial = tabulate(system.starts, batch)

    def weights_of(self, sample: np.ndarray) -> np.ndarray:
        """The laws' weights, as (laws, states, samples)."""
        return np.broadcast_to(self.weights, (*self.weights.shape[:2], self.batch.count))[..., sample]

    def newton(
        self, sample: np.ndarray, start: np.ndarray, flow_steps: Array = 0, *, logarithmic: bool = True
    ) -> dict[str, np.ndarray]:
        system = self.system
        laws = len(self.laws)

        def build() -> Kernel:
            from sweep_engine.dynamics.equilibria.kernels.newton import newton

            return newton(system, laws, logarithmic=logarithmic)

        patience = np.inf if self.thorough else _PATIENCE

        def run(order: np.ndarray) -> dict[str, np.ndarray]:
            extra = [patience, np.broadcast_to(flow_steps, len(sample))[order], *start.take(order, axis=1)]
            return self._run(("newton", logarithmic), build, sample[order], extra)

        return like_rows_together(sample, run)

    def _run(
        self, key: object, build: Callable[[], Kernel], sample: np.ndarray, extra: list[Array]
    ) -> dict[str, np.ndarray]:
        """A kernel whose last inputs are the laws."""
        weights = self.weights.reshape(-1, self.weights.shape[-1])
        laws = [*(weights[:, sample] if self.laws.varying else weights[:, 0]), *self.totals[:, sample]]
        return self.system.run((key, len(self.laws)), build, self.batch.take(sample), [*extra, *laws])

    def follow(self, sample: np.ndarray, start: np.ndarray) -> dict[str, np.ndarray]:
        def build() -> Kernel:
            from sweep_engine.dynamics.equilibria.kernels.flow import follower

            return follower(self.system, len(self.laws))

        return self._run("flow", build, sample, list(start))

    def _along_curves(self, sample: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Starts on the curves near these points, and the point that each comes from."""

        def build() -> Kernel:
            from sweep_engine.dynamics.equilibria.kernels.curve import tracer

            return tracer(self.system, len(self.laws))

        n = len(x)
        origins = [np.zeros(0, int)]
        all_roles = [np.zeros((n, 0))]
        for mask, rows in alike(list(x != 0), len(sample)):
            members = np.arange(len(sample))[rows]
            for row in roles(self.system, tuple(map(bool, mask))):
                origins.append(members)
                all_roles.append(np.broadcast_to(row[:, None], (n, len(members))))
        origin = np.tile(np.concatenate(origins), 2)
        if not len(origin):
            return x[:, :0], origin
        direction = np.repeat([1.0, -1.0], len(origin) // 2)
        extra = [direction, *x[:, origin], *np.tile(np.hstack(all_roles), 2)]
        out = like_rows_together(
            sample[origin],
            lambda order: self._run("curve", build, sample[origin[order]], [y[order] for y in extra]),
        )
        places = out["events"].reshape(-1, n, len(origin))
        slot, trace = np.nonzero(np.arange(len(places))[:, None] < 2 * out["count"])
        return x[:, origin[trace]] * np.exp(places[slot, :, trace].T), origin[trace]

    def jacobians(self, sample: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(roots, states, states)"""

        def build() -> Kernel:
            from sweep_engine.dynamics.equilibria.kernels.newton import linearisation

            return linearisation(self.system)

        out = self.system.run("jacobian", build, self.batch.take(sample), list(x))
        return out["columns"].T

    def solve(self, sample: np.ndarray, start: np.ndarray, flow_steps: Array = 0) -> tuple[Roots, np.ndarray]:
        out = self.newton(sample, start, flow_steps)
        found = np.flatnonzero(out["found"])
        roots = Roots(
            sample=sample, x=out["x"], nullity=out["nullity"], pivot=out["pivot"], weakest=out["weakest"]
        )
        return roots.where(found), found

    def _artefacts(self, roots: Roots) -> np.ndarray:
        singular = (roots.nullity > 0) | (roots.pivot < TOLERANCE.fading_pivot)
        return artefacts(self.system, roots.x, self.batch.take(roots.sample), singular)

    def _by_plain_newton(self, sample: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which starts plain Newton brings to a root, and where, with its rounding errors about 0 removed."""
        out = self.newton(sample, start, logarithmic=False)
        x = np.where(abs(out["x"]) < TOLERANCE.reached_zero * abs(start), 0.0, out["x"])
        usable = (out["found"] > 0) & ((x >= 0).all(0) | (not self.system.outline.nonnegative))
        return np.flatnonzero(usable), x[:, usable]

    def roots(self, faces: Faces) -> Roots:
        starts = starts_per_face(self.system, len(faces.masks), self.thorough)
        if len(faces.masks) > 1 or (face := _restricted(self.system, tuple(faces.masks[0]))) is None:
            return self._roots(faces, starts)
        search = Search(face, self.batch, thorough=self.thorough)
        mask = faces.masks[0]
        roots = search._roots(faces._replace(masks=faces.masks[:, mask]), starts)
        x, weakest = np.zeros((2, len(mask), len(roots.sample)))
        x[mask] = roots.x
        weakest[mask] = roots.weakest
        return roots._replace(x=x, weakest=weakest)

    def _roots(self, faces: Faces, count: int) -> Roots:
        """From `count` scattered starts on each face."""
        system = self.system
        n = len(system.states)
        _log.info("Newton's method from %d starts on each of %d faces", count, len(faces.masks))
        start = on_faces(self.initial, faces.masks, count, system.outline.nonnegative).reshape(n, -1)
        first = filled(start[:, ::count], np.tile(faces.masks.T, self.batch.count))
        group = np.arange(start.shape[1]) // count
        per_sample = max(len(faces.masks), 1)
        flow_steps = np.tile(first_flow_steps(count), len(group) // count)
        if not (_suits_logarithms(system) and faces.complete) or self.thorough and n <= _SMALL:
            rows, more = self._by_plain_newton(group // per_sample, start)
            start = np.hstack([start, more])
            group = np.concatenate([group, group[rows]])
            flow_steps = np.pad(flow_steps, (0, len(rows)))
        roots, rows = self.solve(group // per_sample, start, flow_steps)
        group = group[rows]
        # A face on which no start found a root can still have a pair, as below a backward bifurcation.
        empty = np.setdiff1d(np.arange(first.shape[1]), group)
        start, origin = self._along_curves(empty // per_sample, first[:, empty])
        if len(origin):
            more_roots, rows = self.solve(empty[origin] // per_sample, start)
            roots = joined([roots, more_roots])
            group = np.concatenate([group, empty[origin[rows]]])
        roots = self.with_neighbours(roots, group)
        return roots.where(distinct(roots, roots.sample)) if per_sample > 1 else roots

    def with_neighbours(self, roots: Roots, group: np.ndarray) -> Roots:
        """The true and distinct roots of each group, and those that they lead to."""
        known = 0
        for restart in range(_MAX_RESTARTS + 1):
            kept = distinct(roots, group)
            kept = kept[~self._artefacts(roots.where(kept))]
            roots = roots.where(kept)
            group = group[kept]
            few = np.bincount(group)[group] < _CROWD
            fresh = np.flatnonzero((kept >= known) & (roots.nullity == 0) & roots.x.any(0) & few)
            if not len(fresh) or restart == _MAX_RESTARTS:
                break
            known = len(kept)
            _log.info("%d equilibria so far; searching from the %d newest", known, len(fresh))
            start, origin = neighbours(roots, group, fresh)
            more, sources = self._along_curves(roots.sample[fresh], roots.x[:, fresh])
            start = np.hstack([start, more])
            origin = np.append(origin, fresh[sources])
            flow_steps = np.zeros(len(origin))
            if np.bincount(group).max() > 1:
                more, sources = among_several(roots, group, fresh)
                start = np.hstack([start, more])
                origin = np.append(origin, sources)
                flow_steps = np.append(flow_steps, flow_steps_among_several(len(sources)))
            more_roots, rows = self.solve(roots.sample[origin], start, flow_steps)
            roots = joined([roots, more_roots])
            group = np.concatenate([group, group[origin[rows]]])
        return roots
