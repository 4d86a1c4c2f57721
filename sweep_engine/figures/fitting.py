"""The figures of a fit, from its tables."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from sweep_engine.figures import style

_LABEL_LETTERS = 13  # that fit under one panel of the pairs
_MOST_DOTS = 1500
_WIDE = 30  # the ratio of the largest value to the least from which an axis is logarithmic
_BLUE, _RED = style.COLOURS[:2]


def _scale(values: pd.Series) -> str:
    return "log" if values.min() > 0 and values.max() > _WIDE * values.min() else "linear"


def fitted_curve(curve: pd.DataFrame, data: pd.DataFrame, name: str) -> Figure:
    """One column's rows of `curves` and `residuals`: the data with the fit, and below them the residuals."""
    sheet = style.figure(height=3.4)
    top, bottom = map(style.dress, sheet.subplots(2, 1, sharex=True, height_ratios=(3, 1)))
    t = curve["t"]
    for label, ends, alpha in (
        ("new data", ["low", "high"], 0.15),
        ("mean", ["mean_low", "mean_high"], 0.35),
    ):
        if curve[ends[0]].notna().any():
            low, high = (style.drawable(curve[end]) for end in ends)
            top.fill_between(t, low, high, color=_BLUE, alpha=alpha, lw=0, label=label)
    top.plot(t, style.drawable(curve["fitted"]), color=_BLUE, lw=1.2, label="best fit")
    dots: dict[str, Any] = {
        "ms": 3 if len(data) < 100 else 1.5,
        "color": "black",
        "ls": "",
        "marker": "o",
        "mew": 0,
    }
    top.plot(data["t"], data["observed"], label="data", **dots)
    top.set_ylabel(style.label(name))
    style.legend_above(top)
    bottom.axhspan(-2, 2, color="0.92", lw=0)
    bottom.axhline(0, color="0.5", lw=0.6)
    bottom.plot(data["t"], style.drawable(data["residual"]), **dots)
    bottom.set(xlabel="t", ylabel="residual")
    return sheet


def _profile(ax: Axes, points: pd.DataFrame, estimate: pd.Series, best: float, drop: float) -> None:
    ax.plot(points["value"], points["log_likelihood"] - best, "o-", color=_BLUE, lw=1, ms=2)
    ax.axhline(-drop, color=_RED, lw=0.8, ls="--")
    ax.axvline(estimate["value"], color="0.5", lw=0.6)
    verdict = "" if estimate["identifiable"] else " (not identifiable)"
    ax.set(
        xlabel=style.label(estimate["parameter"]) + verdict,
        ylim=(-2 * drop, 0.3),
        xscale=_scale(points["value"]),
    )
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_minor_formatter(NullFormatter())


def profile_panels(profiles: pd.DataFrame, estimates: pd.DataFrame, best: float, drop: float) -> Figure:
    columns = min(len(estimates), 2 if len(estimates) <= 4 else 3)
    rows = -(-len(estimates) // columns)
    sheet = style.figure(width=max(style.COLUMN_INCHES, 1.9 * columns), height=max(1.7 * rows, 2.2))
    for k, (_, estimate) in enumerate(estimates.iterrows()):
        ax = style.dress(sheet.add_subplot(rows, columns, k + 1))
        _profile(ax, profiles[profiles["parameter"] == estimate["parameter"]], estimate, best, drop)
        ax.set_ylabel("log-likelihood − best" * (k % columns == 0))
    return sheet


def _folded(name: str) -> str:
    lines = textwrap.wrap(name.replace("_", "_ "), _LABEL_LETTERS)
    return "\n".join(style.label(line.replace("_ ", "_")) for line in lines)


def pairs(draws: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each name's histogram, and below them each pair."""
    n = len(names)
    inches = max(style.COLUMN_INCHES, 1.15 * n)
    sheet = style.figure(width=inches, height=inches)
    shown = {name: np.log10(draws[name]) if _scale(draws[name]) == "log" else draws[name] for name in names}
    labels = ["log₁₀\n" * (_scale(draws[name]) == "log") + _folded(name) for name in names]
    for row, column in np.transpose(np.tril_indices(n)).tolist():
        ax = style.dress(sheet.add_subplot(n, n, row * n + column + 1))
        x = style.drawable(shown[names[column]])
        if row == column:
            ax.stairs(*np.histogram(x[np.isfinite(x)], 40), fill=True, color=_BLUE, alpha=0.6)
            ax.set_yticks([])
        else:
            y = style.drawable(shown[names[row]])
            ax.plot(
                x[:_MOST_DOTS], y[:_MOST_DOTS], ".", color=_BLUE, ms=1.5, mew=0, alpha=0.5, rasterized=True
            )
            ax.yaxis.set_major_locator(MaxNLocator(3))
        ax.xaxis.set_major_locator(MaxNLocator(2))
        ax.tick_params(labelbottom=row == n - 1, labelleft=column == 0)
        ax.set(xlabel=labels[column] * int(row == n - 1), ylabel=labels[row] * int(column == 0 and row > 0))
    return sheet
