"""A table or a figure as a page shows it, and as a file."""

import pandas as pd
from matplotlib.figure import Figure

from sweep_engine.figures import style
from sweep_engine.report.export import csv_bytes
from sweep_engine.report.page import Picture, Table
from sweep_engine.tables import to_latex

MOST_CSV_ROWS = 100_000
_MOST_LATEX_ROWS = 2000


def exported(name: str, caption: str, frame: pd.DataFrame, digits: int = 4) -> Table:
    exports = {"csv": csv_bytes(frame)} if len(frame) <= MOST_CSV_ROWS else {}
    if len(frame) <= _MOST_LATEX_ROWS:
        named = {
            key: frame[key].map(style.symbols)
            for key in ("parameter", "input", "output")
            if _is_text(frame, key)
        }
        exports["tex"] = to_latex(frame.assign(**named), digits=digits).encode()
    return Table(name=name, caption=caption, frame=frame, exports=exports, digits=digits)


def _is_text(frame: pd.DataFrame, column: str) -> bool:
    return column in frame and frame[column].dtype.kind == "O"


def rendered(name: str, caption: str, figure: Figure, kind: str) -> tuple[bytes, Picture]:
    content = style.render(figure, kind)
    shown_kind = "png" if kind == "pdf" else kind  # a page cannot show a PDF as an image
    shown = content if shown_kind == kind else style.render(figure, shown_kind)
    return content, Picture(name=f"{name}.{kind}", caption=caption, kind=shown_kind, content=shown)
