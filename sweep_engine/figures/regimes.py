"""Bifurcation curves in two parameters, over a coloured map of regimes."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from sweep_engine.figures import style
from sweep_engine.figures.diagrams import mark_points

if TYPE_CHECKING:
    from sweep_engine.dynamics.continuation.regimes.api import RegimeMap

_LINES: dict[str, dict[str, Any]] = {
    "fold": {"color": "black"},
    "Hopf": {"color": style.COLOURS[1]},
    "alpha*": {"color": style.COLOURS[1]},
    "stays unstable": {"color": "0.45", "ls": ":"},
    "R0 = 1": {"color": style.COLOURS[0]},
    "branch point": {"color": style.COLOURS[0], "ls": (0, (3.5, 2))},
}
_MOST_REGIMES = 14


def _shade(ax: Axes, result: RegimeMap) -> list[Patch]:
    """The largest regimes get a tint each, and the rest share a grey."""
    regime = result.grid["regime"]
    names = [name for name in regime.value_counts().index if name != "none stable"]
    palette = np.array([*map(to_rgb, style.COLOURS[:6]), *colormaps["Dark2"](np.arange(8)[::-1])[:, :3]])
    colours = dict(zip(names, 0.62 + 0.38 * palette[[5, 4, 2, 3, 6, 1, 9, 11, 8, 7, 0, 10, 12, 13]]))
    colours |= {"none stable": np.ones(3)} if len(names) < regime.nunique() else {}
    other = np.full(3, 0.7)
    side = round(len(regime) ** 0.5)
    image = np.array([*colours.values(), other])[
        regime.map(dict(zip(colours, range(len(colours))))).fillna(-1).astype(int)
    ]
    extent = (*result.ranges[0], *result.ranges[1])
    ax.imshow(
        image.reshape(side, side, 3), extent=extent, origin="lower", aspect="auto", interpolation="nearest"
    )
    colours |= {"other": other} if len(names) > _MOST_REGIMES else {}
    return [
        Patch(facecolor=colour, edgecolor="0.6", lw=0.4, label=textwrap.fill(style.label(_caption(name)), 28))
        for name, colour in colours.items()
    ]


def _caption(name: str) -> str:
    return name if name in ("none stable", "other") else f"stable: {name[:120]}"


def regimes(result: RegimeMap, *, ax: Axes | None = None) -> Axes:
    """A regime is named by the non-zero states of each stable equilibrium; a bar separates two equilibria."""
    ax = ax if ax is not None else style.dress(style.figure(width=5.4, height=3.2).add_subplot())
    patches = _shade(ax, result)
    lines = {}
    p, q = (result.columns[name] for name in result.parameters)
    for _, curve in result.curves.groupby("curve"):
        labels = curve["label"].to_numpy()
        cuts = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1), len(curve)]
        for start, end in zip(cuts, cuts[1:]):
            name = labels[start]
            part = curve.iloc[start : end + 1]
            (lines[name],) = ax.plot(part[p], part[q], lw=1.1, label=style.label(name), **_LINES[name])
    ax.set(xlim=result.ranges[0], ylim=result.ranges[1])
    ax.set(xlabel=style.label(result.parameters[0]), ylabel=style.label(result.parameters[1]))
    mark_points(ax, list(zip(result.points["kind"], result.points[p], result.points[q])))
    style.legend(ax, handles=[*lines.values(), *patches], loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax
