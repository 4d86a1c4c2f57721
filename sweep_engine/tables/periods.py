"""Weeks and months that are written as numbers: 202052, 2020.52, or 51, 52, 1, 2.

They do not run on evenly at New Year, so none may be taken for a plain time.
"""

import re
from collections.abc import Sequence

import numpy as np

from sweep_engine.errors import SweepError

_YEARS = (1900, 2100)
_MONTHS = 12
_WEEKS = 53
_FEWEST_DECIMAL_CODES = 3
_YEAR_AND_NUMBER = re.compile(r"\s*(\d{4})[-/_ ](\d\d?)\s*")


def are_codes(numbers: np.ndarray) -> bool:
    """Whether each is a year followed by the two digits of a week or a month."""
    if not np.isfinite(numbers).all():
        return False
    years, periods = np.divmod(numbers, 100)
    in_range = (years >= _YEARS[0]) & (years <= _YEARS[1]) & (periods >= 1) & (periods <= _WEEKS)
    return bool(numbers.size and in_range.all() and not (periods % 1).any())


def spelled_out(codes: np.ndarray, name: str) -> list[str]:
    """202052 as 2020-W52. Codes that all end below 13 may be weeks or months."""
    pairs = [divmod(int(code), 100) for code in codes]
    if all(period <= _MONTHS for _, period in pairs):
        year, period = pairs[0]
        raise SweepError(
            f"the column '{name}' holds codes such as {year}{period:02}, which may be weeks or months. "
            f"Write a week as {year}-W{period:02}, or a month as {year}-{period:02}."
        )
    return [f"{year}-W{period:02}" for year, period in pairs]


def refuse_unmarked_weeks(texts: Sequence[str], places: Sequence[str]) -> None:
    """2020-03 is a month, unless 2020-14 stands below it."""
    for text, place in zip(texts, places):
        if (match := _YEAR_AND_NUMBER.fullmatch(text)) and int(match[2]) > _MONTHS:
            raise SweepError(
                f"{place}: {text!r} is no month. If these are weeks, write every one as in "
                f"{match[1]}-W{match[2]}. If they are seasons, write the date on which each starts."
            )


def break_at_new_year(numbers: np.ndarray) -> str:
    """How times that are weeks or months in disguise jump, such as "202052 to 202101"; else empty."""
    ordered = np.unique(numbers)
    if are_codes(ordered):
        jumps = np.flatnonzero(np.diff(ordered // 100))
        return "".join(f"{ordered[k]:.0f} to {ordered[k + 1]:.0f}" for k in jumps[:1])
    hundredths = np.round(ordered * 100, 6)
    if len(ordered) >= _FEWEST_DECIMAL_CODES and are_codes(hundredths) and (np.diff(hundredths) == 1).any():
        jumps = np.flatnonzero(np.diff(hundredths // 100))
        return "".join(f"{ordered[k]:.2f} to {ordered[k + 1]:.2f}" for k in jumps[:1])
    return ""


def restart_at_new_year(numbers: np.ndarray) -> str:
    """Such as "52 to 1", where the numbers of weeks or months start again; else empty."""
    if not (numbers.size and numbers.min() >= 0 and numbers.max() <= _WEEKS):
        return ""
    last = (_MONTHS,) if numbers.max() == _MONTHS else (_WEEKS - 1, _WEEKS)
    restarts = np.flatnonzero(np.isin(numbers[:-1], last) & (numbers[1:] == 1))
    return "".join(f"{numbers[k]:g} to 1" for k in restarts[:1])
