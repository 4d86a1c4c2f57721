"""A file that holds a vector or a matrix, with or without names for its rows and columns.

Names can look like numbers (0, 5, 10), so a file may be read in several ways. This lists them all, and the
caller, who knows what shape is needed, chooses.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.printed import MINUS_SIGNS, doubt_of, is_garbled
from sweep_engine.tables.cells import Cells, Row, read_cells, refuse_garbled
from sweep_engine.tables.layout import tidy_name
from sweep_engine.tables.notes import Note
from sweep_engine.tables.numbers import TextColumn, as_cell, convert, is_missing, is_number
from sweep_engine.tables.reading import is_parquet, read_parquet

_MOST_CELLS = 500_000


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One way to part the cells into names and numbers."""

    body: Sequence[Row]
    row_names: Sequence[str] = ()
    column_names: Sequence[str] = ()
    guess: str = ""  # what it assumes that the file does not show
    caveat: str = ""  # on rows and columns of sums
    delimiter: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.body), len(self.body[0][1])

    def numbers(self, decimal: str | None) -> np.ndarray:
        lines = np.array([line for line, _ in self.body])
        cells = zip(*(row for _, row in self.body))
        names = self.column_names if are_distinct(self.column_names) else range(1, self.shape[1] + 1)
        columns = {str(name): TextColumn(pa.array(x, pa.string())) for name, x in zip(names, cells)}
        unit = "line" if self.delimiter else "row"
        values, faults = convert(columns, lines, unit=unit, decimal=decimal, delimiter=self.delimiter)
        for name, column in columns.items():
            if name in faults:
                raise SweepError(faults[name])
            for k, cell in enumerate(column.cells.to_pylist()):
                if name not in values and doubt_of(cell) and not is_number(cell):
                    raise SweepError(f"{unit} {lines[k]}, column '{name}': {cell!r} {doubt_of(cell)}")
                if not (np.isfinite(values[name][k]) if name in values else is_number(cell)):
                    found = f"{cell[:60]!r} is not a finite number" if cell else "the cell is empty"
                    raise SweepError(f"{unit} {lines[k]}, column '{name}': {found}. Give every entry.")
        return np.column_stack(list(values.values()))


def are_distinct(names: Sequence[str]) -> bool:
    return 0 < len(names) == len(set(names))


def are_counts(names: Sequence[str]) -> bool:
    """0, 1, 2 or V1, V2, V3, as programs number what has no names."""
    digits = [re.sub(r"^\D*(\d+)\D*$", r"\1", name) for name in names]
    return any(digits == [str(k) for k in range(first, first + len(names))] for first in (0, 1))


def _is_faulty_number(cell: str) -> bool:
    """Among the names of groups, 0-4 is usual, but 1/7 and 10-4 are not."""
    return is_garbled(cell) or bool(re.fullmatch(rf"\d{{1,3}}/\d+|10[-{MINUS_SIGNS}]\d", cell))


def _has_words(cells: Sequence[str]) -> bool:
    return any(not (is_number(x) or is_missing(x) or _is_faulty_number(x)) for x in cells)


def _could_be_names(cells: Sequence[str]) -> bool:
    """Numbers among names are whole, and where there are no words they rise, as ages and years do."""
    if not all(x.isdecimal() for x in cells if is_number(x)):
        return False
    if _has_words(cells):
        return True
    return all(x.isdecimal() for x in cells) and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _holds_entries(row: Sequence[str]) -> bool:
    """Be they numbers, marks for missing ones, or one number with a slip in it."""
    if len(row) == 1 and re.fullmatch(r"[-+.\d]\S*", row[0]):
        return True
    is_faulty = all(map(_is_faulty_number, row[1:] or row))
    return any(map(is_number, row)) or is_faulty or all(map(is_missing, row[1:] or row))


