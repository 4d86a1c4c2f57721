"""Dates as people type them. The whole column settles whether 03/04 is in March or April."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from sweep_engine.errors import SweepError

ORDERS = ("day-first", "month-first", "year-first")

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?,?")
_CLOCK = re.compile(r"[t ,]\s*(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|[+-]00:?00)?$")
_WEEK_WORD = r"(?:w|wk|week|kw|cw)[-. ]?"
_WEEKS = (
    re.compile(rf"(?P<year>\d{{4}})[-/_, ]*{_WEEK_WORD}(?P<week>\d\d?)(?:-(?P<day>[1-7]))?"),
    re.compile(rf"{_WEEK_WORD}(?P<week>\d\d?)[-/_, ]+(?:of )?(?P<year>\d{{4}})(?P<day>)"),
)
_MONTHS_OF_A_YEAR = (
    re.compile(r"(?P<year>\d{4})(?:[-/_. ]*m(?=\d)|[-/_. ]+)(?P<month>\d\d?|[a-z]+)\.?"),
    re.compile(r"(?P<month>\d\d?(?!\d)|[a-z]+)[-/_.,' ]*(?P<year>\d{4})"),
)
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)")
_PART = re.compile(r"\d+|[a-z]+")
_FILLERS = ("st", "nd", "rd", "th", "of")
_LONGEST = 60  # characters
# Where the year, the month and the day stand.
_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}


class _Cell(NamedTuple):
    parts: list[str]  # three numbers or names
    clock: datetime.timedelta
    period: str = ""  # "week" or "month", where the cell names no day and stands for the first


def _clock(match: re.Match[str]) -> datetime.timedelta:
    hours = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
    return datetime.timedelta(hours=hours, minutes=int(match[2]), seconds=int(match[3] or 0))


def _cut(text: str) -> _Cell:
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text[:_LONGEST]).lower().strip(" '")).strip()
    clock = datetime.timedelta()
    if match := _CLOCK.search(text):
        clock = _clock(match)
        text = text[: match.start()]
    for week in filter(None, (pattern.fullmatch(text) for pattern in _WEEKS)):
        with contextlib.suppress(ValueError):  # a week that the year lacks is no date
            date = datetime.date.fromisocalendar(int(week["year"]), int(week["week"]), int(week["day"] or 1))
            return _Cell(date.isoformat().split("-"), clock, "" if week["day"] else "week")
        return _Cell([], clock, "week")
    for month in filter(None, (pattern.fullmatch(text) for pattern in _MONTHS_OF_A_YEAR)):
        return _Cell([month["year"], month["month"], "1"], clock, "month")
    if packed := _PACKED.fullmatch(text):
        return _Cell(list(packed.groups()), clock)
    return _Cell([x for x in _PART.findall(text) if x not in _FILLERS], clock)


def _month(part: str) -> int:
    """0 for none."""
    if part.isdecimal():
        return int(part)
    return next((k for k, name in enumerate(_MONTHS, 1) if len(part) > 2 and name.startswith(part)), 0)


def _read(cell: _Cell, order: str, near: int) -> datetime.datetime | None:
    """A year of two digits is the one nearest to `near`."""
    if len(cell.parts) != 3:
        return None
    year, month, day = (cell.parts[k] for k in _PLACES[order])
    if not (
        year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2 and len(month) < 10
    ):
        return None
    full = int(year) if len(year) == 4 else near + (int(year) - near + 50) % 100 - 50
    try:
        return datetime.datetime(full, _month(month), int(day)) + cell.clock
    except (ValueError, OverflowError):
        return None


def _readings(cell: _Cell, near: int) -> dict[str, datetime.datetime]:
    return {order: date for order in ORDERS if (date := _read(cell, order, near))}


def _is_plain(cell: _Cell) -> bool:
    """Whether its form settles its reading: a full year that comes first, or goes with a named month."""
    has_year = any(len(x) == 4 and x.isdecimal() for x in cell.parts)
    return has_year and (len(cell.parts[0]) == 4 or not all(map(str.isdecimal, cell.parts)))


def notes_on_periods(texts: Sequence[str]) -> list[str]:
    """What is assumed of cells that name a week or a month, and no day."""
    examples = {_cut(text).period: text for text in reversed(texts)}
    days = {"week": "the Monday of that ISO week", "month": "the first day of that month"}
    return [
        f"A time such as {examples[period]} is taken for {day}. An incidence is counted up to the time of "
        f"its row, so give each {period}'s new cases the date on which the next {period} begins."
        for period, day in days.items()
        if period in examples
    ]


def read_dates(
    texts: Sequence[str], places: Sequence[str], *, near: int, earliest: int = 0, order: str | None = None
) -> list[datetime.datetime]:
    """`places` names each cell. `near` is a year near them all, and none may lie before `earliest`."""
    cells = [_cut(text) for text in texts]
    readings = [_readings(cell, near) for cell in cells]
    for text, place, cell, found in zip(texts, places, cells, readings):
        if not found and cell.period == "week":
            raise SweepError(
                f"{place}: {text[:_LONGEST]!r} is not a date: that year has no such ISO week. If the weeks "
                "are counted in another way, as the CDC's are, write the date of each."
            )
        if not found:
            raise SweepError(
                f"{place}: {text[:_LONGEST]!r} is not a date. Write it as, for example, 1978-01-21."
            )
    loose = [k for k, cell in enumerate(cells) if not _is_plain(cell)]
    possible = [order] if order else list(ORDERS)
    witness = "`dates`"
    for k in loose:
        if not (left := [x for x in possible if x in readings[k]]):
            raise SweepError(
                f"{places[k]}: {texts[k]!r} is not {' or '.join(possible)}, as {witness} says that the "
                "dates are. Write all dates in one order."
            )
        witness = places[k] if left != possible else witness
        possible = left
    too_early = "year-first" in possible and any(readings[k]["year-first"].year < earliest for k in loose)
    if too_early and len(possible) > 1:
        possible.remove("year-first")
    for k in loose:
        if len({readings[k][x] for x in possible}) > 1:
            meanings = " or ".join(f"{readings[k][x]:%d %B %Y}".lstrip("0") for x in possible)
            choices = " or ".join(f'dates = "{x}"' for x in possible)
            raise SweepError(
                f"{places[k]}: {texts[k]!r} may be {meanings}, and no date of the column settles it. Add "
                f"{choices}."
            )
    return [
        next(iter(found.values())) if _is_plain(cell) else found[possible[0]]
        for cell, found in zip(cells, readings)
    ]
