"""A file as rows of text cells: delimited text with its delimiter found, or a sheet of a workbook."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.printed import TO_SUPERSCRIPTS, doubt_of, is_garbled, respelled
from sweep_engine.tables.notes import Note
from sweep_engine.tables.numbers import as_cell, is_missing, is_number
from sweep_engine.text import read_text, without_fences

Row = tuple[int, list[str]]  # the line's number, and its cells

HEAD_ROWS = 200
_MAX_TEXT_BYTES = 2_000_000_000
_MAX_SHEET_CELLS = 50_000_000
# A row that starts with a spreadsheet's error (#N/A, #DIV/0!, in any language) or its #### is no comment.
_COMMENT = re.compile(r"^(?:#(?!N/[A-Z]|NV\b|[^\sa-z!?]+[!?]|#{2,}[,;|\t].*\d)|%[% ]).*", re.M)
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_LEAST_FOR_ARROW = 100_000  # characters; a shorter text is split quickly enough in Python
_COMMENTED_HEAD = 50_000  # characters in which a comment may be the header
_SIGNATURE_BYTES = 8  # enough to tell Parquet and the kinds of workbook from text
_MOST_BREAKS_IN_A_CELL = 3  # more mean that a quote was never closed
_DELIMITER_ROWS = 60  # on which each delimiter is tried: enough to get past a title
_DELIMITER_HEAD = 2000  # characters searched for a delimiter, where none gives numbers


@dataclass(frozen=True, kw_only=True)
class Cells:
    """Either `text` with its `delimiter` (a space stands for any run of blanks), or the rows of a `sheet`."""

    text: str = ""
    delimiter: str = ""
    sheet: tuple[Row, ...] = ()
    comments: tuple[Row, ...] = ()  # the first few comment lines, one of which may be the header
    notes: tuple[Note, ...] = ()

    def rows(self) -> Iterator[Row]:
        """Every row that holds anything."""
        return _split(self.text, self.delimiter) if self.delimiter else iter(self.sheet)

    def regular_columns(self, first_line: int, width: int) -> tuple[list[pa.Array], np.ndarray] | None:
        """The columns from that line on with their line numbers, quickly; None unless all rows are alike."""
        if self.delimiter in ("", " ") or len(self.text) < _LEAST_FOR_ARROW:
            return None
        if f"{self.delimiter} " in self.text and ' "' in self.text:  # Arrow would keep such quotes
            return None
        body = self.text.split("\n", first_line - 1)[-1].rstrip("\n")
        names = [str(j) for j in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                io.BytesIO(body.encode()),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != body.count("\n") + 1:
            return None
        return [column.combine_chunks() for column in table.columns], first_line + np.arange(table.num_rows)


def read_cells(path: Path, sheet: str | None = None) -> Cells:
    """Messages leave the path to the caller."""
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        return _read_workbook(path, sheet)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB", b"\x1f\x8b")):
        raise SweepError(
            "an .xls, .mat, .rds, compressed or encrypted file is not read. Save it as CSV or xlsx."
        )
    if sheet is not None:
        raise SweepError(f"sheet '{sheet}' was asked for, but this is not a workbook.")
    text = read_text(path, _MAX_TEXT_BYTES).replace("\ufeff", "")
    if "```" in text:
        text = without_fences(text)
    if declared := re.match(r'"?sep=([ -~\t])"?[,;\t]*\n', text, re.I):
        text = text[declared.end() - 1 :]
    comments = [
        (text.count("\n", 0, match.start()) + 1, match[0][1:])
        for match in _COMMENT.finditer(text[:_COMMENTED_HEAD])
    ]
    if "#" in text or "%" in text:
        text = _COMMENT.sub("", text)
    delimiter = declared[1] if declared else _delimiter(text)
    split = tuple((line, row) for line, words in comments for _, row in _split(words, delimiter))
    return Cells(text=text, delimiter=delimiter, comments=split)


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_SIGNATURE_BYTES)
    except OSError as error:
        raise SweepError(f"cannot read the file ({error.strerror}).") from None


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            words = [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
            if any(words):
                yield number, words
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                if any(cell.count("\n") > _MOST_BREAKS_IN_A_CELL for cell in cells):
                    raise csv.Error
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise SweepError(f"line {number}: a quote is never closed, or a cell is far too long.") from None


def refuse_garbled(rows: Iterable[Row]) -> None:
    """Names the first cell that was meant as a number and is none."""
    for line, row in rows:
        for cell in filter(is_garbled, row):
            raise SweepError(f"line {line}: {cell.strip()!r} {doubt_of(cell)}")


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest length of the rows that hold a number; of two, the longer."""
    counts = Counter(len(cells) for _, cells in rows if any(map(is_number, cells)))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _is_one_printed_column(text: str) -> bool:
    """Whether the only blanks lie inside numbers, such as 3 × 10⁻⁴."""
    lines = (line.strip() for line in text[:_DELIMITER_HEAD].split("\n")[1:_DELIMITER_ROWS])
    spaced = [line for line in lines if " " in line]
    printed = (
        is_garbled(x) and not all(map(is_number, x.split())) or is_number(x) and " " not in respelled(x)
        for x in spaced
    )
    return 2 * sum(printed) > len(spaced)


