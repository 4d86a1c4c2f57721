"""Every branch of equilibria in one parameter, from seeds and by switching at branch points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.arclength import WholeCurve, follow, follow_both_ways
from sweep_engine.dynamics.continuation.curve import (
    Crossing,
    Curve,
    End,
    Ending,
    Lost,
    Passage,
    Path,
    Point,
    bordered_solve,
    correct,
    passes,
    unit,
)
from sweep_engine.dynamics.continuation.field import NOT_CONTINUED, Field
from sweep_engine.dynamics.continuation.rules import Bifurcation, Tests, classify, is_inside, mode_of, signed
from sweep_engine.dynamics.continuation.spectrum import Spectrum
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE

_MAX_BRANCHES = 200


class Equilibria(Curve):
    """f(y, p) = 0. Its tests are the vector of `Tests`."""

    def __init__(self, field: Field, stops: Sequence[float] = ()) -> None:
        self.field = field
        self.ranges = field.ranges
        self.stops = stops
        self.boundaries = field.size if field.model.nonnegative else 0

    def weights(self, u: np.ndarray) -> np.ndarray:
        return self.field.weights(u)

    def newton(self, u: np.ndarray, w: np.ndarray, normal: np.ndarray) -> np.ndarray:
        f, derivatives = self.field.linearise(u)
        return bordered_solve(f, derivatives * w, normal, u)

    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        return self.point(u, tangent).tests

    def point(self, u: np.ndarray, tangent: np.ndarray) -> Point:
        spectrum = Spectrum(self.field, u, tangent)
        tests = Tests(
            slope=signed(tangent[-1] / self.field.parameter_weights(u[-1:])[0], TOLERANCE.flat),
            margins=spectrum.margins,
            boundaries=signed(u[:-1] / self.field.scale, TOLERANCE.on_boundary)[: self.boundaries],
        )
        return Point(self, u, tangent, tests.vector(), modes=spectrum.modes)

    def passage(self, a: Point, b: Point, flipped: np.ndarray, step: float) -> Passage:
        flips = Tests.of(flipped, self.field.size)
        if rules.meets_a_branch(flips):
            return Passage.CLEAR
        ends = (a.modes, b.modes, np.linalg.norm((b.u - a.u) / self.weights(a.u)))
        clear = rules.is_clear(*ends, flips.margins.sum())
        if rules.is_finest(step):
            return Passage.CLEAR if clear else Passage.TOUCHES
        # With mixed orders the modes come in no order, so those of two points cannot be compared.
        explained = self.field.mixed or rules.is_explained(*ends)
        return Passage.CLEAR if clear and explained else Passage.TOO_LONG

    def stalled(self, point: Point, cause: str) -> Ending:
        if rules.has_arrived(point.u, point.tangent, *self.ranges[0], nonnegative=False):
            return Ending(End.RANGE)
        if rules.has_arrived(point.u, point.tangent, *self.ranges[0], nonnegative=bool(self.boundaries)):
            return Ending(End.BOUNDARY)
        return super().stalled(point, cause)

    def finished(self, path: Path) -> Ending | None:
        far = abs(path.points[-1].u[:-1]) > self.field.limit
        return Ending(End.UNBOUNDED) if far.any() else None


def _tests_at(point: Point) -> Tests:
    return Tests.of(point.tests, states=len(point.u) - 1)


def is_stable(point: Point) -> bool:
    """Asymptotically stable: a centre is not, nor is a special point."""
    return bool(_tests_at(point).margins[0] < 0) and not point.marginal


class Special(NamedTuple):
    kind: Bifurcation
    branch: int
    crossing: Crossing
    frequency: float = np.nan

    @property
    def u(self) -> np.ndarray:
        return self.crossing.point.u

    @property
    def stays_unstable(self) -> bool:
        return all(_tests_at(side).margins[0] > 0 for side in self.crossing.sides)


class Doubt(NamedTuple):
    """A point of this kind may lie at this value of the parameter, but could not be verified."""

    kind: Bifurcation
    value: float


class Branches:
    """The branches found so far, with each special point once."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.branches: list[WholeCurve] = []
        self.special: list[Special] = []
        self.doubts: list[Doubt] = []
        self.cut_short = False  # whether a branch that is known to exist was left out
        self.notes = list(field.notes)

    @property
    def finished(self) -> bool:
        """Whether every branch that was met has been followed to its ends."""
        stalled = any(end.reason is End.STALLED for branch in self.branches for end in branch.ends)
        return not (stalled or self.cut_short)

    def holds(self, point: Point) -> bool:
        return any(passes(branch.points, point, confirm=True) for branch in self.branches)

    def add(self, branch: WholeCurve) -> None:
        self.branches.append(branch)
        for crossing in branch.crossings:
            if not self._inside(crossing.point.u):
                continue
            found = self._name(self._with_neighbours(crossing, branch))
            if found is None:
                continue
            sizes = np.maximum(self.field.weights(found.u), np.append(self.field.scale, 0))
            same = (
                x for x in self.special if (x.kind is Bifurcation.HOPF) == (found.kind is Bifurcation.HOPF)
            )
            if not any((abs(x.u - found.u) < TOLERANCE.same_point * sizes).all() for x in same):
                self.special.append(found)
                self._doubt_if_blurred(found)

    def _doubt_if_blurred(self, found: Special) -> None:
        if found.crossing.blurred and not found.crossing.converged:
            low, high = sorted(side.u[-1] for side in found.crossing.sides)
            self.doubts.append(Doubt(found.kind, min(low, found.u[-1])))
            self.notes.append(
                f"Rounding error hides where the {found.kind.text} on branch {found.branch} lies, between "
                f"{self.field.names[0]} = {low:.9g} and {high:.9g}."
            )

    def _with_neighbours(self, crossing: Crossing, branch: WholeCurve) -> Crossing:
        """With all the tests that change sign here. At a corner, or in noise, they do so steps apart."""
        w = self.field.weights(crossing.point.u)

        def extent(x: Crossing) -> np.ndarray:
            return abs(x.sides[1].u - x.sides[0].u) / w

        def belongs(x: Crossing) -> bool:
            apart = abs(x.point.u - crossing.point.u) / w
            if x.blurred or crossing.blurred:
                return bool((apart < TOLERANCE.same_point + extent(x) + extent(crossing)).all())
            return not x.converged and apart.max() < TOLERANCE.same_corner

        near = [crossing, *filter(belongs, branch.crossings)]
        crossing = crossing._replace(flipped=np.logical_or.reduce([x.flipped for x in near]))
        jumps = [x for x in near if not (x.converged or x.blurred)]
        if not jumps or self.field.mixed:
            return crossing
        corner = min(jumps, key=lambda x: extent(x).max())
        return crossing._replace(point=corner.point, sides=corner.sides, converged=False, blurred=False)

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
            named = Bifurcation(int(classify(flipped.slope and mode < n, crossed, frequency is not None)))
            return Special(
                kind=named,
                branch=number,
                crossing=crossing,
                frequency=np.nan if frequency is None else frequency,
            )

        if mode >= n:  # a boundary
            u[:n][flipped.boundaries | (u[:n] < 0)] = 0
            return special(crossing, None) if crossed else None
        if mode < 0:  # the slope
            return special(crossing, None)
        frequency = Spectrum(self.field, u).frequency(mode)
        if self.field.mixed and frequency is not None and not crossing.blurred:
            return special(crossing._replace(converged=True), frequency)
        jumps = not (crossing.converged or crossing.blurred)
        if jumps and crossed > flipped.slope:
            self._doubt_a_jump(u[-1], number, int(crossed) - int(flipped.slope))
        if jumps or frequency is None and flipped.slope:  # the zero of the slope stands for a fold
            return None
        return special(crossing, frequency)

    def _doubt_a_jump(self, value: float, branch: int, modes: int) -> None:
        """A pair that jumps across the edge may act as a Hopf point, and one mode as a branch point."""
        if modes > 1:
            self.doubts.append(Doubt(Bifurcation.HOPF, value))
        if modes % 2:
            self.doubts.append(Doubt(Bifurcation.BRANCH_POINT, value))
        self._note(
            f"Stability changes abruptly at {self.field.names[0]} = {value:.9g} on branch {branch}, "
            "where the equations are not smooth."
        )

    def _is_accounted_for(self, touch: Point, branch: WholeCurve) -> bool:
        """Whether a mode has a known reason to be at the edge here: a crossing, or the end of the branch."""
        near = touch.curve.limits.reach * self.field.weights(touch.u)
        known = [x.u for x in self.special] + [x.point.u for x in branch.crossings]
        arrived = rules.has_arrived(
            touch.u, touch.tangent, *self.field.ranges[0], self.field.model.nonnegative
        )
        return bool(arrived) or any((abs(u - touch.u) < near).all() for u in known)

    def doubt_touches(self) -> None:
        for number, branch in enumerate(self.branches):
            for touch in branch.touches:
                if self._is_accounted_for(touch, branch):
                    continue
                margins, speeds = touch.modes
                mode = int(np.argmax(abs(speeds) * (margins != 0) / (abs(margins) + TOLERANCE.tiny)))
                real = Spectrum(self.field, touch.u).frequency(mode) is None
                kinds = (Bifurcation.FOLD, Bifurcation.BRANCH_POINT) if real else (Bifurcation.HOPF,)
                self.doubts += [Doubt(x, touch.u[-1]) for x in kinds]
                self._note(
                    f"At {self.field.names[0]} = {touch.u[-1]:.4g} on branch {number}, a mode comes too near "
                    "the edge of stability to tell whether it crosses and returns."
                )

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _ways_out(field: Field, point: Point) -> Iterator[np.ndarray]:
    """Null vectors of df/du that are normal to the known branch.

    A simple branch point has one. Where several eigenvalues vanish together, each axis is also tried.
    """
    w = field.weights(point.u)
    matrix = field.linearise(point.u)[1] * w / field.equation_sizes(point.u)[:, None]
    if not np.isfinite(matrix).all():
        return
    size = abs(matrix).max() or 1.0
    _, values, vectors = np.linalg.svd(np.vstack([matrix, size * point.tangent / w]))
    null = vectors[values <= max(100 * values[-1], TOLERANCE.null_value * size)]
    for vector in null if len(null) == 1 else [*(null.T @ null), *null]:
        if np.linalg.norm(vector) > TOLERANCE.null_axis:
            direction = signed(unit(vector), TOLERANCE.null_component) * w
            yield from (direction, -direction)


