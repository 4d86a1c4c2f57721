"""The rule that tells a row of sums or means from a sample.

A cell agrees with some rows if it is their sum, or their mean, to the digits that are printed. The digits of
all cells that agree are counted. The row is skipped if it summarises at least four rows, in two columns, to
seven digits in all. From 2.5 digits it is kept with a warning. Each tenfold choice of where to look costs a
digit, since the best of a hundred rows or columns agrees to two digits by accident.

A column counts only for what its own pattern does not explain. 10, 20, 30 is 1 + 2 = 3 in another unit, two
columns that are multiples of each other are one, and the centre of a grid is always its mean.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

DIGITS_TO_SKIP = 7
DIGITS_TO_WARN = 2.5
FEWEST_ROWS = 4  # one scenario may well be the sum of two or three others
_MOST_COLUMNS = 256  # more would change no verdict
_FIGURES = 13  # that survive a long sum in floating point
_SAMPLED_CELLS = 200  # of a column, which show how it was rounded
_ROUNDING_SPREAD = 4 / math.sqrt(12)  # four standard deviations of one rounding, in units of its last digit
_LOOSEST = 0.05  # relative; a sum with fewer digits than this must be exact
_ALIKE = 0.01  # the distance between two columns of unit length that are multiples of each other, if rounded

Rows = slice | np.ndarray
ALL = slice(None)


@dataclass(frozen=True, kw_only=True)
class Finding:
    row: int
    what: str  # such as "the sums of the other rows"
    is_sure: bool = False  # then the row is skipped
    columns: tuple[str, ...] = ()  # that agree
    others: int = 0  # the number of cells that do not
    digits: float = 0
    has_columns: bool = False  # enough of them to be skipped
    has_rows: bool = False  # likewise


def _last_digits(values: np.ndarray) -> np.ndarray:
    """The place of the last digit that is not 0: 0.01 for 46.03, and 100 for 1200. NaN for 0."""
    places = 10.0 ** (np.floor(np.log10(np.abs(values)))[..., None] - np.arange(_FIGURES))
    units = values[..., None] / places
    whole = np.abs(units - np.round(units)) <= 1e-15 * np.abs(units)
    whole[..., -1] = True
    return places[..., 0] * 10.0 ** -whole.argmax(axis=-1)


def _rounding(column: np.ndarray) -> float:
    """The typical last digit of a cell. Cells are cut to so many decimals, or to so many figures."""
    sample = np.abs(column[:: len(column) // _SAMPLED_CELLS + 1])
    if not (sample := sample[sample > 1e-280]).size:
        return 0
    last = _last_digits(sample)
    first = 10.0 ** np.floor(np.log10(sample))
    return math.hypot(*np.maximum(last.min(), first * (last / first).min())) / math.sqrt(len(sample))


def _counts_rows(column: np.ndarray) -> bool:
    """Row numbers and evenly spaced times run on through any row, so they say nothing either way."""
    steps = np.append(np.diff(column[:_SAMPLED_CELLS]), column[-1] - column[-2])
    return len(column) > 3 and bool(steps[0]) and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def agree(cells: np.ndarray, expected: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """To the digits that each cell shows. 100 is not taken to be 140 rounded, but 7 may be 7.4."""
    cells, gaps = np.broadcast_arrays(cells, np.abs(cells - expected) - slack - 1e-11 * np.abs(expected))
    agreeing = gaps <= 0
    near = np.nonzero(~agreeing & (gaps <= np.abs(cells) / 2))
    last = _last_digits(cells[near])
    is_round = (np.abs(cells[near]) < 9.5 * last) & (last != 1)
    agreeing[near] = gaps[near] <= 0.5001 * np.where(is_round, last / 10, last)
    return agreeing


class Table:
    """Columns of numbers, with NaN for each gap. `says_total` marks the rows whose label is such a word."""

    def __init__(self, numbers: Mapping[str, np.ndarray], says_total: np.ndarray) -> None:
        self.says_total = says_total
        self.size = len(says_total)
        names = list(numbers)[:_MOST_COLUMNS]
        self.names = [name for name in names if not _counts_rows(numbers[name])] or names
        self.columns = []
        facts = []
        for column in map(numbers.__getitem__, self.names):
            present = np.isfinite(column)
            filled = column if present.all() else column[present]
            self.columns.append(column if filled is column else np.where(present, column, np.nan))
            largest = max(filled.max(initial=0), -filled.min(initial=0))
            facts.append((filled.sum(), len(filled), largest, _rounding(filled)))
        self.sums, self.counts, self.largest, self.rounding = np.reshape(facts, (-1, 4)).T

    def cells(self, rows: int | Rows, columns: Rows = ALL) -> np.ndarray:
        """The columns are the last axis."""
        return np.array([self.columns[j][rows] for j in np.arange(len(self.columns))[columns]]).T

    def slack(self, count: int | np.ndarray, columns: Rows = ALL) -> np.ndarray:
        """How far the sum of so many printed cells may lie from that of the numbers behind them."""
        return self.rounding[columns] * np.minimum(count / 2, _ROUNDING_SPREAD * np.sqrt(count))


def _digits(cell: float, terms: np.ndarray, rounding: float, kind: str) -> float | None:
    """To how many the cell gives the sum or the mean of the terms. None if the agreement means nothing."""
    expected = terms.sum() if kind == "sums" else terms.mean()
    gap = abs(cell - expected)
    width = max(2 * gap, rounding, abs(cell) / 10**_FIGURES)
    if kind == "means":  # only the digits in which the terms differ count
        deviations = np.sort(terms) - expected
        is_centre = np.abs(deviations + deviations[::-1]).max() <= 1e-9 * np.abs(terms).max() + rounding
        return 0 if is_centre else float(np.log10(np.median(np.abs(deviations)) / width))
    if gap > 1e-11 * abs(expected) and width > _LOOSEST * abs(expected):
        return None
    sizes = np.abs(terms[terms != 0])
    ratios = sizes / sizes.min()
    # If all terms are multiples of the smallest, but for rounding, then that is the column's unit.
    if np.abs(ratios - np.round(ratios)).max() <= np.clip(2 * rounding / sizes.min(), 1e-9, _LOOSEST):
        width = max(width, sizes.min())
    return float(np.log10(abs(expected) / width))


def _without_multiples(digits: Mapping[int, float], terms: np.ndarray) -> list[int]:
    """Of the columns that are multiples of each other, the one with the most digits."""
    sample = np.nan_to_num(terms[:: len(terms) // _SAMPLED_CELLS + 1])
    sample /= sample[np.abs(sample).argmax(axis=0), np.arange(sample.shape[1])]
    directions = (sample / np.linalg.norm(sample, axis=0)).T
    kept: list[int] = []
    for j in sorted((j for j in digits if digits[j] > 0), key=digits.__getitem__, reverse=True):
        if not (np.linalg.norm(directions[kept] - directions[j], axis=1) <= _ALIKE).any():
            kept.append(j)
    return kept


def judge(table: Table, row: int, rows: Rows, kind: str, *, among: int = 1) -> Finding:
    """Whether `row`, the best `among` so many, holds the "sums" or the "means" of `rows`."""
    cells = table.cells(row)
    terms = table.cells(rows)
    counts = np.isfinite(terms).sum(axis=0)
    sums = np.nansum(terms, axis=0)
    is_mean = agree(cells, sums / counts, table.slack(counts) / counts)
    agreeing = agree(cells, sums, table.slack(counts)) if kind == "sums" else is_mean
    # A row of totals often has the means of those columns that cannot be added.
    others = int((np.isfinite(cells) & (counts > 0) & ~agreeing & ~is_mean).sum())
    filled = {j: terms[np.isfinite(terms[:, j]), j] for j in np.flatnonzero(agreeing).tolist()}
    digits = {}
    for j, column in filled.items():
        if column.any() and (count := _digits(cells[j], column, table.rounding[j], kind)) is not None:
            digits[j] = count
    columns = _without_multiples(digits, terms)
    choices = among * math.comb(len(digits) + others, others)
    total = sum(digits[j] for j in columns) - math.log10(choices)
    # Columns of a few levels may be those of a design, which often has its centroid as a sample.
    varied = [j for j in columns if kind == "sums" or 2 * len(np.unique(filled[j])) > counts[j] + 1]
    # A gap where no other row has one replaces the second column. With a word for "total", any column does.
    has_blank = bool(np.isnan(cells[table.counts == table.size - 1]).any())
    has_label = bool(table.says_total[row] and columns)
    has_columns = has_label or len(varied) + has_blank > max(1, len(columns) - len(varied))
    has_rows = has_label or any(np.count_nonzero(filled[j]) >= FEWEST_ROWS for j in digits)
    total += DIGITS_TO_SKIP * has_label
    return Finding(
        row=row,
        what=f"the {kind} of the other rows",
        is_sure=has_columns and has_rows and total >= DIGITS_TO_SKIP,
        columns=tuple(table.names[j] for j in digits),
        others=others,
        digits=total,
        has_columns=has_columns,
        has_rows=has_rows,
    )
