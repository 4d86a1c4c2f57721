"""Figures of how uncertain an output or a trajectory is."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sweep_engine.errors import SweepError
from sweep_engine.figures import style
from sweep_engine.figures.sensitivity import one_output, short, spans_decades
from sweep_engine.sensitivity.columns import is_constant


def histogram(
    values: ArrayLike, *, name: str | None = None, threshold: float | None = None, ax: Axes | None = None
) -> Axes:
    """The finite values, with their median and central 95%, and a line at `threshold` if it is near."""
    name = str(getattr(values, "name", None) or "value") if name is None else name
    x = style.drawable(values).ravel()
    if not (x := x[np.isfinite(x)]).size:
        raise SweepError(f"{name} has no finite value to draw.")
    ax = style.axes(ax, height=2.2)
    count = int(np.clip(2 * len(x) ** (1 / 3), 5, 80))
    if is_constant(x):
        edges = x[0] + np.array([-0.05, 0.05]) * (abs(x[0]) or 1)
    elif spans_decades(x):
        edges = np.geomspace(x.min(), x.max(), count + 1)
        ax.set_xscale("log")
    else:
        edges = np.linspace(x.min(), x.max(), count + 1)
    ax.stairs(100 * np.histogram(x, edges)[0] / len(x), edges, fill=True, color=style.COLOURS[0])
    low, middle, high = np.quantile(x, [0.025, 0.5, 0.975])
    ax.axvspan(low, high, color="#EEEEEE", zorder=0, label="Central 95%")
    ax.axvline(middle, color="black", linewidth=0.8, label="Median")
    if threshold is not None and 2 * edges[0] - edges[-1] <= threshold <= 2 * edges[-1] - edges[0]:
        ax.axvline(threshold, color=style.COLOURS[1], linestyle="--", label=f"{short(name)} = {threshold:g}")
    ax.set(xlabel=short(name), ylabel="Samples (%)")
    style.legend_above(ax, ncols=3)
    return ax


def quantile_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table.columns if column.endswith("%")]


def rule_at(ax: Axes, level: float | None) -> None:
    if level is not None:
        ax.axhline(level, color="0.3", linewidth=0.7, linestyle="--")


def bands(
    table: pd.DataFrame, *, output: str | None = None, level: float | None = None, ax: Axes | None = None
) -> Axes:
    """From the table `bands`: pairs of quantiles as nested bands, and the middle one as a line.

    `level` adds a dashed line, as at Rt = 1.
    """
    rows, name = one_output(table, output, "t")
    ax = style.axes(ax)
    quantiles = quantile_columns(rows)
    rows = rows.assign(**{column: style.drawable(rows[column]) for column in quantiles})
    for depth in range(len(quantiles) // 2):
        low = quantiles[depth]
        high = quantiles[-1 - depth]
        shade = min(0.2 * (depth + 1), 0.6)
        words = f"{low[:-1]}–{high}"
        ax.fill_between(
            rows["t"], rows[low], rows[high], color=style.COLOURS[0], alpha=shade, lw=0, label=words
        )
    if len(quantiles) % 2:
        middle = quantiles[len(quantiles) // 2]
        ax.plot(rows["t"], rows[middle], color="black", linewidth=1, label=middle.replace("50%", "Median"))
    rule_at(ax, level)
    ax.set(xlabel="t", ylabel=name)
    ax.margins(x=0)
    style.legend_above(ax, ncols=3)
    return ax
