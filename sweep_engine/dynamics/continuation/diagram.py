"""The bifurcation diagram in one parameter."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation import tables
from sweep_engine.dynamics.continuation.branches import Branches, Special, find_branches
from sweep_engine.dynamics.continuation.curve import End, Ending, Path
from sweep_engine.dynamics.continuation.cycles import Cycles, cycle_event, follow_cycles
from sweep_engine.dynamics.continuation.rules import Bifurcation
from sweep_engine.dynamics.continuation.seeds import continuation_range, seeded_model
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.dynamics.r0.sweep import reproduction_numbers
from sweep_engine.errors import SweepError, located
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.model.model import as_number
from sweep_engine.options import seconds
from sweep_engine.system import features

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagram:
    """Branches of equilibria and of cycles. In every table, `value` is the parameter's.

    points:    kind, value, its bracket low and high, converged, branch, each state, frequency, period,
               l1, ccs_a, ccs_b, verdict
    branches:  branch, value, each state, stable
    cycles:    branch, value, period, min_ and max_ of each state, stable, multipliers_re, multipliers_im
    ends:      branch, value, and the reason why the branch stops there
    `columns` gives the column of each state: its name, unless the tables use that name.
    """

    model: Model
    parameter: str
    low: float
    high: float
    fractional: bool  # whether an order is below 1
    points: pd.DataFrame
    branches: pd.DataFrame
    cycles: pd.DataFrame
    ends: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def columns(self) -> dict[str, str]:
        return tables.column_names(self.model.states)

    def with_r0(self) -> Diagram:
        """A copy whose tables have a column R0, which is null where R0 is undefined."""
        changed = {name: getattr(self, name) for name in ("points", "branches", "cycles", "ends")}
        values = np.concatenate([table["value"] for table in changed.values()])
        cuts = np.cumsum([len(table) for table in changed.values()])
        inputs = Batch(values={**self.model.values, self.parameter: values}, count=len(values))
        parts = np.split(reproduction_numbers(self.model, inputs).r0, cuts)
        changed = {name: table.assign(R0=r0) for (name, table), r0 in zip(changed.items(), parts)}
        return dataclasses.replace(self, **changed)

    def _heading(self) -> str:
        counts = f"branches of equilibria: {self.branches['branch'].nunique()}"
        counts += f", of cycles: {self.cycles['branch'].nunique()}" if len(self.cycles) else ""
        return f"{self.model.name}, {self.parameter} from {self.low:g} to {self.high:g}; {counts}"

    def _summary(self) -> pd.DataFrame:
        return self.points.drop(columns=["low", "high", "converged"]).dropna(axis=1, how="all")

    def __repr__(self) -> str:
        table = (
            self._summary().to_string(index=False, na_rep="") if len(self.points) else "No special points."
        )
        return "\n".join([self._heading(), table, *self.notes])

    def _repr_html_(self) -> str:
        return tables.show_html(self._heading(), self._summary(), self.notes)


def _cycle_branches(
    found: Branches, stops: Sequence[float], time_limit: float
) -> Iterator[tuple[Special, Path]]:
    """One branch from each Hopf point, except those at which an earlier branch ends."""
    waiting = sorted(
        (special for special in found.special if special.kind is Bifurcation.HOPF), key=lambda x: x.u[-1]
    )
    while waiting:
        hopf = waiting.pop(0)
        path = follow_cycles(found.field, hopf.u, hopf.frequency, stops, time_limit)
        if path.ending.reason is End.AT_HOPF:
            curve = path.points[-1].curve
            u = path.points[-1].u
            assert isinstance(curve, Cycles)
            centre = np.append(curve.states(curve.nodes(u)).mean(axis=0), u[-1])
            misses = [abs((x.u - centre) / found.field.weights(centre)).max() for x in waiting]
            if min(misses, default=1) < TOLERANCE.same_hopf:
                waiting.pop(int(np.argmin(misses)))
        yield hopf, path


def _assemble(found: Branches, cycles: Iterable[tuple[Special, Path]]) -> Diagram:
    field = found.field
    notes = list(found.notes)
    orbits = list[tables.Row]()
    name = field.names[0]
    points = [tables.special_row(field, special) for special in found.special]
    ends = [
        (number, branch.points[side].u[-1], branch.ends[side])
        for number, branch in enumerate(found.branches)
        for side in (0, -1)
    ]
    for number, (hopf, path) in enumerate(cycles, len(found.branches)):
        orbits += tables.cycle_rows(number, path)
        last = path.points[-1].u if path.points else hopf.u
        ends += [(number, hopf.u[-1], Ending(End.FROM_HOPF)), (number, last[-1], path.ending)]
        # Several tests mark one event, in one step: both multipliers of a pair, or one and a determinant.
        events = {(cycle_event(x), x.step): x for x in path.crossings}
        for (kind, _), crossing in events.items():
            if kind == "cycle_branch_point":
                where = f"{name} = {crossing.point.u[-1]:.9g}"
                notes.append(f"Other cycles, which are not followed, leave branch {number} at {where}.")
            elif kind:
                points.append(tables.cycle_point_row(kind, number, crossing))
    notes += [
        f"Branch {k}, at {name} = {x:.9g}, {why.text}." for k, x, why in ends if why.reason is End.STALLED
    ]
    notes += [
        f"The cycles of branch {k} go on beyond {name} = {x:.9g}. To follow them, raise the time limit."
        for k, x, why in ends
        if why.reason is End.OUT_OF_TIME
    ]
    states = dict.fromkeys(tables.column_names(field.model.states).values(), float)
    points.sort(key=lambda row: row["value"])
    reasons = pd.DataFrame([(k, x, why.text) for k, x, why in ends], columns=["branch", "value", "reason"])
    return Diagram(
        model=field.model,
        parameter=name,
        low=field.ranges[0][0],
        high=field.ranges[0][1],
        fractional=not field.ordinary,
        points=tables.frame(points, tables.POINT_COLUMNS | states | tables.COEFFICIENTS),
        branches=tables.frame(
            tables.branch_rows(found), {"branch": int, "value": float, **states, "stable": bool}
        ),
        cycles=tables.frame(orbits, tables.cycle_types(field.model.states)),
        ends=reasons.astype({"branch": int, "value": float}),
        notes=tuple(notes),
    )


def bifurcate(
    model: ModelSource,
    parameter: str,
    low: float,
    high: float,
    *,
    cycles: bool = False,
    at: float | Iterable[float] = (),
    time_limit: float = 60.0,
) -> Diagram:
    """Every branch of equilibria as `parameter` goes from `low` to `high`, with its special points.

    With `cycles`, the periodic orbits born at Hopf points are continued too, each branch for at most
    `time_limit` seconds. Each branch gets a row at exactly each value in `at` that it passes. The
    parameter may be an initial value or a Caputo order.
    """
    model, parameter, low, high = continuation_range(load_model(model), parameter, low, high)
    features.CONTINUATION.require_and_warn(model.system)
    with located("at"):
        stops = [as_number(x) for x in (at if isinstance(at, Iterable) and not isinstance(at, str) else [at])]
        if outside := [x for x in stops if not low <= x <= high]:
            raise SweepError(f"{outside[0]:g} lies outside the range from {low:g} to {high:g}.")
    with located("time_limit"):
        time_limit = as_number(time_limit)
    time_limit = seconds("time_limit", time_limit)
    _log.info("seeking equilibria to start from")
    field, seeds = seeded_model(model, parameter, low, high)
    _log.info("following the branches of equilibria")
    found = find_branches(field, seeds, stops)
    if not (seeds.size or field.notes):
        where = (
            " with every state >= 0. If states may be negative, set nonnegative = false"
            if model.nonnegative
            else ""
        )
        found.notes.append(f"No isolated equilibrium was found{where}.")
    if cycles and not field.ordinary:
        found.notes.append(
            "A Caputo system has no exactly periodic orbit, so no cycle is continued. "
            "The size of its sustained oscillations comes from simulation, in an orbit diagram."
        )
    elif cycles:
        _log.info("following cycles, for up to %g s a branch", time_limit)
    return _assemble(found, _cycle_branches(found, stops, time_limit) if cycles and field.ordinary else ())
