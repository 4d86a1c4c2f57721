"""Parquet, CSV, TSV and xlsx files as DataFrames, and a DataFrame's columns as numbers."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.files import system_path
from sweep_engine.printed import doubt_of, is_garbled
from sweep_engine.tables.notes import Note
from sweep_engine.text import reading_as

if TYPE_CHECKING:
    from sweep_engine.tables.layout import Layout
    from sweep_engine.tables.summaries import Summaries

# Columns that a run keeps about its samples, and the names under which R and pandas keep row numbers.
BOOKKEEPING = ("sample", "status", "method", "steps")
_ROW_NUMBERS = re.compile(
    r"Unnamed: 0|\.\.\.1|X|#|"
    r"(?i:\.?(sample|index|id|run|row|no|draw|iter(ation)?|sim(ulation)?)[ ._]?(id|no|nr|number|index|#)?\.?)"
)
_MOST_GAPS_NAMED = 12  # columns, so that the note stays a line or two
_SHOWN_CELLS = 20  # of a column of text, which show whether it was meant as numbers


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A Parquet file or folder, an xlsx workbook, or delimited text, whatever its encoding and delimiter.

    Columns of numbers are float64, with NaN for NA and empty cells; any other column stays text. What was
    skipped or missing is told in `attrs["notes"]`. `decimal` ("." or ",") settles a number such as 1,234.
    `encoding` is the code page of text that is not Unicode. A row of sums or means is skipped; one that may
    be a sample is kept, with a SweepWarning.
    """
    with reading_as(encoding):
        read = read_with_notes(system_path(path), sheet, decimal)
    for doubt in read.doubts:
        warnings.warn(f"{path}: {doubt}", SweepWarning, stacklevel=2)
    return read.frame


def read_with_places(path: Path, *, sheet: str | None, decimal: str | None) -> tuple[pd.DataFrame, list[str]]:
    """As `read_table`, with each row's place in the file, such as "line 7", for messages.

    It gives no warning, so the caller passes on the notes.
    """
    read = read_with_notes(path, sheet, decimal)
    return read.frame, read.places


def is_parquet(path: Path) -> bool:
    from sweep_engine.tables.cells import first_bytes

    return path.is_dir() or first_bytes(path).startswith(b"PAR1") or path.suffix.lower() == ".parquet"


class Read(NamedTuple):
    frame: pd.DataFrame
    unit: str  # whether the file has lines or rows
    numbers: np.ndarray  # of each row, in that unit
    doubts: list[str]
    notes: list[Note]  # which `attrs["notes"]` has in words

    @property
    def places(self) -> list[str]:
        return [f"{self.unit} {number}" for number in self.numbers]


def read_with_notes(path: Path, sheet: str | None, decimal: str | None) -> Read:
    from sweep_engine.tables.cells import read_cells
    from sweep_engine.tables.layout import find_table
    from sweep_engine.tables.numbers import check_decimal
    from sweep_engine.tables.summaries import Summaries, findings_in

    check_decimal(decimal)
    with located(path):
        if is_parquet(path):
            return _from_parquet(path)
        cells = read_cells(path, sheet)
        layout = find_table(cells)
    whole = _converted(layout, cells.delimiter, decimal)
    summaries = Summaries.of(findings_in(whole.frame, decimal), whole.unit, whole.numbers.item)
    # The label of a skipped row may have kept a column from being numbers.
    read = (
        _converted(layout.without(summaries.skipped), cells.delimiter, decimal)
        if summaries.skipped
        else whole
    )
    summaries.record(read.frame)
    return _with_summaries(read, summaries)


def _with_summaries(read: Read, summaries: "Summaries") -> Read:
    notes = [Note("summary", sentence) for sentence in (*summaries.notes, *summaries.doubts)]
    return read._replace(doubts=read.doubts + summaries.doubts, notes=read.notes + notes)


def _from_parquet(path: Path) -> Read:
    from sweep_engine.tables.summaries import Summaries, findings_in

    frame = read_parquet(path)
    summaries = Summaries.of(findings_in(frame), "row", lambda row: row + 1)
    numbers = np.delete(np.arange(1, len(frame) + 1), summaries.skipped)
    return _with_summaries(Read(summaries.taken_from(frame), "row", numbers, [], []), summaries)


def _converted(layout: "Layout", delimiter: str, decimal: str | None) -> Read:
    from sweep_engine.tables.numbers import TextColumn, convert

    columns = {name: TextColumn(column) for name, column in layout.columns.items()}
    unit = "line" if delimiter else "row"
    values, faults = convert(columns, layout.lines, unit=unit, decimal=decimal, delimiter=delimiter)
    frame = pd.DataFrame(
        {
            name: values[name] if name in values else column.cells.to_pandas().where(column.present)
            for name, column in columns.items()
        }
    )
    doubts = []
    if not (delimiter or decimal or any(columns[name].votes(mark) for name in values for mark in ".,")):
        doubts = [Note("point", name) for name in values if columns[name].may_be_grouped()]
    texts = [name for name in columns if name not in values and name not in faults]
    notes = [*layout.notes, *_notes_on_gaps(values), *_notes_on_garbled(frame[texts]), *doubts]
    frame.attrs = {"notes": tuple(note.worded() for note in notes), "faults": faults}
    return Read(frame, unit, layout.lines, [doubt.worded() for doubt in doubts], notes)