def _delimiter(text: str) -> str:
    """The one that cuts the first lines into the largest share of numbers."""

    def score(delimiter: str) -> float:
        try:
            rows = list(itertools.islice(_split(text, delimiter), _DELIMITER_ROWS))
        except SweepError:
            return 0
        if (width := usual_width(rows)) < 2:
            return 0
        cells = [cell for _, row in rows if len(row) == width for cell in row]
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
        return numbers / len(cells) * sum(len(row) > 1 for _, row in rows) / len(rows)

    scores = {delimiter: score(delimiter) for delimiter in "\t;|,"}
    if not any(scores[delimiter] for delimiter in "\t;|"):
        scores[" "] = 0 if _is_one_printed_column(text) else score(" ")
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else next((mark for mark in "\t;," if mark in text[:_DELIMITER_HEAD]), ",")


def _read_workbook(path: Path, wanted: str | None) -> Cells:
    """The sheet that is named, or else the first that holds rows of numbers."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, rich_text=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if wanted is not None and wanted not in sheets:
                raise SweepError(f"there is no sheet '{wanted}'.{did_you_mean(wanted, sheets)}")
            shown = sorted(sheets, key=lambda title: sheets[title].sheet_state != "visible")
            found = {}
            for title in [wanted] if wanted else shown:
                sheets[title].reset_dimensions()
                found[title] = rows = _sheet_rows(sheets[title].iter_rows(values_only=True))
                if sum(sum(map(is_number, cells)) > 1 for _, cells in rows[:HEAD_ROWS]) > 1:
                    break
            else:
                title = max(found, key=lambda name: len(found[name]))
    except SweepError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise SweepError(f"this is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None
    note = Note("sheet", title, len(sheets))
    return Cells(sheet=found[title], notes=(note,) if len(sheets) > 1 and not wanted else ())


def _cell_text(value: object) -> str:
    """A superscript in a sheet is only a format, without which 10² would be 102."""
    if isinstance(value, list) and re.match(r"\W*\d", str(value)):  # runs of text, each with its font
        raised = (getattr(getattr(run, "font", None), "vertAlign", "") == "superscript" for run in value)
        return "".join(str(run).translate(TO_SUPERSCRIPTS if up else {}) for run, up in zip(value, raised))
    return "" if value is None else as_cell(value)


def _sheet_rows(values: Iterable[tuple[object, ...]]) -> tuple[Row, ...]:
    rows = []
    count = 0
    for number, row in enumerate(values, 1):
        if (count := count + len(row) + 1) > _MAX_SHEET_CELLS:
            raise SweepError(
                f"the sheet has more than {_MAX_SHEET_CELLS:,} cells. Save it as CSV or Parquet."
            )
        cells = list(map(_cell_text, row))
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            rows.append((number, cells))
    return tuple(rows)
