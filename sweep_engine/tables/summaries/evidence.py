"""How unlikely it is that a sample would equal the sums, or the means, of other rows by accident.

In one column the chance is the width of the agreement over the width that a sample could fall in. Columns
multiply their chances, unless one is a multiple of another and so only repeats it.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

BEYOND_DOUBT = 1e-8  # a chance below which a row is no sample
SUSPECT = 1e-3  # and below which it is worth a warning

_DIGITS = 13  # that survive a long sum in floating point
_SAMPLED_CELLS = 200  # of a column, which show how it was rounded
_ROUNDING_SPREAD = 4 / math.sqrt(12)  # four standard deviations of one rounding, in units of its last digit
_LOOSEST_MATCH = 0.05  # the chance of an inexact agreement, above which it is none
_FEWEST_ROWS = 4  # one scenario may well be the sum of two or three others
_LIKE_DOUBLING = 0.1  # relative
_ALIKE = 0.01  # the distance between two columns of unit length that are multiples of each other, if rounded


def last_digits(values: np.ndarray) -> np.ndarray:
    """The place of the last digit that is not 0: 0.01 for 46.03, and 100 for 1200. No value may be 0."""
    first = 10.0 ** np.floor(np.log10(np.abs(values)))
    places = first[:, None] * 10.0 ** -np.arange(_DIGITS)
    units = values[:, None] / places
    whole = np.abs(units - np.round(units)) <= 1e-15 * np.abs(units)
    whole[:, -1] = True
    return places[np.arange(len(values)), whole.argmax(axis=1)]


class Column:
    """Numbers with 0 for each gap, and what their digits show of how they were rounded."""

    def __init__(self, name: str, numbers: np.ndarray) -> None:
        self.name = name
        self.present = np.isfinite(numbers)
        self.values = numbers if self.present.all() else np.where(self.present, numbers, 0.0)
        # Row numbers and evenly spaced times run on through any row, so they say nothing either way.
        steps = np.diff(numbers[:_SAMPLED_CELLS])
        is_even = len(steps) > 2 and bool(steps[0]) and np.allclose(steps, steps[0], rtol=1e-9, atol=0)
        self.counts_rows = is_even and math.isclose(numbers[-1] - numbers[-2], steps[0], rel_tol=1e-6)
        sample = self.values[:: len(numbers) // _SAMPLED_CELLS + 1]
        sample = sample[np.abs(sample) > 1e-280]
        self.rounding = 0.0  # the typical last digit of a cell
        self.lattice = 0.0  # of which every cell is a multiple
        if sample.size:
            last = last_digits(sample)
            first = 10.0 ** np.floor(np.log10(np.abs(sample)))
            # Cells are cut to so many decimals, or to so many figures.
            places = np.maximum(last.min(), first * (last / first).min())
            self.rounding = math.hypot(*places) / math.sqrt(len(places))
            units = np.round(sample / last.min())
            exact = np.abs(units).max() < 10.0**_DIGITS
            self.lattice = last.min() * (np.gcd.reduce(units.astype(np.int64)) if exact else 1)

    @functools.cached_property
    def _extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def can_still_reach(self, running_sum: float) -> bool:
        """False once a sum that can only grow has left every cell far behind."""
        lowest, highest = self._extremes
        return lowest < 0 or running_sum <= 2 * highest

    def rounding_of_sum(self, count: int | np.ndarray) -> np.ndarray:
        """How far the sum of so many printed cells may lie from that of the numbers behind them."""
        return self.rounding * np.minimum(count / 2, _ROUNDING_SPREAD * np.sqrt(count))

    def agrees(self, row: int, expected: float, slack: float) -> bool:
        """To the digits that the cell shows. 100 is not taken to be 140 rounded, but 7 may be 7.4."""
        value = self.values[row]
        gap = abs(value - expected) - slack - 1e-11 * abs(expected)
        if gap <= 0 or not gap <= abs(value) / 2:
            return bool(gap <= 0)
        last = last_digits(np.array([value]))[0]
        has_one_digit = abs(value) < 9.5 * last
        return bool(gap <= 0.5001 * (last / 10 if has_one_digit and last != 1 else last))


@dataclass(frozen=True, kw_only=True)
class Match:
    """One cell that agrees with the rows that it may summarise."""

    column: Column
    chance: float
    terms: np.ndarray
    may_be_designed: bool  # the column has a pattern that brings such agreement about


@dataclass(frozen=True, kw_only=True)
class Evidence:
    matched: tuple[str, ...]  # the columns that agree
    unmatched: int  # the number of those that do not
    chance: float
    firm_chance: float  # without the columns whose pattern would explain their agreement
    witnesses: int  # independent signs that the row is no sample
    enough_rows: bool

    @property
    def could_be_sure(self) -> bool:
        return self.witnesses > 1 and self.enough_rows

    @property
    def is_sure(self) -> bool:
        return bool(self.could_be_sure and self.firm_chance < BEYOND_DOUBT)


def _doubles(terms: np.ndarray, total: float) -> bool:
    """As in 1, 1, 2, 4, 8, where every row is the sum of those before."""
    if len(terms) < _FEWEST_ROWS:
        return False
    second, first = np.partition(np.abs(terms), -2)[-2:]
    return np.allclose([2 * first, 4 * second], abs(total), rtol=_LIKE_DOUBLING, atol=0)


def _runs_on(terms: np.ndarray, total: float, rounding: float) -> bool:
    """As in 1, 2, 3 or 0, 1, 2, 3, which any grid may hold, times any factor."""
    if len(terms) > 3:
        return False
    parts = np.sort(np.abs(terms[terms != 0]))
    return len(parts) == 2 and bool(abs(3 * parts[0] - abs(total)) <= 1e-9 * abs(total) + 2 * rounding)


def _sum_match(column: Column, row: int, terms: np.ndarray) -> Match | None:
    total = float(terms.sum())
    if not column.agrees(row, total, float(column.rounding_of_sum(len(terms)))):
        return None
    largest = float(terms[np.abs(terms).argmax()])
    gap = abs(column.values[row] - total)
    width = max(2 * gap, column.lattice, abs(total) * 10.0**-_DIGITS)
    is_exact = gap <= 1e-11 * abs(total)
    is_copy = abs(total - largest) <= width / 2
    if not total or is_copy or _runs_on(terms, total, column.rounding):
        return Match(column=column, chance=1, terms=terms, may_be_designed=True) if is_exact else None
    # Even a tail as heavy as Cauchy's exceeds its second value k times over with a chance of only 1/k.
    chance = min(1, width / max(abs(total), abs(largest))) * min(1, abs(largest / total))
    if not is_exact and chance > _LOOSEST_MATCH:
        return None
    return Match(column=column, chance=chance, terms=terms, may_be_designed=_doubles(terms, total))


def _mean_match(column: Column, row: int, terms: np.ndarray) -> Match | None:
    mean = float(terms.mean())
    if not column.agrees(row, mean, float(column.rounding_of_sum(len(terms))) / len(terms)):
        return None
    ordered = np.sort(terms)
    if np.abs(ordered + ordered[::-1] - 2 * mean).max() <= 1e-9 * np.abs(ordered).max() + column.rounding:
        return Match(column=column, chance=1, terms=terms, may_be_designed=True)  # the centre of a grid
    width = max(2 * abs(column.values[row] - mean), column.lattice, abs(mean) * 10.0**-_DIGITS)
    distances = np.abs(terms - mean)
    chance = max(width / max(width, float(np.median(distances))), float((distances <= width).mean()))
    has_levels = 2 * len(np.unique(terms)) <= len(terms) + 1  # as a design with its centroid has
    return Match(column=column, chance=chance, terms=terms, may_be_designed=has_levels)


def _independent(matches: Sequence[Match]) -> list[Match]:
    """One of each set of columns that are multiples of each other."""
    kept: list[Match] = []
    directions: dict[int, list[np.ndarray]] = {}
    for match in sorted(matches, key=lambda x: x.chance):
        if match.chance < 1:
            largest = match.terms[np.abs(match.terms).argmax()]
            scaled = match.terms[:: len(match.terms) // _SAMPLED_CELLS + 1] / largest
            unit = scaled / (np.linalg.norm(scaled) or 1)
            others = directions.setdefault(len(unit), [])
            if not others or np.linalg.norm(np.array(others) - unit, axis=1).min() > _ALIKE:
                others.append(unit)
                kept.append(match)
    return kept


def weigh(
    columns: Sequence[Column], row: int, rows: slice | np.ndarray, kind: str, *, tries: int, oddity: float
) -> Evidence | None:
    """Whether `row` holds the "sums" or the "means" of `rows`. None if no column agrees.

    `tries` counts the other places that would have been as suspect. `oddity` is the chance of the row's
    label or blank cells, and 1 if it looks like any other.
    """
    matches = []
    unmatched = 0
    count = 0
    for column in columns:
        if not column.present[row] or not (terms := column.values[rows][column.present[rows]]).size:
            continue
        match = (_sum_match if kind == "sums" else _mean_match)(column, row, terms)
        if match and terms.any():
            matches.append(match)
            count = max(count, int(np.count_nonzero(terms)))
        elif not match and not column.counts_rows:
            unmatched += 1
    if not matches:
        return None
    independent = _independent(matches)
    firm = [x for x in independent if oddity < BEYOND_DOUBT or not x.may_be_designed]
    luck = oddity * tries * float(math.comb(len(matches) + unmatched, unmatched))
    return Evidence(
        matched=tuple(x.column.name for x in matches),
        unmatched=unmatched,
        chance=luck * math.prod(x.chance for x in independent),
        firm_chance=luck * math.prod(x.chance for x in firm),
        witnesses=len(firm) + (oddity < 1),
        enough_rows=count >= _FEWEST_ROWS or oddity < SUSPECT,
    )
