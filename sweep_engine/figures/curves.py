"""Figures of plain tables: states against time, an output against one input, and a map over two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.figures import style
from sweep_engine.figures.sensitivity import short, spans_decades
from sweep_engine.options import as_plain

_STRETCHES = 1500  # about two for each pixel of a column-wide figure
_MOST_CELLS = 700  # along each side of a map
_MOST_STATES = len(style.DASHES) * len(style.COLOURS)
_MOST_SHADED = 40
_MISSING = "#D9D9D9"
_MOST_MARKED = 15  # points on a line; more markers would merge


def numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    if not isinstance(table, pd.DataFrame):
        raise SweepError(f"this figure needs a DataFrame, but found {repr(table)[:60]}.")
    if name not in table.columns:
        raise SweepError(f"there is no column '{name}'.{did_you_mean(str(name), map(str, table.columns))}")
    try:
        values = table[name].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise SweepError(f"the column '{name}' holds something other than numbers.") from None
    if values.ndim != 1 or not len(values):
        raise SweepError(f"the column '{name}' is {'given twice' if len(values) else 'empty'}.")
    return style.drawable(values)


def outline(y: np.ndarray) -> np.ndarray:
    """The rows that decide how a long line looks: the ends, and each stretch's extremes and first gap."""
    if len(y) <= 4 * _STRETCHES:
        return np.arange(len(y))
    width = -(-len(y) // _STRETCHES)
    blocks = np.pad(y, (0, -len(y) % width), "edge").reshape(-1, width)
    gaps = np.isnan(blocks)
    picks = (
        np.where(gaps, np.inf, blocks).argmin(1),
        np.where(gaps, -np.inf, blocks).argmax(1),
        gaps.argmax(1),
    )
    return np.union1d(np.array(picks) + width * np.arange(len(blocks)), [0, len(y) - 1]).clip(max=len(y) - 1)


def _line(ax: Axes, x: np.ndarray, y: np.ndarray, **look: Any) -> None:
    order = np.argsort(x, kind="stable")
    rows = order[outline(y[order])]
    marker = "." if len(x) <= _MOST_MARKED else ""
    ax.plot(x[rows], y[rows], linewidth=1.1, marker=marker, markersize=4, **look)


def _is_geometric(levels: np.ndarray) -> bool:
    """Whether sorted values lie more evenly on a logarithmic axis, and span a decade."""
    if len(levels) < 3 or not 0 < 10 * levels[0] <= levels[-1]:
        return False
    plain, logarithmic = (np.diff(x) / np.ptp(x) for x in (levels, np.log(levels)))
    return bool(logarithmic.max() < plain.max())


def _levels(values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])


def _colour_bar(ax: Axes, shades: ScalarMappable, name: str) -> None:
    bar = ax.figure.colorbar(shades, ax=ax, aspect=25, pad=0.03)
    bar.set_label(short(name), size=style.FONT_POINTS)
    bar.ax.tick_params(labelsize=style.FONT_POINTS - 1, length=2.5)
    bar.ax.yaxis.get_offset_text().set_fontsize(style.FONT_POINTS - 1)