def _trimmed(cells: Cells) -> list[Row]:
    """Without the empty cells to the left of the table and at the end of each row."""
    rows = []
    count = 0
    for line, row in cells.rows():
        if (count := count + len(row)) > _MOST_CELLS:
            raise SweepError(f"there are more than {_MOST_CELLS:,} cells, the limit for an array.")
        names = [tidy_name(x) for x in row]
        while names and not names[-1]:
            names.pop()
        rows += [(line, names)] if names else []
    numbered = [row for _, row in rows if any(map(is_number, row))]
    if not numbered:
        refuse_garbled(rows)
        raise SweepError("there are no numbers here.")
    margin = min(next(j for j, x in enumerate(row) if x) for row in numbered)
    return [(line, row[margin:]) for line, row in rows if row[margin:]]


def _is_remark(row: Row, before: Row) -> bool:
    """Text under the table is a sentence, or stands apart. Other text is a row that lacks its numbers."""
    line, cells = row
    is_prose = line > before[0] + 1 or bool(re.search(r":|\w \w+ \w", " ".join(cells)))
    return is_prose and not _holds_entries(cells)


def _header(above: Sequence[Row], body: Sequence[Row], width: int) -> list[Row]:
    """The row of names among the lines of text above the numbers, if there is one."""
    first_column = [row[0] for _, row in body]
    has_row_names = _has_words(first_column) or are_counts(first_column)
    candidates = [(line, row) for line, row in above if len(row) > 1 or width == 1]
    for line, row in reversed(candidates):
        if len(row) == width and are_distinct(row):
            return [(line, row)]
        if len(row) == width - 1 and has_row_names:  # R puts nothing above them
            return [(line, ["", *row])]
    for line, _ in candidates:
        if line == body[0][0] - 1 and not _has_words(body[0][1][1:]):
            raise SweepError(
                f"line {line} should give each of the {width} columns below a name of its own. "
                "If it is a title, start it with #."
            )
    return []


def _names_first(grid: Sequence[Row]) -> list[Row]:
    """Of the columns that hold no number, the first that could name the rows leads. The rest are remarks."""
    columns = list(zip(*(row for _, row in grid[1:])))
    worded = [j for j, cells in enumerate(columns) if _has_words(cells) and not any(map(is_number, cells))]
    kept = [j for j in range(len(columns)) if j not in worded]
    if _has_words(columns[0]) and 0 in kept:  # names such as 0, 1-4, 5+
        names = []
    else:
        names = [j for j in worded if are_distinct(columns[j]) and all(columns[j])][:1] or [0] * (0 in worded)
    if names and 0 in kept and not grid[0][1][0] and are_counts(columns[0]):
        kept.remove(0)  # row numbers, as R and pandas write them
    return [(line, [row[j] for j in (*names, *kept)]) for line, row in grid]


def _named_column(column: str, grid: Sequence[Row]) -> Reading:
    """One column of a table, with the names of the rows if they are words."""
    names = grid[0][1]
    if tidy_name(column) not in names:
        raise SweepError(f"there is no column '{column}'.{did_you_mean(column, filter(None, names))}")
    place = names.index(tidy_name(column))
    side = [row[0] for _, row in grid[1:]]
    if not side:
        raise SweepError(f"there are no numbers below '{column}'.")
    return Reading(
        body=[(line, [row[place]]) for line, row in grid[1:]],
        row_names=side if place > 0 and _has_words(side) else (),
        column_names=[names[place]],
    )


def _could_stand_alone(cells: Sequence[str]) -> bool:
    """As the only names in a file. Bare numbers must then start from 0, or count from 1."""
    if _has_words(cells):
        return _could_be_names(cells)
    return len(cells) > 1 and _could_be_names(cells) and (cells[0] == "0" or are_counts(cells))


def _could_follow_a_corner(cells: Sequence[str]) -> bool:
    """One number after a word is an entry, as in `child,120`, unless it is a year or pandas' 0."""
    is_entry = len(cells) == 1 and is_number(cells[0]) and not re.fullmatch(r"0|(19|20)\d\d", cells[0])
    return bool(cells) and _could_be_names(cells) and not is_entry


