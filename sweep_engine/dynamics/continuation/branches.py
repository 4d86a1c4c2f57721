"""Every branch of equilibria in one parameter, from seeds and by switching at branch points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import arclength as arc
from sweep_engine.dynamics.continuation.arclength import Crossing, End, Ending, Lost, Path, Point, Whole
from sweep_engine.dynamics.continuation.field import NOT_CONTINUED, Field
from sweep_engine.dynamics.continuation.rules import Kind, Tests, is_inside, kind, mode_of, signed
from sweep_engine.dynamics.continuation.spectrum import Spectrum
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE

_MAX_BRANCHES = 200


class Equilibria(arc.Curve):
    """f(y, p) = 0. Its tests are the vector of `Tests`."""

    def __init__(self, field: Field, stops: Sequence[float] = ()) -> None:
        self.field = field
        self.ranges = field.ranges
        self.stops = stops
        self.walls = field.size if field.model.nonnegative else 0

    def weights(self, u: np.ndarray) -> np.ndarray:
        return self.field.weights(u)

    def newton(self, u: np.ndarray, w: np.ndarray, normal: np.ndarray) -> np.ndarray:
        f, derivatives = self.field.linearise(u)
        return arc.bordered_solve(f, derivatives * w, normal, u)

    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        return Tests(
            slope=signed(tangent[-1] / self.field.parameter_weights(u[-1:])[0], TOLERANCE.flat),
            margins=Spectrum(self.field, u).margins,
            walls=signed(u[:-1] / self.field.scale, TOLERANCE.on_wall)[: self.walls],
        ).vector()

    def finished(self, path: Path) -> Ending | None:
        far = abs(path.points[-1].u[:-1]) > self.field.limit
        return Ending(End.UNBOUNDED) if far.any() else None


def _tests_at(point: Point) -> Tests:
    return Tests.of(point.tests, states=len(point.u) - 1)


def is_stable(point: Point) -> bool:
    """Asymptotically stable: a centre is not, nor is a special point."""
    return bool(_tests_at(point).margins[0] < 0) and not point.marginal


class Special(NamedTuple):
    kind: Kind
    branch: int
    crossing: Crossing
    frequency: float = np.nan

    @property
    def u(self) -> np.ndarray:
        return self.crossing.point.u


class Branches:
    """The branches found so far, with each special point once."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.branches: list[Whole] = []
        self.special: list[Special] = []
        self.notes = list(field.notes)

    def holds(self, point: Point) -> bool:
        return any(arc.passes(branch.points, point) for branch in self.branches)

    def add(self, branch: Whole) -> None:
        self.branches.append(branch)
        for crossing in branch.crossings:
            found = self._name(crossing._replace(flipped=self._flipped_near(crossing, branch)))
            if found is None or not self._inside(found.u):
                continue
            sizes = np.maximum(self.field.weights(found.u), np.append(self.field.scale, 0))
            same = (x for x in self.special if (x.kind is Kind.HOPF) == (found.kind is Kind.HOPF))
            if not any((abs(x.u - found.u) < TOLERANCE.same_point * sizes).all() for x in same):
                self.special.append(found)

    def _flipped_near(self, crossing: Crossing, branch: Whole) -> np.ndarray:
        """The tests that change sign at this point. At a corner they may do so some tiny steps apart."""
        u = crossing.point.u
        w = self.field.weights(crossing.point.u)
        near = (
            x
            for x in branch.crossings
            if not x.converged and (abs(x.point.u - u) < TOLERANCE.same_point * w).all()
        )
        return np.logical_or.reduce([crossing.flipped, *(x.flipped for x in near)])

    def _inside(self, u: np.ndarray) -> bool:
        low, high = self.field.ranges[0]
        return bool(is_inside(u[-1], low, high, self.field.weights(u)[-1]))

    def _name(self, crossing: Crossing) -> Special | None:
        n = self.field.size
        u = crossing.point.u
        number = len(self.branches) - 1
        flipped = Tests.of(crossing.flipped, n)
        crossed = flipped.margins.sum()
        mode = mode_of(crossing.test)

        def special(crossing: Crossing, frequency: float | None) -> Special:
            named = Kind(int(kind(flipped.slope and mode < n, crossed, frequency is not None)))
            return Special(
                kind=named,
                branch=number,
                crossing=crossing,
                frequency=np.nan if frequency is None else frequency,
            )

        if mode >= n:  # a wall
            u[:n][flipped.walls | (u[:n] < 0)] = 0
            return special(crossing, None) if crossed else None
        if mode < 0:  # the slope
            return special(crossing, None)
        frequency = Spectrum(self.field, u).frequency(mode)
        if frequency is None and flipped.slope:  # the zero of the slope stands for this point
            return None
        if not crossing.converged and not self.field.mixed:
            self.notes.append(
                f"Stability changes abruptly at {self.field.names[0]} = {u[-1]:.9g} on branch {number}, "
                "where the equations are not smooth."
            )
            return None
        return special(crossing if frequency is None else crossing._replace(converged=True), frequency)