def _notes_on_gaps(values: Mapping[str, np.ndarray]) -> list[Note]:
    gaps = {name: count for name, column in values.items() if (count := int(np.isnan(column).sum()))}
    counts = ", ".join(f"{count:,} in {name}" for name, count in list(gaps.items())[:_MOST_GAPS_NAMED])
    if len(gaps) > _MOST_GAPS_NAMED:
        counts += ", ..."
    return [Note("gaps", sum(gaps.values()), counts)] if gaps else []


def _notes_on_garbled(texts: pd.DataFrame) -> list[Note]:
    notes = []
    for name, column in texts.items():
        if cell := next(filter(is_garbled, column.dropna()[:_SHOWN_CELLS]), ""):
            notes.append(Note("garbled", name, cell, doubt_of(cell)))
    return notes


def read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    from sweep_engine.tables.layout import tidy_name

    try:
        frame = pyarrow.parquet.read_table(
            path if path.is_dir() else pa.OSFile(os.fsencode(path))
        ).to_pandas()
    except (pa.ArrowException, OSError) as error:
        what = "a folder of Parquet parts" if path.is_dir() else "a readable Parquet file"
        raise SweepError(f"this is not {what} ({str(error)[:200]}).") from None
    if frame.empty:
        raise SweepError("there are no rows of numbers here.")
    return with_named_index(frame).rename(columns=tidy_name)


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name is a column like any other."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(names) if names else frame


def measurements(frame: pd.DataFrame) -> list[Any]:
    """The names of the columns that are not row numbers, statuses or a run's diagnostics."""
    if frame.columns.has_duplicates:
        raise SweepError(
            f"two columns are named '{frame.columns[frame.columns.duplicated()][0]}'. Rename one."
        )
    is_run = {"sample", "status"} <= set(frame.columns) or "status" in frame and "method" in frame

    def is_bookkeeping(name: Any) -> bool:
        column = frame[name]
        if name in BOOKKEEPING and (is_run or column.dtype.kind not in "biuf"):
            return True
        if not _ROW_NUMBERS.fullmatch(str(name)) or column.dtype.kind not in "iuf":
            return False
        values = column.to_numpy(float, na_value=np.nan)
        if name == "X":  # R's name for row numbers, but also a common one for an input
            return bool(np.array_equal(values, np.arange(1, len(values) + 1)))
        return bool(column.is_unique and (values == np.floor(values)).all())

    return [name for name in frame.columns if not is_bookkeeping(name)]


def numbers_in(frame: pd.DataFrame, name: Any) -> np.ndarray:
    """That column as float64 with NaN for missing values, or a message that names its first fault."""
    column = frame[name]
    if column.ndim > 1:
        raise SweepError(f"two columns are named '{name}'. Rename one.")
    if column.dtype.kind in "biuf":
        return column.to_numpy(float) if column.dtype == float else column.to_numpy(float, na_value=np.nan)
    values, fault = _from_text(frame, name)
    if values is None:
        shown = [str(cell) for cell in column.dropna().iloc[:_SHOWN_CELLS]]
        for cell in () if fault else filter(doubt_of, shown):
            raise SweepError(f"column '{name}' holds text, not numbers: {cell!r} {doubt_of(cell)}")
        example = shown[0][:60]
        raise SweepError(
            fault or f"column '{name}' holds text such as {example!r}, not numbers. Leave it out."
        )
    return values


def holds_numbers(frame: pd.DataFrame, name: Any) -> bool:
    """True also for a column of numbers with a few faults, which `numbers_in` then names."""
    if frame[name].dtype.kind in "biuf":
        return True
    values, fault = _from_text(frame, name)
    return values is not None or bool(fault)


def _from_text(frame: pd.DataFrame, name: Any) -> tuple[np.ndarray | None, str]:
    from sweep_engine.tables.numbers import TextColumn, as_cell, convert

    gaps = frame[name].isna().tolist()
    cells = ["" if gap else as_cell(x) for x, gap in zip(frame[name].tolist(), gaps)]
    column = TextColumn(pa.array(cells, pa.string()))
    values, faults = convert({name: column}, np.arange(1, len(cells) + 1), unit="row", decimal=None)
    known = frame.attrs.get("faults", {}).get(name, "")  # with the file's line, unless since mended
    if known and any(f": {cell[:60]!r} " in known for cell in set(cells)):
        return None, known
    return values.get(name), faults.get(name, "")
