"""Two parameters: the bifurcation curves, over a map of which equilibria are stable."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation.arclength import WholeCurve, follow_both_ways
from sweep_engine.dynamics.continuation.branches import find_branches
from sweep_engine.dynamics.continuation.curve import End, Lost, Point, passes
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.regimes.grid import grid_rows
from sweep_engine.dynamics.continuation.regimes.loci import BranchPoints, Folds, Hopfs, Locus
from sweep_engine.dynamics.continuation.rules import Bifurcation
from sweep_engine.dynamics.continuation.seeds import (
    continuation_range,
    seed_values,
    seeded_model,
    two_parameter_field,
)
from sweep_engine.dynamics.continuation.tables import column_names, show_html
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.dynamics.r0.sweep import reproduction_numbers
from sweep_engine.errors import SweepError
from sweep_engine.expressions.expression import names_in
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.options import whole_number
from sweep_engine.system import features

Names = tuple[str, str]
Ranges = tuple[tuple[float, float], tuple[float, float]]

_RESERVED = ("curve", "kind", "label", "frequency", "l1", "regime", "equilibria", "stable")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeMap:
    """Bifurcation curves in two parameters, and the regime at each point of a grid.

    curves:  curve, kind, label, both parameters, each state, frequency, l1
    points:  kind, curve, both parameters, each state
    grid:    both parameters, regime, and the numbers of `equilibria` and of `stable` ones
    `columns` gives the column of each parameter and state: its name, unless the tables use that name.
    """

    model: Model
    parameters: Names
    ranges: Ranges
    curves: pd.DataFrame
    points: pd.DataFrame
    grid: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def columns(self) -> dict[str, str]:
        return column_names([*self.parameters, *self.model.states], _RESERVED)

    def _heading(self) -> str:
        counts = f"{self.curves['curve'].nunique()} curves, {self.grid['regime'].nunique()} regimes"
        return f"{self.model.name} in {' and '.join(self.parameters)}: {counts}"

    def __repr__(self) -> str:
        table = [self.points.to_string(index=False)] if len(self.points) else []
        return "\n".join([self._heading(), *table, *self.notes])

    def _repr_html_(self) -> str:
        return show_html(self._heading(), self.points, self.notes)


class _Atlas:
    """The curves found so far."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.curves: list[tuple[Locus, WholeCurve]] = []
        self.points: list[tuple[str, int, np.ndarray]] = []
        self.notes: list[str] = []

    def _where(self, u: np.ndarray) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.field.names, u[-2:]))

    def _holds(self, locus: Locus, point: Point) -> bool:
        alike = (
            x for old, x in self.curves if old.kind == locus.kind and np.array_equal(old.free, locus.free)
        )
        return any(passes(curve.points, point, confirm=True) for curve in alike)

    def follow(self, locus: Locus, guesses: Sequence[np.ndarray], *, expected: bool = True) -> None:
        """The guesses are one point, with either sign of its null vector."""
        try:
            starts = [locus.start(guess) for guess in guesses]
        except Lost as cause:
            if expected:
                self.notes.append(
                    f"The {locus.kind.text} at {self._where(guesses[0])} was not continued: {cause}."
                )
            return
        outside = any(not low <= x <= high for x, (low, high) in zip(starts[0].u[-2:], locus.ranges))
        if outside or any(self._holds(locus, start) for start in starts):
            return
        curve = follow_both_ways(starts[0])
        number = len(self.curves)
        self.curves.append((locus, curve))
        for end, point in zip(curve.ends, (curve.points[0], curve.points[-1])):
            if end.reason is End.STALLED:
                self.notes.append(
                    f"Curve {number} ({locus.kind.text}), at {self._where(point.u)}, {end.text}."
                )
        for crossing in curve.crossings:
            kind = locus.name(crossing)
            at = locus.equilibrium(crossing.point.u)
            sizes = np.maximum(self.field.weights(at), np.append(self.field.scale, [0, 0]))
            known = any(
                old == kind and (abs(u - at) < TOLERANCE.same_locus_point * sizes).all()
                for old, _, u in self.points
            )
            if kind and crossing.converged and not known:
                self.points.append((kind, number, at))


def _slices(model: Model, names: Names, ranges: Ranges) -> Iterator[tuple[int, float, Field, np.ndarray]]:
    """One-parameter problems along lines of the rectangle, in both directions."""
    for across in (0, 1):
        for value in seed_values(*ranges[1 - across], 6):
            on_line = model.with_values({names[1 - across]: value})
            yield across, value, *seeded_model(on_line, names[across], *ranges[across])


