"""CSV in which no text can become a formula, and LaTeX in which no text can become a command."""

import csv
import io
import math
import numbers
import re
from typing import Any

import pandas as pd

from sweep_engine.tables.typesetting import typeset, with_definitions

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
# A spreadsheet that splits on semicolons or tabs would start a new cell there.
_LATER_FORMULA = re.compile(r'([;\t\r\n][\s"]*)(?=[=+\-@])')


def _is_missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


def _csv_cell(value: Any) -> str:
    if _is_missing(value):
        return ""
    if isinstance(value, numbers.Real):
        return str(value) if value != -math.inf else "'-inf"
    text = _LATER_FORMULA.sub(r"\1'", str(value))
    return "'" + text if _FORMULA.match(text) else text


def to_csv(frame: pd.DataFrame) -> str:
    """The text of a CSV file, with every digit. An apostrophe shields text that starts like a formula."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([_csv_cell(name).replace("\r", " ") for name in frame.columns])
    columns = [[_csv_cell(x).replace("\r", " ") for x in column.tolist()] for _, column in frame.items()]
    writer.writerows(zip(*columns))
    return out.getvalue()


def _latex_cell(value: Any, digits: int) -> str:
    if _is_missing(value):
        return "--"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return typeset(value if isinstance(value, str) else str(value))
    if isinstance(value, numbers.Integral):
        return f"${value}$"
    mantissa, _, exponent = f"{float(value):.{digits}g}".replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def to_latex(frame: pd.DataFrame, *, digits: int = 3) -> str:
    """The text of a `tabular` that needs no package, with numbers to `digits` significant figures."""
    alignment = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
    names = [name if isinstance(name, str) else str(name) for name in frame.columns]
    header, *rows = (
        " & ".join(_latex_cell(value, digits) for value in row) + r" \\"
        for row in [names, *frame.itertuples(index=False, name=None)]
    )
    rule = r"\hline"
    lines = [rf"\begin{{tabular}}{{{alignment}}}", rule, header, rule, *rows, rule, "\\end{tabular}\n"]
    return with_definitions("\n".join(lines))
