"""One look for every figure: one column wide, colour-blind safe, with Greek symbols. Needs no display."""

import io
import os
import re
import unicodedata
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sweep_engine.errors import SweepError
from sweep_engine.figures.formats import check_format
from sweep_engine.files import write_file
from sweep_engine.options import whole_number

# Okabe and Ito's palette, without its yellow, which is hard to see on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")  # for more lines than there are colours
COLOUR_MAP = "viridis"
COLUMN_INCHES = 3.5
FONT_POINTS = 8
DPI = 200
LARGEST = 1e150  # beyond it, the arithmetic of ticks and margins may overflow
_MOST_PANELS = 12  # along each side
_CHARACTERS_AN_INCH = 20  # in a legend

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega"
)
_GREEK = {
    spell(name): unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}")
    for name in _LETTERS.split()
    for case, spell in (("SMALL", str.lower), ("CAPITAL", str.title))
}
_SUBSCRIPT_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SYMBOL = re.compile(rf"(?<![^\W_])({'|'.join(_GREEK)}|[^\W\d_])(?:_?(\d+))?(?![^\W_])")


def symbols(text: str) -> str:
    """`alpha2` as α₂, `R0` as R₀ and `alpha_star` as α*, in plain Unicode."""
    text = re.sub(r"(?<=\w)_star\b", "*", text)
    return _SYMBOL.sub(lambda m: _GREEK.get(m[1], m[1]) + (m[2] or "").translate(_SUBSCRIPT_DIGITS), text)


def label(text: str) -> str:
    """A user's name or text for a figure. It never becomes mathtext, nor hides from a legend."""
    shown = "".join(c if c.isprintable() else " " for c in symbols(str(text))).replace("$", r"\$")
    return "\u200b" + shown if shown.startswith("_") else shown


def drawable(values: ArrayLike) -> np.ndarray:
    """Floats, with NaN for what no axis can hold."""
    try:
        x = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise SweepError(f"only numbers can be drawn ({str(error)[:100]}).") from None
    return np.where(abs(x) <= LARGEST, x, np.nan)


def figure(*, width: float = COLUMN_INCHES, height: float = 2.6) -> Figure:
    return Figure(figsize=(width, height), dpi=DPI, layout="constrained")


def dress(ax: Axes) -> Axes:
    """Applies the style to one axes, leaving matplotlib's global settings alone."""
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=FONT_POINTS - 1, length=2.5)
    for axis in (ax.xaxis, ax.yaxis, getattr(ax, "zaxis", ax.xaxis)):
        axis.label.set_fontsize(FONT_POINTS)
        axis.get_offset_text().set_fontsize(FONT_POINTS - 1)
    # Jupyter shows only pyplot's figures by itself, and these are not pyplot's.
    for drawing in (ax, whole(ax)):
        vars(drawing)["_repr_png_"] = partial(render, drawing, "png")
    return ax


def axes(ax: Axes | None = None, *, height: float = 2.6, projection: str | None = None) -> Axes:
    """The caller's axes as they are, or new ones in the style."""
    return ax if ax is not None else dress(figure(height=height).add_subplot(projection=projection))


def legend(ax: Axes, **options: object) -> None:
    ax.legend(**{"fontsize": FONT_POINTS - 1, "frameon": False, **options})


def legend_above(ax: Axes, **options: Any) -> None:
    """In as many columns as fit, where it hides no data."""
    names = [str(x.get_label()) for x in options.get("handles") or ax.get_legend_handles_labels()[0]]
    room = _CHARACTERS_AN_INCH * ax.get_position().width * whole(ax).get_figwidth()
    most = max(1, int(room // (7 + max(map(len, names), default=0))))
    rows = -(-len(names) // most) or 1
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.01), "borderaxespad": 0}
    look = {"columnspacing": 1.2, "handlelength": 1.8, "title_fontsize": FONT_POINTS - 1}
    legend(ax, **{"ncols": -(-len(names) // rows) or 1, **place, **look, **options})


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 2.6, projection: str | None = None
) -> list[Axes]:
    """Axes in the style, row by row, on a new figure one or two columns wide. A row is `height` inches."""
    rows = whole_number("rows", rows, 1, _MOST_PANELS)
    columns = whole_number("columns", columns, 1, _MOST_PANELS)
    sheet = figure(width=COLUMN_INCHES * min(columns, 2), height=height * rows)
    return [
        dress(sheet.add_subplot(rows, columns, k + 1, projection=projection)) for k in range(rows * columns)
    ]


def whole(drawing: Axes | Figure) -> Figure:
    if not hasattr(drawing, "get_figure"):
        raise SweepError(f"expected matplotlib axes or a figure, found {repr(drawing)[:60]}. Pass one axes.")
    sheet = drawing.get_figure(root=True)
    assert sheet is not None
    return sheet


def render(drawing: Axes | Figure, kind: str) -> bytes:
    """The content of a PNG, SVG or PDF file."""
    sheet = whole(drawing)
    out = io.BytesIO()
    if kind == "png" and sheet.dpi == DPI:
        canvas = sheet.canvas
        FigureCanvasAgg(sheet).print_png(out)  # savefig would draw the figure twice
        sheet.set_canvas(canvas)
    else:
        sheet.savefig(out, format=kind, dpi=DPI)
    return out.getvalue()


def save(drawing: Axes | Figure, path: str | os.PathLike[str]) -> Path:
    """Writes PNG, SVG or PDF, by the path's ending."""
    path = Path(path)
    content = render(drawing, check_format(path.suffix.lstrip(".")))
    write_file(path, content)
    return path
