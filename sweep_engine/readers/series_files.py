"""The times and values of a series, from two columns of a table."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.tables import numbers_in
from sweep_engine.tables.layout import tidy_name
from sweep_engine.tables.periods import break_at_new_year

_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}[-/ ]?[WM]\d\d?$|\d{4}[-/]\d\d?$|^\d\d?[-/]\d{4}$|"
    r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    re.I,
)
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\.0)?")  # 20200131


def _column(frame: pd.DataFrame, key: str, name: str) -> str:
    """Letter case counts only where it tells two columns apart."""
    wanted = tidy_name(name)
    alike = [x for x in frame.columns if x == wanted] or [
        x for x in frame.columns if x.lower() == wanted.lower()
    ]
    if len(alike) != 1:
        raise SweepError(
            f"there is no column '{name}', which `{key}` names.{did_you_mean(name, frame.columns)}"
        )
    return str(alike[0])


def _columns(frame: pd.DataFrame, time: str | None, column: str | None) -> tuple[str, str]:
    """Of a table of two columns, the first is the time unless the keys say otherwise."""
    time = time and _column(frame, "time", time)
    column = column and _column(frame, "column", column)
    others = [x for x in frame.columns if x not in (time, column)]
    if not (time and column) and len(frame.columns) != 2:
        raise SweepError(
            'name the columns to read, with time = "..." and column = "...".'
            + did_you_mean("", frame.columns)
        )
    return time or others[0], column or others[-1]


def _refuse_dates(times: pd.Series) -> None:
    given = times.dropna().head(100).tolist()
    is_text = times.dtype.kind not in "iuf"
    if given and all(
        isinstance(x, datetime.date) or _PACKED_DATE.fullmatch(str(x)) or is_text and _DATE.search(str(x))
        for x in given
    ):
        raise SweepError(
            f"column '{times.name}' holds dates, such as {str(given[0]).removesuffix('.0')[:30]}. "
            "Add a column of numbers in the model's unit of time, such as the days since t = 0, "
            "and name it as `time`."
        )


def series_in(
    frame: pd.DataFrame, places: Sequence[str], time: str | None, column: str | None
) -> dict[str, list[float]]:
    """`places` says where each row is in the file."""
    time, column = _columns(frame, time, column)
    _refuse_dates(frame[time])
    times, values = (numbers_in(frame, name) for name in (time, column))
    for name, numbers in ((time, times), (column, values)):
        if len(gaps := np.flatnonzero(~np.isfinite(numbers))):
            raise SweepError(
                f"{places[gaps[0]]}, column '{name}': there is no finite number here. "
                "Fill the gap, or take the row out."
            )
    if jump := break_at_new_year(times):
        raise SweepError(
            f"column '{time}' looks like codes of weeks or months, which jump from {jump} at New Year. "
            "Add a column of numbers in the model's unit of time, counted from t = 0, and name it as `time`."
        )
    if len(faults := np.flatnonzero(np.diff(times) <= 0)):
        before, now = times[faults[0] : faults[0] + 2]
        fault = "is repeated" if now == before else f"follows {before:.12g}"
        raise SweepError(
            f"{places[faults[0] + 1]}: the time {now:.12g} {fault}. Give each time once, in rising order."
        )
    return {"times": times.tolist(), "values": values.tolist()}