def _step_off(curve: Equilibria, point: Point, direction: np.ndarray) -> Point | None:
    for step in TOLERANCE.switch_steps:
        try:
            start = correct(curve, point.u + step * direction, direction)
        except Lost:
            continue
        distance = np.linalg.norm((start.u - point.u) / curve.weights(point.u))
        if distance < TOLERANCE.switch_distance or step == TOLERANCE.switch_steps[-1]:
            return start
    return None


def _switch(found: Branches, curve: Equilibria, point: Point) -> None:
    """Follows each half-branch that leaves a branch point, unless it is known."""
    directions = list(_ways_out(found.field, point))
    lost = 0
    for direction in directions:
        start = _step_off(curve, point, direction)
        if start is None:
            lost += 1
            continue
        low, high = curve.ranges[0]
        if (_tests_at(start).boundaries < 0).any() or not low < start.u[-1] < high:
            continue
        if found.holds(start):
            continue
        path = follow(start)
        if len(path.points) > 2 and not found.holds(path.points[len(path.points) // 2]):
            origin = point._replace(tangent=start.tangent, tests=start.tests, marginal=True)
            ends = (Ending(End.FROM_BRANCH_POINT), path.ending)
            found.add(
                WholeCurve(
                    points=[origin, *path.points], crossings=path.crossings, ends=ends, touches=path.touches
                )
            )
        elif path.ending.reason is End.STALLED and len(path.points) <= 2:
            lost = len(directions)
    if directions and lost >= len(directions):
        found.cut_short = True
        where = f"{found.field.names[0]} = {point.u[-1]:.9g}"
        found.notes.append(f"The branch that crosses at {where} could not be followed.")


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
            start = correct(curve, seed, np.eye(len(seed))[-1])
            if not Spectrum(field, start.u).regular:
                raise Lost
        except Lost:
            skipped += 1
            continue
        if len(found.branches) < _MAX_BRANCHES and not found.holds(start):
            found.add(follow_both_ways(start))
    for special in found.special:  # the list grows as branches are added
        if special.kind is Bifurcation.BRANCH_POINT and len(found.branches) < _MAX_BRANCHES:
            _switch(found, curve, special.crossing.point)
    found.doubt_touches()
    found.notes += dict.fromkeys(_edge_notes(found))
    if skipped and NOT_CONTINUED not in found.notes:
        found.notes.append(NOT_CONTINUED)
    if len(found.branches) >= _MAX_BRANCHES:
        found.cut_short = True
        found.notes.append(f"The search stopped at {_MAX_BRANCHES} branches; there may be more.")
    return found
