"""Bifurcation and orbit diagrams: stable solid, unstable dashed, special points labelled."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.figures import style

if TYPE_CHECKING:
    import pandas as pd

    from sweep_engine.dynamics.continuation.diagram import Diagram

MARKS = {
    "fold": ("LP", "o"),
    "branch_point": ("BP", "s"),
    "hopf": ("H", "D"),
    "cycle_fold": ("LPC", "o"),
    "period_doubling": ("PD", "v"),
    "torus": ("NS", "^"),
    "cusp": ("CP", "^"),
    "bogdanov_takens": ("BT", "s"),
    "generalised_hopf": ("GH", "D"),
    "zero_hopf": ("ZH", "o"),
    "double_hopf": ("HH", "v"),
}
_EQUILIBRIUM, _CYCLE, _SIMULATED = style.COLOURS[:3]
_DASHES = (0, (3.5, 2))
_MOST_PANELS = 12
_MOST_DOTS = 200_000
_WIDEST_LINEAR = 1000  # the ratio of the greatest level to the least


def _chosen(state: str, known: Sequence[str]) -> str:
    if state not in known:
        raise SweepError(f"'{state}' is not a state here.{did_you_mean(str(state), known)}")
    return state


def _ink(ax: Axes) -> np.ndarray:
    """Evenly spaced places along the lines drawn so far, as shares of the axes."""
    places = [np.full((1, 2), 9.0)]
    for line in ax.lines:
        path = (ax.transScale + ax.transLimits).transform(np.asarray(line.get_xydata()))
        path = path[np.isfinite(path).all(axis=1)].clip(-1, 2)
        if len(path) > 1 and line.get_linestyle() != "None":
            along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
            places.append(np.transpose([np.interp(np.arange(0, along[-1], 0.01), along, x) for x in path.T]))
    return np.concatenate(places)


def mark_points(ax: Axes, marks: Sequence[tuple[str, float, float]]) -> None:
    """Draws each (kind, x, y). A label takes the corner with the most room, so set the limits first.

    A label that could only be printed over another is left out; the kinds first in MARKS have priority.
    """
    marks = sorted(marks, key=lambda mark: list(MARKS).index(mark[0]))
    labels = [np.full(2, 9.0)]
    to_box = ax.transScale + ax.transLimits
    places = [to_box.transform((x, y)) for _, x, y in marks]
    taken = list(places)
    drawn = set()
    ink = _ink(ax)
    for (kind, x, y), place in zip(marks, places):
        if (key := (kind, *np.round(place, 2))) in drawn or not (abs(place - 0.5) <= 0.501).all():
            continue
        drawn.add(key)
        text, marker = MARKS[kind]
        ax.plot(x, y, marker, color="black", markerfacecolor="white", markersize=3.5, mew=0.8, zorder=5)
        corners = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])
        spots = place + corners * (0.04, 0.04)
        room = np.linalg.norm(spots[:, None] - np.array(taken), axis=2).min(axis=1).clip(max=0.055)
        room += 0.5 * np.linalg.norm(spots[:, None] - ink, axis=2).min(axis=1).clip(max=0.04)
        covered = (abs(spots[:, None] - np.array(labels)) < (0.08, 0.05)).all(axis=2).any(axis=1)
        if (barred := covered | ((spots < 0.03) | (spots > 1.02)).any(axis=1)).all():
            continue
        best = int(np.argmax(room - barred))
        labels.append(spots[best])
        taken += [spots[best], spots[best] + corners[best] * (0.02, 0)]
        right, above = corners[best] > 0
        align: dict[str, Any] = {"ha": "left" if right else "right", "va": "bottom" if above else "top"}
        shift = tuple(2.5 * corners[best])
        ax.annotate(text, (x, y), shift, textcoords="offset points", size=style.FONT_POINTS - 1, **align)


def _runs(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, bool]]:
    """Stretches of one stability. The marginal point between two stretches belongs to both."""
    for _, branch in table.groupby("branch"):
        flags = branch["stable"].to_numpy()
        steps = flags[1:] | flags[:-1]
        cuts = [0, *(np.flatnonzero(np.diff(steps)) + 1), len(steps)]
        yield from ((branch.iloc[a : b + 1], bool(steps[a])) for a, b in zip(cuts, cuts[1:]) if b > a)


def _draw(ax: Axes, table: pd.DataFrame, x: str, columns: Sequence[str], colour: str, noun: str) -> None:
    """The gaps are painted, or dashed branches that overlap would add up to a solid line."""
    for run, stable in _runs(table):
        name = f"{'stable' if stable else 'unstable'} {noun}"
        look: dict[str, Any] = (
            {"lw": 1.4, "zorder": 3} if stable else {"lw": 0.9, "ls": _DASHES, "gapcolor": "white"}
        )
        for column in columns:
            ax.plot(run[x].to_numpy(), run[column].to_numpy(), color=colour, label=name, **look)


def _limit_runaways(ax: Axes, diagram: Diagram, state: str) -> None:
    """A branch that runs off to infinity must not flatten all the rest."""
    column = diagram.columns[state]
    margin = 0.02 * (diagram.high - diagram.low)
    kept = [diagram.points[column], diagram.cycles[f"min_{state}"], diagram.cycles[f"max_{state}"]]
    for _, branch in diagram.branches.groupby("branch"):
        value = branch["value"].to_numpy()
        y = branch[column].to_numpy()
        spans = abs(np.gradient(value)) if len(value) > 1 else np.ones(1)
        order = np.argsort(abs(y))
        kept.append(y[order[: np.searchsorted(np.cumsum(spans[order]), spans.sum() - margin) + 1]])
    usual = np.concatenate(kept)
    if usual.size and (span := np.ptp(usual)) > 0 and np.ptp(ax.get_ylim()) > 4 * span:
        ax.set_ylim(usual.min() - 0.06 * span, usual.max() + 0.2 * span)


def _special_marks(diagram: Diagram, state: str, x: str) -> Iterator[tuple[str, float, float]]:
    for _, point in diagram.points.iterrows():
        orbits = diagram.cycles[diagram.cycles["branch"] == point["branch"]]
        y = point[diagram.columns[state]]
        if len(orbits):
            misses = abs(orbits["value"] - point["value"]) + abs(orbits["period"] / point["period"] - 1)
            y = orbits.loc[misses.idxmin(), f"max_{state}"]
        yield point["kind"], point[x], y


def _key(ax: Axes) -> dict[str, Any]:
    handles, names = ax.get_legend_handles_labels()
    return dict(sorted(zip(names, handles), key=lambda pair: (pair[0].split()[-1] != "equilibrium", pair[0])))


def _dot_name(table: pd.DataFrame) -> str:
    return "once a period" if (table["kind"] == "strobe").any() else "simulated extremes"


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, name: str) -> None:
    every = max(1, len(x) // _MOST_DOTS)
    look: dict[str, Any] = {"color": _SIMULATED, "marker": ".", "ls": "", "mew": 0}
    ax.plot(x[::every], y[::every], ms=3 if len(x) < 3000 else 1, rasterized=len(x) > 3000, **look)
    ax.add_line(Line2D([], [], ms=5, label=name, **look))


def bifurcation(
    diagram: Diagram,
    state: str | None = None,
    *,
    r0: bool = False,
    simulated: pd.DataFrame | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """One state, by default the first infected one, against the parameter or with `r0` against R0.

    Cycles are drawn by their least and greatest values. `simulated` is a table from `orbit_diagram`.
    """
    model = diagram.model
    x = "R0" if r0 else "value"
    state = _chosen(state or (*model.infected, *model.states)[0], model.states)
    diagram = diagram.with_r0() if r0 and "R0" not in diagram.branches else diagram
    ax = style.axes(ax)
    _draw(ax, diagram.branches, x, [diagram.columns[state]], _EQUILIBRIUM, "equilibrium")
    _draw(ax, diagram.cycles, x, [f"min_{state}", f"max_{state}"], _CYCLE, "cycle")
    if simulated is not None:
        rows = simulated[(simulated["state"] == state) & (simulated["kind"] != "final")]
        known = diagram.branches.sort_values("value")
        places = np.interp(rows["value"], known["value"], known[x]) if r0 else rows["value"].to_numpy()
        _dots(ax, places, rows["level"].to_numpy(), _dot_name(simulated))
    if r0:
        ax.axvline(1, color="0.8", lw=0.6, zorder=0)
    elif diagram.low > 0 and diagram.high > 1000 * diagram.low:
        ax.set(xscale="log", xlim=(diagram.low, diagram.high))
    else:
        ax.set_xlim(diagram.low, diagram.high)
    _limit_runaways(ax, diagram, state)
    ax.set(xlabel=style.label("R0" if r0 else diagram.parameter), ylabel=style.label(state))
    ax.autoscale_view()
    mark_points(ax, list(_special_marks(diagram, state, x)))
    if legend and (key := _key(ax)):
        style.legend_above(ax, handles=list(key.values()))
    return ax


def orbits(table: pd.DataFrame, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The late-time extremes of one state, or its points once a period, from a table of `orbit_diagram`.

    Points once a period that span more than three decades get a logarithmic axis.
    """
    known = list(table["state"].unique())
    state = _chosen(state or next(iter(known), ""), known)
    rows = table[table["state"] == state]
    ax = style.axes(ax)
    levels = rows["level"].dropna()
    if (rows["kind"] == "strobe").any() and 0 < _WIDEST_LINEAR * levels.min() < levels.max():
        ax.set_yscale("log")
    _dots(ax, rows["value"].to_numpy(), rows["level"].to_numpy(), _dot_name(table))
    parameter = table.attrs.get("parameter", "value")
    ax.set(xlabel=style.label(parameter), ylabel=f"{style.label(state)} ({_dot_name(table)})")
    return ax