def _ways_out(field: Field, point: Point) -> Iterator[np.ndarray]:
    """Null vectors of df/du that are normal to the known branch.

    A simple branch point has one. Where several eigenvalues vanish together, each axis is also tried.
    """
    w = field.weights(point.u)
    n = field.size
    matrix = field.linearise(point.u)[1] * w / w[:n, None]
    if not np.isfinite(matrix).all():
        return
    size = abs(matrix).max() or 1.0
    _, values, vectors = np.linalg.svd(np.vstack([matrix, size * point.tangent / w]))
    null = vectors[values <= max(100 * values[-1], TOLERANCE.null_value * size)]
    for vector in null if len(null) == 1 else [*(null.T @ null), *null]:
        if np.linalg.norm(vector) > TOLERANCE.null_axis:
            direction = signed(arc.unit(vector), TOLERANCE.null_component) * w
            yield from (direction, -direction)


def _switch(found: Branches, curve: Equilibria, point: Point) -> None:
    """Follows each half-branch that leaves a branch point, unless it is known."""
    for direction in _ways_out(found.field, point):
        for step in TOLERANCE.switch_steps:
            try:
                start = arc.correct(curve, point.u + step * direction, direction)
            except Lost:
                continue
            if (
                np.linalg.norm((start.u - point.u) / curve.weights(point.u)) < TOLERANCE.switch_distance
                or step == TOLERANCE.switch_steps[-1]
            ):
                break
        else:
            continue
        low, high = curve.ranges[0]
        if (_tests_at(start).walls < 0).any() or not low < start.u[-1] < high:
            continue
        if found.holds(start):
            continue
        path = arc.follow(start)
        if len(path.points) > 2 and not found.holds(path.points[len(path.points) // 2]):
            origin = point._replace(tangent=start.tangent, tests=start.tests, marginal=True)
            ends = (Ending(End.FROM_BRANCH_POINT), path.ending)
            found.add(Whole(points=[origin, *path.points], crossings=path.crossings, ends=ends))


def _edge_notes(found: Branches) -> Iterator[str]:
    """A special point needs both its sides, so one at an end of the range can only be pointed out."""
    field = found.field
    for branch in found.branches:
        for points, end in zip((branch.points, branch.points[::-1]), branch.ends):
            u = points[0].u
            w = field.weights(points[0].u)
            inner = next((x for x in points if abs((x.u - u) / w).max() > TOLERANCE.near_end), None)
            listed = any(abs((x.u - u) / w).max() < TOLERANCE.near_end for x in found.special)
            if end.reason is not End.RANGE or inner is None or listed:
                continue
            here, there = (_tests_at(x).margins for x in (points[0], inner))
            if (abs(here) < TOLERANCE.edge_margin * abs(there)).any():
                edge = min(field.ranges[0], key=lambda x: abs(x - u[-1]))
                yield (
                    f"At {field.names[0]} = {edge:.9g}, an end of the range, an eigenvalue is on the edge of "
                    "stability. To see whether a bifurcation lies there, extend the range past it."
                )


def find_branches(field: Field, seeds: np.ndarray, stops: Sequence[float] = ()) -> Branches:
    """Each column of `seeds` is a point u at or very near an equilibrium."""
    curve = Equilibria(field, stops)
    found = Branches(field)
    skipped = 0
    for seed in seeds.T:
        try:
            start = arc.correct(curve, seed, np.eye(len(seed))[-1])
            if not Spectrum(field, start.u).regular:
                raise Lost
        except Lost:
            skipped += 1
            continue
        if len(found.branches) < _MAX_BRANCHES and not found.holds(start):
            found.add(arc.follow_both_ways(start))
    for special in found.special:  # the list grows as branches are added
        if special.kind is Kind.BRANCH_POINT and len(found.branches) < _MAX_BRANCHES:
            _switch(found, curve, special.crossing.point)
    found.notes += dict.fromkeys(_edge_notes(found))
    if skipped and NOT_CONTINUED not in found.notes:
        found.notes.append(NOT_CONTINUED)
    if len(found.branches) >= _MAX_BRANCHES:
        found.notes.append(f"The search stopped at {_MAX_BRANCHES} branches; there may be more.")
    return found
