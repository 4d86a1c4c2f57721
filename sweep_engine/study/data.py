"""The `[data]` table: the times and the observed columns of a file, as plain numbers."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from sweep_engine.errors import MissingDataFile, SweepError, did_you_mean, located
from sweep_engine.files import system_path
from sweep_engine.model.data_files import speaking_of_keys, with_keys
from sweep_engine.model.model import as_number
from sweep_engine.options import Schema, validate

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 50_000
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_PACKED_DATES = (1e7, 1e8)  # such as 19780121


class _FileTable(Schema):
    file: Any  # in Python, a DataFrame too
    time: str
    start: Any = None
    unit: Literal["hour", "day", "week", "month", "year"] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    sheet: str | None = None
    decimal: str | None = None


class _NumbersTable(Schema):
    times: list[float]
    columns: dict[str, list[Any]]


class Data(NamedTuple):
    """By rising time."""

    times: np.ndarray
    columns: dict[str, np.ndarray]  # NaN at a gap
    places: list[str]  # of each row, for messages
    notes: tuple[str, ...] = ()

    def to_table(self) -> dict[str, Any]:
        """The form of `[data]` that needs no file."""
        columns = {
            name: [None if x != x else x for x in column.tolist()] for name, column in self.columns.items()
        }
        return {"times": self.times.tolist(), "columns": columns}


def _start_date(start: Any, order: str | None) -> datetime.datetime:
    from sweep_engine.tables.dates import read_dates

    if start is None:
        raise SweepError("the times are dates, so say which is t = 0. Add, for example, start = 1978-01-21.")
    return read_dates([str(start)], ["start"], near=datetime.date.today().year, order=order)[0]


class _Times(NamedTuple):
    values: np.ndarray
    notes: Sequence[str] = ()


def _from_dates(texts: list[str], places: Sequence[str], table: _FileTable) -> _Times:
    from sweep_engine.tables.dates import notes_on_periods, read_dates
    from sweep_engine.tables.periods import refuse_unmarked_weeks

    refuse_unmarked_weeks(texts, places)
    start = _start_date(table.start, table.dates)
    dates = read_dates(texts, places, near=start.year, earliest=start.year, order=table.dates)
    days = np.array([(date - start) / datetime.timedelta(days=1) for date in dates])
    return _Times(days / _DAYS[table.unit or "day"], notes_on_periods(texts))


def _from_plain_numbers(numbers: np.ndarray, name: str, table: _FileTable) -> _Times:
    from sweep_engine.tables.periods import break_at_new_year, restart_at_new_year

    if jump := break_at_new_year(numbers):
        raise SweepError(
            f"the column '{name}' looks like codes of weeks or months, which jump from {jump} at New Year. "
            "Write weeks as 2020-W52 or months as 2020-12, and give `start` as a date. If they are plain "
            "numbers, count them from 0."
        )
    if table.unit or table.dates or isinstance(table.start, datetime.date | str):
        raise SweepError(
            f"the column '{name}' holds numbers, not dates. Leave out `unit` and `dates`, and give `start` "
            "as a number or not at all. If a spreadsheet saved dates as numbers, format them as dates there."
        )
    notes = []
    if restart := restart_at_new_year(numbers):
        notes.append(
            f"The times fall from {restart}, and are put in rising order. If they are weeks or months that "
            "start again at New Year, count them on instead."
        )
    with located("start"):
        return _Times(numbers - as_number(table.start or 0), notes)


def _times(frame: pd.DataFrame, name: str, places: Sequence[str], table: _FileTable) -> _Times:
    from sweep_engine.tables import holds_numbers, numbers_in
    from sweep_engine.tables.periods import are_codes, spelled_out

    if (gaps := np.flatnonzero(frame[name].isna())).size:
        raise SweepError(f"{places[gaps[0]]}: the time is missing. Give it, or take the row out.")
    if frame[name].dtype.kind == "M" or not holds_numbers(frame, name):
        return _from_dates([str(x) for x in frame[name]], places, table)
    numbers = numbers_in(frame, name)
    if isinstance(table.start, datetime.date | str):
        if ((numbers > _PACKED_DATES[0]) & (numbers < _PACKED_DATES[1])).all():
            return _from_dates([f"{x:.0f}" for x in numbers], places, table)
        if are_codes(numbers):
            return _from_dates(spelled_out(numbers, name), places, table)
    return _from_plain_numbers(numbers, name, table)


def _column_of(frame: pd.DataFrame, wanted: str, role: str) -> str:
    from sweep_engine.tables.layout import tidy_name

    names = {tidy_name(name): name for name in frame.columns}
    if tidy_name(wanted) in names:
        return names[tidy_name(wanted)]
    in_any_case = [name for tidy, name in names.items() if tidy.casefold() == tidy_name(wanted).casefold()]
    if len(in_any_case) != 1:
        raise SweepError(f"there is no column '{wanted}' {role}.{did_you_mean(wanted, names)}")
    return in_any_case[0]


def _from_frame(frame: pd.DataFrame, places: list[str], table: _FileTable, wanted: Sequence[str]) -> Data:
    from sweep_engine.tables import numbers_in

    time = _column_of(frame, table.time, "for the time")
    columns = {name: numbers_in(frame, _column_of(frame, name, "to observe")) for name in wanted}
    times = _times(frame, time, places, table)
    return Data(times.values, columns, places, (*map(with_keys, frame.attrs.get("notes", ())), *times.notes))


def _from_file(table: _FileTable, folder: Path, wanted: Sequence[str]) -> Data:
    import pandas as pd

    from sweep_engine.tables.reading import read_with_places, with_named_index
    from sweep_engine.tables.summaries import summaries_in

    if isinstance(table.file, pd.DataFrame):
        frame = with_named_index(table.file)
        summaries = summaries_in(frame)
        places = [f"row {k + 1}" for k in np.delete(np.arange(len(frame)), summaries.skipped)]
        return _from_frame(summaries.taken_from(frame), places, table, wanted)
    if not isinstance(table.file, str | os.PathLike):
        raise SweepError(f"file: this is a path or a DataFrame, but found {repr(table.file)[:60]}.")
    path = system_path(os.path.expanduser(table.file), folder)
    if not path.exists():
        raise MissingDataFile(f"there is no file {path}.")
    with speaking_of_keys():
        frame, places = read_with_places(path, sheet=table.sheet, decimal=table.decimal)
    with speaking_of_keys(), located(path):
        data = _from_frame(frame, places, table, wanted)
    return data._replace(places=[f"{path}, {place}" for place in places])


def _from_numbers(table: _NumbersTable, wanted: Sequence[str]) -> Data:
    columns = {}
    for name in wanted:
        if name not in table.columns:
            raise SweepError(f"there is no column '{name}' to observe.{did_you_mean(name, table.columns)}")
        with located(f"columns.{name}"):
            if len(table.columns[name]) != len(table.times):
                raise SweepError(f"there are {len(table.columns[name])} values for {len(table.times)} times.")
            columns[name] = np.array(
                [np.nan if x is None or x != x else as_number(x) for x in table.columns[name]]
            )
    return Data(np.array(table.times), columns, [f"row {k + 1}" for k in range(len(table.times))])


def read_data(table: Any, folder: str | os.PathLike[str], wanted: Sequence[str]) -> Data:
    """Only the `wanted` columns are read."""
    if isinstance(table, Mapping) and "times" in table:
        data = _from_numbers(validate(_NumbersTable, table), wanted)
    else:
        data = _from_file(validate(_FileTable, table), Path(folder), wanted)
    if len(data.times) > MAX_ROWS:
        raise SweepError(f"there are {len(data.times):,} rows; the limit is {MAX_ROWS:,}.")
    for row in np.flatnonzero(~((data.times >= 0) & np.isfinite(data.times)))[:1]:
        raise SweepError(
            f"{data.places[row]}: the time is {data.times[row]:g}, but a solve runs from 0. "
            "Give an earlier `start`, or take the row out."
        )
    if not data.times.any():
        raise SweepError("no row lies after t = 0.")
    order = np.argsort(data.times, kind="stable")
    columns = {name: column[order] for name, column in data.columns.items()}
    return data._replace(times=data.times[order], columns=columns, places=[data.places[k] for k in order])
