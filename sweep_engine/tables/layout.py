"""Where the table is among the rows of a file: under a title, below its header, above a footer."""

import dataclasses
import itertools
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sweep_engine.errors import SweepError
from sweep_engine.printed import doubt_of, is_garbled, is_rest_of_number
from sweep_engine.tables.cells import HEAD_ROWS, Cells, Row, refuse_garbled, usual_width
from sweep_engine.tables.notes import Note
from sweep_engine.tables.numbers import is_entry, is_missing, is_number

_UNIT = re.compile(r"\(.*\)|\[.*\]|.*/.*|%|-|days?|years?|units?|per .*", re.I)
_TOTALS = ("total", "totals", "grand total", "sum")
_STATISTICS = (
    *("mean", "average", "median", "sd", "std", "stdev", "std dev", "standard deviation", "variance"),
    *("min", "minimum", "max", "maximum", "count"),
)
_BODY_ROWS = 20  # the last of the head, far from any title, which show the columns that hold numbers
_HEADER_ROWS = 60  # among which the header is sought
_MOST_ROWS_ABOVE_HEADER = 5  # from the first that looks like data; text further down is not the header
_MOST_SCENARIOS = 5  # in a table this short, rows called min, mean and max are scenarios
_MOST_FOOTER_ROWS = 10  # enough for a total and the usual statistics


@dataclass(frozen=True, kw_only=True)
class Layout:
    columns: dict[str, pa.Array]
    lines: np.ndarray  # of each row
    notes: list[Note]

    def without(self, rows: list[int]) -> "Layout":
        kept = np.delete(np.arange(len(self.lines)), rows)
        columns = {name: column.take(kept) for name, column in self.columns.items()}
        return Layout(columns=columns, lines=self.lines[kept], notes=self.notes)


def tidy_name(name: object) -> str:
    """One spelling for accents and blanks, without the apostrophe that shields text from a spreadsheet."""
    text = " ".join(unicodedata.normalize("NFC", str(name)).replace("\u200b", "").split())
    return re.sub(r"^'(?=[=+\-@])", "", text)


def _is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell))


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_table(cells: Cells) -> Layout:
    head = list(itertools.islice(cells.rows(), HEAD_ROWS))
    if cells.sheet:
        widest = max(len(row) for _, row in head)
        head = [(line, row + [""] * (widest - len(row))) for line, row in head]
    if not (width := usual_width(head)):
        refuse_garbled(head)
        raise SweepError("there are no rows of numbers. Expected a row of names, then a row for each sample.")
    if cells.delimiter == "," and width == 2 and _is_one_column_with_commas(head):
        return find_table(dataclasses.replace(cells, delimiter=";"))
    names, first_line, notes = _header(head, width, cells)
    columns, lines = cells.regular_columns(first_line, len(names)) or _columns(
        cells, first_line, names, notes
    )
    kept = _data_rows(columns, names, lines, notes)
    if not kept.all():
        columns = [column.filter(kept) for column in columns]
        lines = lines[kept]

    named: dict[str, pa.Array] = {}
    for j, (name, column) in enumerate(zip(map(tidy_name, names), columns)):
        if not name:
            empty = not pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py()
            if empty or not named and _are_row_names(column):
                continue
            notes.append(Note("unnamed", j + 1))
        if (name := name or f"column{j + 1}") in named:
            raise SweepError(f"two columns are named '{name}'. Rename one.")
        named[name] = column
    return Layout(columns=named, lines=lines, notes=[*cells.notes, *notes])


def _is_one_column_with_commas(head: list[Row]) -> bool:
    """`0,25` under a single name is one number, not two."""
    return len(head[0][1]) == 1 and all(is_number(",".join(row)) for _, row in head[1:] if len(row) > 1)


def _are_row_names(column: pa.Array) -> bool:
    """As R and pandas write them: whole numbers or labels."""
    return not pc.any(pc.match_substring_regex(column, r"^\s*-?\d*[.,]\d")).as_py()


def _header(head: list[Row], width: int, cells: Cells) -> tuple[list[str], int, list[Note]]:
    """The names, the first line below them, and notes.

    The header is the row that names most of the columns that hold numbers further down.
    """
    body = [row for _, row in head if len(row) == width and any(map(is_number, row))][-_BODY_ROWS:]
    balance = [sum(is_number(cell) - _is_text(cell) for cell in column) for column in zip(*body)]
    numeric = [j for j, excess in enumerate(balance) if excess > 0] or list(range(width))

    def score(row: list[str]) -> int:
        if _filled(row) < min(2, len(numeric)):
            return 0
        shifted = ["", *row] if len(row) == width - 1 else row
        return sum(j < len(shifted) and _is_text(shifted[j]) for j in numeric)

    def is_data(row: list[str]) -> bool:
        return not score(row) and 2 * sum(j < len(row) and is_number(row[j]) for j in numeric) > len(numeric)

    scores = [score(row) for _, row in head[:_HEADER_ROWS]]
    best = scores.index(max(scores))
    start = next((i for i, (_, row) in enumerate(head) if is_data(row)), len(head))
    too_low = best > start + _MOST_ROWS_ABOVE_HEADER
    if too_low or not scores[best] or best > start and scores[best] < len(numeric):
        if not any(scores[:start]):
            return _without_header(head[start % len(head)][0], width, cells.comments)
        best = scores.index(max(scores[:start]))
    notes = []
    below = best + 1
    while below < len(scores) and not is_data(row := head[below][1]) and _filled(row) > 1:
        worded = scores[below] or {x.strip() for x in row} <= {"-", ""}
        if any(map(is_garbled, row)):
            break
        has_numbers = any(is_number(x) or doubt_of(x) for x in row)
        if worded and not has_numbers and any(_UNIT.fullmatch(x.strip()) for x in row):
            notes.append(Note("units", head[below][0]))
        elif scores[below] == scores[best] and len(head[best][1]) != width or _is_title(head[best][1], row):
            best = below
        else:
            break
        below += 1
    line, names = head[best]
    if below == len(head):
        raise SweepError(f"there are no rows of numbers below the names on line {line}.")
    return (
        _fitted(names, line, [row for _, row in head[below:]], width, cells.delimiter),
        head[below][0],
        notes,
    )


