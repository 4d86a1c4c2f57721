"""Branches, cycles and special points as rows."""

import html
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.dynamics.continuation.branches import Branches, Special, is_stable
from sweep_engine.dynamics.continuation.curve import Crossing, Path
from sweep_engine.dynamics.continuation.cycles import Cycles
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.normal_forms import first_lyapunov, invasion
from sweep_engine.dynamics.continuation.rules import Bifurcation
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE

Row = dict[str, Any]

POINT_COLUMNS = {"kind": str, "value": float, "low": float, "high": float, "converged": bool, "branch": int}
COEFFICIENTS = {**dict.fromkeys(("frequency", "period", "l1", "ccs_a", "ccs_b"), float), "verdict": object}
RESERVED = (*POINT_COLUMNS, *COEFFICIENTS, "stable", "R0")


def column_names(names: Sequence[str], reserved: Iterable[str] = RESERVED) -> dict[str, str]:
    """Each name as a column; one that the table needs for itself gains an underscore."""
    taken = {*reserved, *names}
    columns = {}
    for name in names:
        column = name
        while name in reserved and column in taken:
            column += "_"
        columns[name] = column
    return columns


def frame(rows: Iterable[Row], types: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(types)).astype(types)


def show_html(heading: str, table: pd.DataFrame, notes: Iterable[str]) -> str:
    title, *remarks = (f"<p>{html.escape(text)}</p>" for text in (heading, *notes))
    return "".join([title, table.to_html(index=False, na_rep="") if len(table) else "", *remarks])


def _states(field: Field, y: np.ndarray) -> Row:
    return dict(zip(column_names(field.model.states).values(), field.shown(y[: field.size])))


def branch_rows(found: Branches) -> Iterator[Row]:
    for number, branch in enumerate(found.branches):
        for point in branch.points:
            stable = is_stable(point)
            yield {"branch": number, "value": point.u[-1], **_states(found.field, point.u), "stable": stable}


def _place(kind: str, branch: int, crossing: Crossing) -> Row:
    values = [point.u[-1] for point in (crossing.point, *crossing.sides)]
    # At a fold both sides lie on one side in the parameter, so the bracket allows for rounding as well.
    slack = TOLERANCE.bracket_slack * crossing.point.curve.weights(crossing.point.u)[-1]
    bracket = {"low": min(values) - slack, "high": max(values) + slack, "converged": crossing.converged}
    return {
        "kind": kind,
        "value": values[0] if abs(values[0]) > slack / 100 else 0.0,
        **bracket,
        "branch": branch,
        "verdict": None,
    }


def _verdict(coefficient: float, negative: str, positive: str) -> str:
    return negative if coefficient < 0 else positive if coefficient > 0 else "degenerate"


def _resolved_l1(field: Field, hopf: Special) -> float:
    """0 if l1 has a zero within the point's bracket, and NaN if it has a pole, as at a fold-Hopf point."""
    l1 = first_lyapunov(field, hopf.u, hopf.frequency)
    sides = np.array([first_lyapunov(field, side.u, hopf.frequency) for side in hopf.crossing.sides])
    if abs(sides - l1).max() < abs(l1):
        return l1
    return 0.0 if abs(l1) <= abs(sides).max() else math.nan


def special_row(field: Field, special: Special) -> Row:
    row = _place(special.kind.text, special.branch, special.crossing) | _states(field, special.u)
    if special.kind is Bifurcation.HOPF:
        row["frequency"] = special.frequency
        if field.ordinary:
            l1 = _resolved_l1(field, special)
            verdict = _verdict(l1, "supercritical", "subcritical")
            row |= {"period": 2 * math.pi / special.frequency, "l1": l1, "verdict": verdict}
    populations = field.model.nonnegative or field.model.infected
    if special.kind is Bifurcation.BRANCH_POINT and populations and (found := invasion(field, special.u)):
        row |= {"ccs_a": found[0], "ccs_b": found[1], "verdict": _verdict(found[0], "forward", "backward")}
    return row


def cycle_point_row(kind: str, branch: int, crossing: Crossing) -> Row:
    curve = crossing.point.curve
    u = crossing.point.u
    assert isinstance(curve, Cycles)
    on_orbit = _states(curve.field, curve.states(curve.nodes(u)[0]))
    return _place(kind, branch, crossing) | on_orbit | {"period": math.exp(u[-2])}


def cycle_types(states: Sequence[str]) -> dict[str, Any]:
    extremes = {f"{side}_{state}": float for state in states for side in ("min", "max")}
    multipliers = {"multipliers_re": object, "multipliers_im": object}
    return {"branch": int, "value": float, "period": float, **extremes, "stable": bool, **multipliers}


def cycle_rows(branch: int, path: Path) -> Iterator[Row]:
    """Where the multipliers cannot be computed, stability is that of the last cycle where they could."""
    stable = False
    for point in path.points:
        curve = point.curve
        u = point.u
        assert isinstance(curve, Cycles)
        logs = curve.log_multipliers(u)
        stable = stable if np.isnan(logs[0]) else bool(logs[0].real < -TOLERANCE.stable_cycle)
        sizes = np.exp(np.minimum(logs.real, 700))
        angles = logs.imag
        values = [
            branch,
            u[-1],
            math.exp(u[-2]),
            *np.transpose([*map(curve.field.shown, curve.extremes(u))]).ravel(),
        ]
        values += [stable and not point.marginal, (sizes * np.cos(angles)).tolist()]
        values += [(sizes * np.where(abs(angles) == np.pi, 0, np.sin(angles))).tolist()]
        yield dict(zip(cycle_types(curve.field.model.states), values))
