"""Figures that compare scenarios. A scenario has the same colour in each of them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.evaluation.names import name_and_scenario
from sweep_engine.figures import style
from sweep_engine.figures.sensitivity import one_output, short
from sweep_engine.figures.uncertainty import quantile_columns, rule_at

MOST_SCENARIOS = len(style.DASHES) * len(style.COLOURS)
MOST_SHADED = 4  # scenarios; more bands than this hide each other


def _colour(place: int) -> str:
    return style.COLOURS[place % len(style.COLOURS)]


def _by_scenario(
    table: pd.DataFrame, output: str | None, *columns: str
) -> tuple[dict[str, pd.DataFrame], str]:
    """The rows of `output[scenario]` for each scenario, and the output's name for a label."""
    one_output(table, None, *columns)
    found: dict[str, dict[str, pd.DataFrame]] = {}
    for column, rows in table.groupby("output", sort=False):
        name, scenario = name_and_scenario(str(column))
        if scenario:
            found.setdefault(name, {})[scenario] = rows
    if not found:
        raise SweepError("this figure needs a table of scenarios, with outputs such as peak[masks].")
    output = next(iter(found)) if output is None else output
    if output not in found:
        raise SweepError(f"the table has no output '{output}'.{did_you_mean(str(output), found)}")
    return dict(list(found[output].items())[:MOST_SCENARIOS]), short(output)


def _ranges(rows: Mapping[str, pd.DataFrame], mean: str, first_colour: int, ax: Axes | None) -> Axes:
    """For each name, pairs of quantiles as nested bars, the middle one as a stroke, and the mean as a dot."""
    ax = style.axes(ax, height=max(1.5, 0.9 + 0.3 * len(rows)))
    for place, row in enumerate(rows.values()):
        quantiles = quantile_columns(row)
        x = style.drawable(row[quantiles].iloc[0])
        colour = _colour(first_colour + place)
        labels: list[tuple[Artist, str]] = []
        for depth in range(len(x) // 2):
            shade = min(0.3 * (depth + 1), 0.6)
            ends = x[[depth, -1 - depth]]
            bar = ax.fill_between(ends, place - 0.3, place + 0.3, color=colour, alpha=shade, lw=0)
            labels.append((bar, f"{quantiles[depth][:-1]}–{quantiles[-1 - depth]}"))
        if len(x) % 2:
            (stroke,) = ax.plot([x[len(x) // 2]] * 2, [place - 0.3, place + 0.3], color="black", lw=1)
            labels.append((stroke, quantiles[len(x) // 2].replace("50%", "Median")))
        (dot,) = ax.plot(style.drawable(row[mean]), [place], "o", color="black", mfc="white", ms=3.5, mew=0.8)
        for artist, words in [*labels, (dot, "Mean")] if place == 0 else ():
            artist.set_label(words)
    ax.set_yticks(np.arange(len(rows)), [short(name) for name in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5)
    style.legend_above(ax, ncols=2)
    return ax


def scenario_ranges(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """From the table `summary`: the spread of one output in each scenario."""
    rows, name = _by_scenario(table, output, "mean")
    if any(len(x) > 1 for x in rows.values()):
        raise SweepError("ranges need one row for each scenario. Select one time.")
    ax = _ranges(rows, "mean", 0, ax)
    ax.set_xlabel(name)
    return ax


def differences(table: pd.DataFrame, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """From the table `differences`: what each scenario averts, with the interval of the mean."""
    rows, name = one_output(table, output, "scenario", "reference", "mean_averted", "ci_low", "ci_high")
    rows = rows.head(MOST_SCENARIOS - 1)
    ax = _ranges({str(key): x for key, x in rows.groupby("scenario", sort=False)}, "mean_averted", 1, ax)
    low, high = (style.drawable(rows[key]) for key in ("ci_low", "ci_high"))
    ax.hlines(np.arange(len(rows)), low, high, color="black", linewidth=0.8, zorder=1.5)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set_xlabel(f"{name}: {short(str(rows['reference'].iloc[0]))} minus the scenario")
    return ax


def scenario_bands(
    table: pd.DataFrame, *, output: str | None = None, level: float | None = None, ax: Axes | None = None
) -> Axes:
    """From the table `bands`: each scenario's median, or else its mean, and its widest band.

    Of more than 4 scenarios only the lines are drawn. `level` adds a dashed line.
    """
    scenarios, name = _by_scenario(table, output, "t", "mean")
    ax = style.axes(ax)
    quantiles = quantile_columns(table)
    middle, words = ("50%", "Median") if "50%" in quantiles else ("mean", "Mean")
    shaded = len(quantiles) > 1 and len(scenarios) <= MOST_SHADED
    for place, (scenario, rows) in enumerate(scenarios.items()):
        colour = _colour(place)
        dashes = style.DASHES[place // len(style.COLOURS)]
        ax.plot(rows["t"], style.drawable(rows[middle]), dashes, color=colour, lw=1.2, label=short(scenario))
        if shaded:
            low, high = (style.drawable(rows[quantiles[k]]) for k in (0, -1))
            ax.fill_between(rows["t"], low, high, color=colour, alpha=0.18, lw=0)
    rule_at(ax, level)
    ax.set(xlabel="t", ylabel=name)
    ax.margins(x=0)
    style.legend_above(ax, title=f"{words} and {quantiles[0][:-1]}–{quantiles[-1]}" if shaded else words)
    return ax