def _is_title(upper: list[str], lower: list[str]) -> bool:
    """Words that commas happen to cut into as many cells as the header has, or labels of column groups."""
    wordier = " ".join(upper).count(" ") > " ".join(lower).count(" ")
    return all(map(_is_text, lower)) and (wordier or len(set(upper)) < len(set(lower)) == len(upper))


def _without_header(line: int, width: int, comments: tuple[Row, ...]) -> tuple[list[str], int, list[Note]]:
    above = [row for number, row in comments if number < line]
    if above and len(above[-1]) == width:
        return above[-1], line, []
    names = [f"column{j + 1}" for j in range(width)]
    return names, line, [Note("no header", names[-1])]


def _fitted(names: list[str], line: int, rows: list[list[str]], width: int, delimiter: str) -> list[str]:
    """The header, with a blank for the row names over which R's write.table puts nothing."""
    if len(names) >= width or not any(_filled(row[len(names) :]) for row in rows):
        return names
    if delimiter == " " and (part := next(filter(is_rest_of_number, itertools.chain(*rows)), "")):
        raise SweepError(
            f"{part[:40]!r} looks like part of a number, but blanks part the cells here. "
            "Write each number whole and without blanks, as in 3e-4."
        )
    labels = Counter(row[0] for row in rows)
    if len(names) == width - 1 and max(labels.values()) == 1 and _are_row_names(pa.array(list(labels))):
        return ["", *names]
    if delimiter == ",":
        advice = "With decimal commas, separate the cells by semicolons."
    else:
        advice = "Name every column, and put a name that holds a space in quotes."
    raise SweepError(f"line {line} has {len(names)} names, but the rows below have {width} cells. {advice}")


def _columns(
    cells: Cells, first_line: int, names: list[str], notes: list[Note]
) -> tuple[list[pa.Array], np.ndarray]:
    width = len(names)
    rows = []
    lines = []
    short = []
    needed = max(j + 1 for j, name in enumerate(names) if name.strip())
    found = [(line, row) for line, row in cells.rows() if line >= first_line]
    while cells.delimiter == " " and found and not any(map(is_entry, found[-1][1][:2])):
        if len(found[-1][1]) == width:
            break
        notes.append(Note("footer", found.pop()[0]))
    for line, row in found:
        if len(row) != width:
            if _filled(row[width:]) or cells.delimiter == " ":
                raise SweepError(
                    f"line {line} has {len(row)} cells, but the header has {width}. "
                    "Look for a stray or missing separator, or a decimal comma."
                )
            if len(row) < needed and cells.delimiter and any(map(is_number, row)):
                short.append(line)
            row = (row + [""] * width)[:width]
        rows.append(row)
        lines.append(line)
    if short:
        notes.append(Note("short rows", len(short), short[0]))
    return [pa.array([row[j] for row in rows], pa.string()) for j in range(width)], np.array(lines, int)


def _data_rows(columns: list[pa.Array], names: list[str], lines: np.ndarray, notes: list[Note]) -> np.ndarray:
    """Leaves out blank rows, repeats of the header, and remarks or totals at the foot."""
    blank = np.ones(len(lines), bool)
    repeated = np.ones(len(lines), bool)
    for name, column in zip(names, columns):
        trimmed = pc.utf8_trim_whitespace(column)
        blank &= pc.equal(trimmed, "").to_numpy(zero_copy_only=False)
        repeated &= pc.equal(trimmed, name.strip()).to_numpy(zero_copy_only=False)
    if repeated.any():
        notes.append(Note("repeated header", lines[repeated][0]))
    kept = ~blank & ~repeated
    rows = np.flatnonzero(kept)
    statistics = _TOTALS + _STATISTICS if len(rows) > _MOST_SCENARIOS else _TOTALS
    for index in rows[::-1][:_MOST_FOOTER_ROWS]:
        row = [column[index].as_py() for column in columns]
        label = next(cell for cell in row if cell.strip())
        remark = _is_text(label) and not any(map(is_entry, row)) and _filled(row) < min(3, len(row))
        if not (remark or label.strip().lower().rstrip(":").replace(".", "") in statistics):
            break
        kept[index] = False
        notes.append(Note("labelled footer", lines[index], label.strip()[:30]))
    return kept