def time_series(
    table: pd.DataFrame, states: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """States against the column `t`, from `simulate`: by default all of them, up to 28."""
    t = numbers(table, "t")
    if "sample" in table.columns and len(np.unique(t)) < len(t):
        raise SweepError('this table holds several samples. Use curves(table, "t", state, by="sample").')
    every = [name for name in table.columns if name != "t"]
    names = [states] if isinstance(states, str) else list(as_plain(states) or every)
    series = {name: numbers(table, name) for name in names[:_MOST_STATES]}
    ax = style.axes(ax)
    for k, (name, y) in enumerate(series.items()):
        _line(ax, t, y, linestyle=style.DASHES[k // len(style.COLOURS)], label=short(str(name)))
    ax.set(xlabel="t", ylabel=short(str(names[0])) if len(names) == 1 else "State")
    ax.margins(x=0)
    if len(series) > 1:
        title = f"The first {len(series)} of {len(names)} states" if len(names) > len(series) else None
        style.legend_above(ax, title=title)
    return ax


def curves(
    table: pd.DataFrame, x: str, output: str, *, by: str | None = None, ax: Axes | None = None
) -> Axes:
    """The column `output` against `x`, with a line for each value of `by`. A failed sample leaves a gap.

    More than 7 lines get a colour bar, and of more than 40, an evenly spread 40 are drawn.
    """
    across = numbers(table, x)
    y = numbers(table, output)
    groups = np.zeros(len(y)) if by is None else numbers(table, by)
    values = _levels(groups)
    ax = style.axes(ax)
    shades = None
    if len(values) > len(style.COLOURS):
        scale = LogNorm if _is_geometric(values) else Normalize
        shades = ScalarMappable(scale(values[0], values[-1]), style.COLOUR_MAP)
        values = values[_spread(len(values), _MOST_SHADED)]
    for value in values:
        look: dict[str, Any] = {"color": shades.to_rgba(value)} if shades else {}
        _line(ax, across[groups == value], y[groups == value], label=f"{value:.4g}", **look)
    ax.set(xlabel=short(x), ylabel=short(output))
    if x != "t" and _is_geometric(_levels(across)):
        ax.set_xscale("log")
    ax.margins(x=0.02)
    if by is not None and shades:
        _colour_bar(ax, shades, by)
    elif by is not None and len(values):
        style.legend_above(ax, title=short(by))
    return ax


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _as_grid(table: pd.DataFrame, x: str, y: str, output: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    px, py, values = (numbers(table, name) for name in (x, y, output))
    placed = ~np.isnan(px + py)
    (i, xs), (j, ys) = (pd.factorize(p[placed], sort=True) for p in (px, py))
    if min(len(xs), len(ys)) < 2 or len(xs) * len(ys) > 2 * len(values):
        raise SweepError(
            f"a map needs a grid of at least 2 x 2 points, but {x} and {y} take {len(xs):,} and {len(ys):,} "
            f'values in {len(values):,} rows. Use a design with method = "grid".'
        )
    z = np.full((len(ys), len(xs)), np.nan)
    z[j, i] = values[placed]
    if not np.array_equal(z[j, i], values[placed], equal_nan=True):
        raise SweepError(
            f"{output} has several values at one ({x}, {y}). Select one value of each other input."
        )
    columns = _spread(len(xs), _MOST_CELLS)
    rows = _spread(len(ys), _MOST_CELLS)
    return xs[columns], ys[rows], z[np.ix_(rows, columns)]


def _edges(centres: np.ndarray) -> np.ndarray:
    middles = (
        np.sqrt(centres[1:] * centres[:-1]) if _is_geometric(centres) else (centres[1:] + centres[:-1]) / 2
    )
    return np.concatenate([centres[:1], middles, centres[-1:]])


def heat_map(
    table: pd.DataFrame, x: str, y: str, output: str, *, level: float | None = None, ax: Axes | None = None
) -> Axes:
    """The column `output` over a grid in `x` and `y`, with its contour at `level`. A failure is grey."""
    xs, ys, z = _as_grid(table, x, y, output)
    if not (known := z[~np.isnan(z)]).size:
        raise SweepError(f"{output} has no finite value to draw.")
    ax = style.axes(ax, height=2.8)
    scale = LogNorm() if spans_decades(known) else Normalize()
    mesh = ax.pcolormesh(_edges(xs), _edges(ys), z, cmap=style.COLOUR_MAP, norm=scale, rasterized=True)
    _colour_bar(ax, mesh, output)
    key: list[Any] = []
    if level is not None and known.min() < level < known.max():
        for colour, width in (("white", 2.4), (style.COLOURS[1], 1.2)):
            ax.contour(xs, ys, z, [level], colors=colour, linewidths=width, linestyles="solid")
        key.append(Line2D([], [], color=style.COLOURS[1], lw=1.2, label=f"{short(output)} = {level:.4g}"))
    if known.size < z.size:
        ax.set_facecolor(_MISSING)
        key.append(Patch(color=_MISSING, label="no value"))
    ax.set(xlabel=short(x), ylabel=short(y))
    ax.locator_params(nbins=5)
    ax.set(**{scale: "log" for scale, axis in (("xscale", xs), ("yscale", ys)) if _is_geometric(axis)})
    if key:
        style.legend_above(ax, handles=key)
    return ax
