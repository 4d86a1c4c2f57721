"""Figures of sensitivity tables. Each takes the table that an analysis gave, and draws one output of it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.evaluation.names import column_name, name_and_scenario
from sweep_engine.figures import style
from sweep_engine.sensitivity.columns import some_rows
from sweep_engine.sensitivity.ranks import centred_ranks
from sweep_engine.tables import numbers_in

MOST_BARS = 40
MOST_LINES = len(style.COLOURS) - 1
_MOST_POINTS = 2000
_GREY = "#BBBBBB"
_WHISKER: dict[str, Any] = {"color": "black", "linewidth": 0.7}
_MOST_MARKED = 11  # points on a line; more markers would merge
_MOST_MEDIANS = 12  # bins of a running median
_ROWS_A_MEDIAN = 20  # fewer would make the line wander
_LEAST_MEDIANS = 3  # fewer cannot show a turn


def one_output(table: pd.DataFrame, output: str | None, *columns: str) -> tuple[pd.DataFrame, str]:
    """The rows of that output, or of the first, and its name for a label."""
    if missing := [name for name in ("output", *columns) if name not in getattr(table, "columns", ())]:
        raise SweepError(f"this figure needs a table with the column '{missing[0]}'.")
    names = list(table["output"].unique())
    if output is None and names:
        output = names[0]
    if output not in names:
        raise SweepError(f"the table has no output '{output}'.{did_you_mean(str(output), names)}")
    return table[table["output"] == output], short(str(output))


def _cut(name: str) -> str:
    return name if len(name) <= 32 else name[:31] + "…"


def short(name: str) -> str:
    """A long name is cut, but keeps its scenario."""
    output, scenario = name_and_scenario(name)
    return style.label(column_name(_cut(output), _cut(scenario)))


def _strongest(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    if rows["parameter"].duplicated().any():
        raise SweepError("bars need one row for each input. Select one time, or one number of samples.")
    return rows.sort_values(column, key=abs, ascending=False, kind="stable").head(MOST_BARS)


def _bar_axes(ax: Axes | None, rows: pd.DataFrame, inches: float = 0.16) -> tuple[Axes, np.ndarray]:
    ax = style.axes(ax, height=max(1.4, 0.7 + inches * len(rows)))
    places = np.arange(len(rows))
    ax.set_yticks(places, [short(str(name)) for name in rows["parameter"]])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.5)
    return ax, places


def prcc_bars(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """Strongest first, with intervals, and a star where p (corrected, if it was) is below 0.05."""
    rows, name = one_output(table, output, "parameter", "prcc", "p_value", "ci_low", "ci_high")
    rows = _strongest(rows, "prcc")
    ax, places = _bar_axes(ax, rows)
    r, low, high = (rows[key].to_numpy(float) for key in ("prcc", "ci_low", "ci_high"))
    ax.barh(places, np.nan_to_num(r), 0.7, color=[style.COLOURS[int(x < 0)] for x in r])
    ax.hlines(places, low, high, **_WHISKER)
    starred = rows.get("p_adjusted", rows["p_value"]).to_numpy(float) < 0.05
    ends = np.where(r < 0, low - 0.06, high + 0.06)
    ax.plot(ends[starred], places[starred], "k*", markersize=4, markeredgewidth=0)
    for place in places[np.isnan(r)]:
        ax.text(0.03, place, "undefined", va="center", fontsize=style.FONT_POINTS - 2, color="grey")
    ax.set(xlim=(-1.13, 1.13), xticks=[-1, -0.5, 0, 0.5, 1], xlabel=f"PRCC with {name}")
    return ax


def _lines(rows: pd.DataFrame, x: str, strength: pd.Series, ax: Axes | None) -> Axes:
    """The strongest inputs in colour with their intervals, the others in grey."""
    ax = style.axes(ax)
    names = strength.dropna().sort_values(ascending=False, kind="stable").index[:MOST_BARS]
    wide = {
        key: rows.pivot(index=x, columns="parameter", values=key) for key in ("prcc", "ci_low", "ci_high")
    }
    r, low, high = wide.values()
    marker = "." if len(r) <= _MOST_MARKED else ""
    for name, colour in zip(names[:MOST_LINES], style.COLOURS):
        ax.plot(r.index, r[name], color=colour, linewidth=1, marker=marker, label=short(str(name)))
        ax.fill_between(r.index, low[name], high[name], color=colour, alpha=0.15, linewidth=0)
    if len(names) > MOST_LINES:
        ax.plot(r.index, r[names[MOST_LINES:]], color=_GREY, linewidth=0.5, zorder=0)[0].set_label("others")
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set_ylim(-1.05, 1.05)
    if len(names):
        style.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)
    return ax


def prcc_over_time(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """From the table `prcc_time`; `output` is a state or a tracked column."""
    rows, name = one_output(table, output, "t", "parameter", "prcc", "ci_low", "ci_high")
    ax = _lines(rows, "t", rows["prcc"].abs().groupby(rows["parameter"]).mean(), ax)
    ax.set(xlabel="t", ylabel=f"PRCC with {name}")
    return ax


def convergence(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """From the table `convergence`. There were enough samples if the lines have levelled and parted."""
    rows, name = one_output(table, output, "n", "parameter", "prcc", "ci_low", "ci_high")
    ax = _lines(rows, "n", rows[rows["n"] == rows["n"].max()].set_index("parameter")["prcc"].abs(), ax)
    ax.set(xscale="log", xlabel="Samples", ylabel=f"PRCC with {name}")
    sizes = np.unique(rows["n"])[::-1]
    ticks = sizes[:: -(-len(sizes) // 4)]
    ax.set_xticks(ticks, [f"{size:,}" for size in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    return ax


def scatter(
    samples: pd.DataFrame, parameter: str, output: str, *, ranks: bool = False, ax: Axes | None = None
) -> Axes:
    """An output against an input, for at most 2,000 rows, with its running median."""
    for name in (parameter, output):
        if name not in samples.columns:
            raise SweepError(f"there is no column '{name}'.{did_you_mean(name, map(str, samples.columns))}")
    x, y = (style.drawable(numbers_in(samples, name)) for name in (parameter, output))
    rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    rows = rows[some_rows(len(rows), _MOST_POINTS)]
    x = x[rows]
    y = y[rows]
    if ranks:
        x, y = ((centred_ranks(values) + len(rows) + 1) / 2 for values in (x, y))
    ax = style.axes(ax)
    ax.plot(x, y, ".", color=style.COLOURS[0], markersize=3, markeredgewidth=0, alpha=0.5, rasterized=True)
    if len(rows) >= _LEAST_MEDIANS * _ROWS_A_MEDIAN:
        bins = np.array_split(np.argsort(x), min(_MOST_MEDIANS, len(rows) // _ROWS_A_MEDIAN))
        middles = [[np.median(values[part]) for part in bins] for values in (x, y)]
        ax.plot(*middles, color=style.COLOURS[1], linewidth=1.2)
    if spans_decades(x):
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    if spans_decades(y):
        ax.set_yscale("log")

    label = "Rank of {}" if ranks else "{}"
    ax.set(xlabel=label.format(short(parameter)), ylabel=label.format(short(output)))
    return ax


def spans_decades(values: ArrayLike) -> bool:
    """Whether a linear axis would squeeze most of the values into its first twentieth."""
    x = np.asarray(values)
    return bool(x.size and x.min() > 0 and x.max() > 20 * np.median(x))


def index_bars(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """First-order and total indices with their intervals, from the table `sobol` or `efast`."""
    rows, name = one_output(table, output, "parameter", "S1", "S1_conf", "ST", "ST_conf")
    rows = _strongest(rows, "ST")
    ax, places = _bar_axes(ax, rows, 0.22)
    for key, words, shift, colour in zip(("S1", "ST"), ("First order", "Total"), (-0.2, 0.2), style.COLOURS):
        index = rows[key].to_numpy(float)
        half = rows[f"{key}_conf"].to_numpy(float)
        ax.barh(places + shift, index, 0.4, color=colour, label=words)
        ax.hlines(places + shift, index - half, index + half, **_WHISKER)
    ax.set_xlabel(f"Share of the variance of {name}")
    style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
    return ax


def morris(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean absolute effect with its interval, and the spread that curvature and interaction give it."""
    rows, name = one_output(table, output, "parameter", "mu_star", "mu_star_conf", "sigma")
    rows = _strongest(rows, "mu_star")
    ax, places = _bar_axes(ax, rows, 0.22)
    mean, half, spread = (style.drawable(rows[key]) for key in ("mu_star", "mu_star_conf", "sigma"))
    ax.barh(places - 0.2, mean, 0.4, color=style.COLOURS[0], label="μ*, mean size")
    ax.hlines(places - 0.2, mean - half, mean + half, **_WHISKER)
    ax.barh(places + 0.2, spread, 0.4, color=style.COLOURS[4], label="σ, spread")
    ax.set_xlabel(f"Elementary effect on {name}")
    style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
    return ax
