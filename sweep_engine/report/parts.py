"""A table or a figure as a page shows it, and as a file."""

from collections.abc import Collection

import pandas as pd
from matplotlib.figure import Figure

from sweep_engine.figures import style
from sweep_engine.model.latex import symbol
from sweep_engine.report.export import csv_bytes
from sweep_engine.report.page import Picture, Table
from sweep_engine.tables import to_latex
from sweep_engine.tables.typesetting import Formula

MOST_CSV_ROWS = 100_000
_MOST_LATEX_ROWS = 2000


def exported(
    name: str, caption: str, frame: pd.DataFrame, digits: int = 4, *, inputs: Collection[str] = ()
) -> Table:
    """`inputs` are the columns that are named after an input."""
    exports = {"csv": csv_bytes(frame)} if len(frame) <= MOST_CSV_ROWS else {}
    if len(frame) <= _MOST_LATEX_ROWS:
        exports["tex"] = to_latex(_with_symbols(frame, inputs), digits=digits).encode()
    return Table(name=name, caption=caption, frame=frame, exports=exports, digits=digits)


def _symbol(name: str) -> str:
    is_name = name.removesuffix("(0)").isidentifier()
    return Formula(symbol(name)) if is_name else style.symbols(name)


def _with_symbols(frame: pd.DataFrame, inputs: Collection[str]) -> pd.DataFrame:
    """As objects, since a column of pandas's own strings would turn a Formula back into text."""
    spellings = {"parameter": _symbol, "other": _symbol, "input": _symbol, "output": style.symbols}
    named = {
        key: pd.Series([spell(x) for x in frame[key]], index=frame.index, dtype=object)
        for key, spell in spellings.items()
        if key in frame and frame[key].dtype.kind == "O"
    }
    header = pd.Index([_symbol(x) if x in inputs else x for x in frame.columns], dtype=object)
    return frame.assign(**named).set_axis(header, axis="columns")


def rendered(name: str, caption: str, figure: Figure, kind: str) -> Picture:
    content = style.render(figure, kind)
    shown_kind = "png" if kind == "pdf" else kind  # a page cannot show a PDF as an image
    shown = content if shown_kind == kind else style.render(figure, shown_kind)
    return Picture(name=f"{name}.{kind}", caption=caption, file=content, kind=shown_kind, content=shown)