def _find_curves(model: Model, names: Names, ranges: Ranges) -> _Atlas:
    _log.info("seeking equilibria on lines across the map")
    slices = list(_slices(model, names, ranges))
    n = len(model.states)
    field = two_parameter_field(
        [line for _, _, line, seeds in slices if seeds.size] or [slices[0][2]], names, ranges
    )
    atlas = _Atlas(field)
    for number, (across, value, line, seeds) in enumerate(slices, 1):
        _log.info("following the curves that cross line %d of %d", number, len(slices))
        found = find_branches(line, seeds)
        if found.doubts or not found.finished:
            atlas.notes.append(
                f"Curves that cross {names[1 - across]} = {value:.6g} may be missing. The diagram in "
                f"{names[across]} at that value says why."
            )
        for special in found.special:
            at = np.insert(special.u, n + 1 - across, value)
            locus: Folds | Hopfs | BranchPoints
            if special.kind is Bifurcation.HOPF:
                locus = Hopfs(field, at, special.frequency)
            else:
                locus = (
                    Folds(field, at) if special.kind is Bifurcation.FOLD else BranchPoints(field, at, across)
                )
            atlas.follow(locus, locus.guesses(at))
    for kind, _, at in atlas.points:
        if kind == "bogdanov_takens" and field.ordinary:
            rate = abs(field.jacobian(at) * field.scale / field.scale[:, None]).max()
            locus = Hopfs(field, at, 0.1 * rate)
            atlas.follow(
                locus, [locus.join(at, np.array([TOLERANCE.takens_frequency * rate]))], expected=False
            )
    return atlas


def _labels(locus: Locus, points: Sequence[Point], at: np.ndarray) -> list[str]:
    """For each point, a column of `at`. R0 = 1 is said only of the disease-free state to which R0 belongs."""
    field = locus.field
    model = locus.field.model
    count = at.shape[1]
    if isinstance(locus, Hopfs):
        name = "alpha*" if set(names_in(model.orders or ())) & set(field.names) else "Hopf"
        # An ODE gains a cycle even at a saddle. A Caputo system has none, so only stability can change.
        return [name if field.ordinary or locus.changes_stability(x.u) else "stays unstable" for x in points]
    threshold = np.zeros(count, bool)
    if isinstance(locus, BranchPoints) and model.infected:
        with contextlib.suppress(SweepError):
            batch = Batch(values=field.values_at(at), count=count, backend=field.batch.backend)
            found = reproduction_numbers(model, batch, details=True)
            apart = (
                TOLERANCE.at_threshold * np.maximum(abs(at[:-2].T), field.scale)
                < abs(found.state - at[:-2]).T
            )
            threshold = (abs(found.r0 - 1) < TOLERANCE.at_threshold) & ~np.delete(
                apart, field.restoring.counters, 1
            ).any(axis=1)
    return np.where(threshold, "R0 = 1", locus.kind.text.replace("_", " ")).tolist()


def _curve_rows(atlas: _Atlas) -> Iterator[tuple[object, ...]]:
    for number, (locus, curve) in enumerate(atlas.curves):
        places = np.array([locus.equilibrium(point.u) for point in curve.points])
        for point, at, label in zip(curve.points, places, _labels(locus, curve.points, places.T)):
            u = point.u
            hopf = (locus.frequency(u), locus.l1(u)) if isinstance(locus, Hopfs) else (np.nan, np.nan)
            yield number, locus.kind.text, label, *at[-2:], *atlas.field.shown(at[:-2]), *hopf


def regime_map(
    model: ModelSource,
    first: tuple[str, float, float],
    second: tuple[str, float, float],
    *,
    resolution: int = 100,
) -> RegimeMap:
    """Fold, Hopf, branch point (R0 = 1) and alpha* curves in two parameters, each as (name, low, high).

    The curves are continued from the special points on lines across the rectangle. The regime, which
    says which equilibria are stable, is found at the centres of `resolution` by `resolution` cells.
    """
    model = load_model(model)
    features.CONTINUATION.require_and_warn(model.system)
    axes = []
    for axis in (first, second):
        if isinstance(axis, str) or not hasattr(axis, "__len__") or len(axis) != 3:
            raise SweepError(f'give each parameter as (name, low, high), as in ("beta", 0, 1), not {axis!r}.')
        model, name, low, high = continuation_range(model, *axis)
        axes.append((name, (low, high)))
    (p, p_range), (q, q_range) = axes
    if p == q:
        raise SweepError(f"both parameters are '{p}'. Give two different ones.")
    resolution = whole_number("resolution", resolution, 2, 1000)
    atlas = _find_curves(model, (p, q), (p_range, q_range))
    named = list(column_names([p, q, *model.states], _RESERVED).values())
    points = [(kind, curve, *at[-2:], *atlas.field.shown(at[:-2])) for kind, curve, at in atlas.points]
    return RegimeMap(
        model=model,
        parameters=(p, q),
        ranges=(p_range, q_range),
        curves=pd.DataFrame(
            _curve_rows(atlas), columns=["curve", "kind", "label", *named, "frequency", "l1"]
        ),
        points=pd.DataFrame(points, columns=["kind", "curve", *named]),
        grid=pd.DataFrame(
            grid_rows(model, (p, q), (p_range, q_range), resolution),
            columns=[*named[:2], "regime", "equilibria", "stable"],
        ),
        notes=tuple(dict.fromkeys(atlas.notes)),
    )
