"""The HTML page: one file that needs no network and runs no script. All text is escaped."""

import base64
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from latex2mathml.converter import convert
from markupsafe import Markup
from matplotlib.figure import Figure

from sweep_engine.figures import style
from sweep_engine.model import Model
from sweep_engine.model.latex import symbol, to_latex
from sweep_engine.report.export import csv_bytes
from sweep_engine.report.interventions import model_parts, scenario_parts
from sweep_engine.store.stored_verification import PAGE
from sweep_engine.study.study import Study
from sweep_engine.tables import to_latex as table_to_latex
from sweep_engine.tables.typesetting import Formula

MOST_ROWS = 200
MOST_CSV_ROWS = 100_000
_MOST_LATEX_ROWS = 2000
_MOST_TYPESET = 10_000  # characters of equations
_MOST_LISTED = 100_000
_TYPES = {"png": "image/png", "svg": "image/svg+xml", "csv": "text/csv", "tex": "application/x-tex"}
_NAME_COLUMNS = ("parameter", "other", "output", "input")
_LEAST_P = 1e-300  # below this a p-value nears underflow, and its digits mean nothing


class Picture(NamedTuple):
    name: str
    caption: str
    file: bytes
    kind: str  # of the content that the page shows, which may differ from the file
    content: bytes


class Table(NamedTuple):
    name: str
    caption: str
    frame: pd.DataFrame
    exports: Mapping[str, bytes]  # by file ending
    digits: int


@dataclass(frozen=True, kw_only=True)
class Page:
    subject: str  # "Run" or "Fit"
    study: Study
    model: Model
    facts: Mapping[str, str]
    notes: Sequence[str]
    methods: str
    versions: Mapping[str, str]
    inputs: Table
    tables: Sequence[Table]
    pictures: Sequence[Picture]
    other_files: Sequence[str]
    infections: str = ""  # a sentence on the new-infection terms
    statuses: Sequence[tuple[str, int, str]] = ()
    verification: str = ""


def exported(
    name: str, caption: str, frame: pd.DataFrame, digits: int = 4, *, inputs: Collection[str] = ()
) -> Table:
    """`inputs` are the columns that are named after an input."""
    exports = {"csv": csv_bytes(frame)} if len(frame) <= MOST_CSV_ROWS else {}
    if len(frame) <= _MOST_LATEX_ROWS:
        exports["tex"] = table_to_latex(_with_symbols(frame, inputs), digits=digits).encode()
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


def _equations(model: Model) -> list[tuple[Markup, ...]]:
    """Both sides of each as MathML. Made from parsed names and numbers, it holds no user's markup."""
    if model.function or len(model.equations) > _MOST_TYPESET:
        return []
    rows = (line.removesuffix(r" \\").split(" &= ", 1) for line in to_latex(model).splitlines()[1:-1])
    return [
        tuple(
            Markup(convert(rf"\displaystyle {side}".replace(r"\!", ""))) for side in (left, "{} = " + right)
        )
        for left, right in rows
    ]


def _cell(value: Any, column: str, digits: int) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, str):
        return style.symbols(value) if column in _NAME_COLUMNS else value
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if column in ("p_value", "p_adjusted") and value < _LEAST_P:
        return f"< {_LEAST_P:g}".replace("-", "−")
    return f"{value:.{digits}g}".replace("-", "−")


def _rows(table: Table) -> list[list[str]]:
    shown = table.frame.head(MOST_ROWS)
    return [
        [_cell(value, column, table.digits) for value, column in zip(row, shown.columns)]
        for row in shown.itertuples(index=False, name=None)
    ]


def _embedded(content: bytes, kind: str) -> Markup:
    return Markup(f"data:{_TYPES[kind]};base64,{base64.b64encode(content).decode()}")


def _to_html(page: Page) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"rows": _rows, "embedded": _embedded, "symbols": style.symbols}
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    text = page.model.equations.strip()
    if len(text) > _MOST_LISTED:
        text = text[:_MOST_LISTED] + "\n... (run.json has the rest)"
    return environment.from_string(source).render(
        **vars(page),
        model_parts=model_parts(page.model),
        scenarios=scenario_parts(page.study),
        equations=_equations(page.model),
        equation_text=text,
        most_rows=MOST_ROWS,
    )


def page_files(page: Page) -> dict[str, bytes]:
    """The page itself, and a file for each of its figures and each export of its tables."""
    files = {f"figures/{picture.name}": picture.file for picture in page.pictures}
    for table in (page.inputs, *page.tables):
        files |= {f"tables/{table.name}.{ending}": content for ending, content in table.exports.items()}
    return {**files, PAGE: _to_html(page).encode(errors="replace")}