def _grid(states: Sequence[str]) -> tuple[Figure, dict[str, Axes]]:
    states = states[:_MOST_PANELS]
    across = 1 if len(states) == 1 else 2
    down = math.ceil(len(states) / across)
    figure = style.figure(width=style.COLUMN_INCHES * across, height=0.4 + 2.3 * down)
    return figure, {x: style.dress(figure.add_subplot(down, across, k)) for k, x in enumerate(states, 1)}


def bifurcation_panels(
    diagram: Diagram, states: Sequence[str], *, r0: bool = False, simulated: pd.DataFrame | None = None
) -> Figure:
    """A panel for each of up to twelve states, under one legend."""
    counters = [x for x in states if diagram.branches[diagram.columns[x]].isna().any()]
    figure, panels = _grid([x for x in states if x not in counters] or states)
    key = dict[str, Any]()
    for state, ax in panels.items():
        key |= _key(bifurcation(diagram, state, r0=r0, simulated=simulated, legend=False, ax=ax))
    if key:
        look: dict[str, Any] = {"fontsize": style.FONT_POINTS - 1, "frameon": False}
        figure.legend(key.values(), key, loc="outside upper center", ncols=5 if states[1:] else 2, **look)
    return figure


def orbit_panels(table: pd.DataFrame, states: Sequence[str]) -> Figure:
    figure, panels = _grid(states)
    for state, ax in panels.items():
        orbits(table, state, ax=ax)
    return figure