def _partings(grid: Sequence[Row]) -> Iterator[Reading]:
    """The readings with and without a first row, and a first column, of names."""
    top = grid[0][1]
    side = [row[0] for _, row in grid]
    corner = top[0]
    both = Reading(body=[(n, row[1:]) for n, row in grid[1:]], row_names=side[1:], column_names=top[1:])
    is_mirrored = len(top) > 2 and are_distinct(top[1:]) and sorted(top[1:]) == sorted(side[1:])
    if is_mirrored and not is_number(corner):
        yield both
        return
    named_top = _has_words(top[1:]) and _could_be_names(top[1:])
    named_side = _has_words(side[1:]) and _could_be_names(side[1:])
    top_guess = "" if named_top else f"the numbers on line {grid[0][0]} are taken for names"
    side_guess = "" if named_side else "the numbers in the first column are taken for names"
    if not (named_top or named_side or _has_words([corner])):
        yield Reading(body=grid)
    if len(side) > 1 and not named_side and _could_stand_alone(top):
        yield Reading(body=grid[1:], column_names=top, guess="" if _has_words(top) else top_guess)
    if len(top) > 1 and not named_top and _could_stand_alone(side):
        body = [(line, row[1:]) for line, row in grid]
        yield Reading(body=body, row_names=side, guess="" if _has_words(side) else side_guess)
    if _could_follow_a_corner(top[1:]) and _could_follow_a_corner(side[1:]):
        sides = (top[1:], side[1:])
        if named_top and named_side or not corner and all(_has_words(x) or are_counts(x) for x in sides):
            yield both
        elif not is_number(corner) or corner == "0" and is_mirrored:
            yield dataclasses.replace(both, guess=" and ".join(filter(None, [top_guess, side_guess])))


def _as_one_column(body: Sequence[Row], delimiter: str) -> Reading | None:
    """A comma or a space may lie inside each number, as in 0,25 or 1 200, and not between two."""
    joined = [(line, [delimiter.join(row)]) for line, row in body]
    if delimiter not in (",", " ") or joined == body or not all(is_number(x) for _, (x,) in joined):
        return None
    return Reading(body=joined, guess="each line is taken for one number", delimiter=delimiter)


def _parquet_cells(path: Path) -> Cells:
    frame = read_parquet(path)
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index(names="")
    rows = [frame.columns, *frame.itertuples(index=False)]
    texts = (list(map(as_cell, row)) for row in rows)
    return Cells(sheet=tuple(enumerate(texts)))


def readings(
    path: Path, *, sheet: str | None, column: str | None, decimal: str | None
) -> tuple[list[Reading], Sequence[Note]]:
    """At least one reading, the plainest first, and notes on the file. Messages leave out the path."""
    cells = _parquet_cells(path) if is_parquet(path) else read_cells(path, sheet)
    rows = _trimmed(cells)
    start = next(k for k, (_, row) in enumerate(rows) if _holds_entries(row))
    while len(rows) > start + 1 and _is_remark(rows[-1], rows[-2]):
        rows.pop()
    above, body = rows[:start], rows[start:]
    joined = None if decimal == "." or column else _as_one_column(body, cells.delimiter)
    if joined and decimal == ",":
        return [dataclasses.replace(joined, guess="")], cells.notes

    width = max(len(row) for _, row in body)
    if len(body) > 1 and len(body[0][1]) == width - 1 and _has_words(body[0][1][1:]):
        above, body = [*above, body[0]], body[1:]
    header = _header(above, body, width)
    grid = [(line, row + [""] * (width - len(row))) for line, row in [*header, *body]]
    grid = _names_first(grid) if header and len(body) > 1 else grid
    if column:
        return [dataclasses.replace(_named_column(column, grid), delimiter=cells.delimiter)], cells.notes

    found = [dataclasses.replace(x, delimiter=cells.delimiter) for x in _partings(grid)]
    if not found:  # the cell that is to blame is named when its numbers are asked for
        found = [
            Reading(
                body=grid[len(header) :], column_names=grid[0][1] if header else (), delimiter=cells.delimiter
            )
        ]
    commented = [list(map(tidy_name, row)) for line, row in cells.comments if line < body[0][0]]
    if commented and len(commented[-1]) == found[0].shape[1] > 1 and not found[0].column_names:
        found[0] = dataclasses.replace(found[0], column_names=commented[-1])
    if joined and not header and len(body) > 1:
        if above:  # one name over them all
            found = [*(x for x in found if not x.guess), dataclasses.replace(joined, guess="")]
        elif found[0].shape != (2, 2):
            found.append(joined)
    return found, cells.notes
