"""Ranges from a file: a table of name, low, high, or a SALib parameter file."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.printed import doubt_of, is_rest_of_number, starts_power_of_ten
from sweep_engine.study.distributions import KEY_SPELLINGS, kind_of
from sweep_engine.tables.cells import Row, read_cells, refuse_garbled
from sweep_engine.tables.layout import tidy_name
from sweep_engine.tables.numbers import TextColumn, convert, is_entry, is_missing, is_number
from sweep_engine.tables.summaries import are_totals, findings

_SALIB_COLUMNS = ["name", "low", "high", "group", "dist"]
_SHAPE_KEYS = ("mean", "sd", "mu", "sigma", "median", "mode", "a", "b", "shape", "scale", "rate")
_HEADINGS = {
    **KEY_SPELLINGS,
    **dict.fromkeys(("parameter", "parameters", "param", "names", "input", "variable", "symbol"), "name"),
    **dict.fromkeys(("lowerbound", "lowerlimit", "lb", "lo", "from"), "low"),
    **dict.fromkeys(("upperbound", "upperlimit", "ub", "hi", "to"), "high"),
}
_HEADER_ROWS = 50  # searched for the headings, which may lie under a title and remarks


def read_ranges(path: Path) -> list[tuple[str, str, dict[str, Any]]]:
    """For each row: its place for messages, the input's name, and its entry as `[vary]` would have it."""
    with located(path):
        cells = read_cells(path)
        every_row = list(cells.rows())
        header, rows = _header(every_row)
        if header is _SALIB_COLUMNS:
            _warn_of_titles(path, every_row[: len(every_row) - len(rows)])
        text = {
            key: [(row + [""] * len(header))[j].strip() for _, row in rows] for j, key in enumerate(header)
        }
        _refuse_split_numbers(header, rows, is_spaced=cells.delimiter == " ")
        _find_kinds(text)
        keys = [key for key in ("low", "high", *_SHAPE_KEYS) if key in text]
        columns = {key: TextColumn(pa.array(text[key], pa.string())) for key in keys}
        lines = np.array([line for line, _ in rows])
        numbers, faults = convert(columns, lines, unit="line", decimal=None, delimiter=cells.delimiter)
        for key in keys:
            if key not in numbers:
                fault = faults.get(key) or _first_text(key, text[key], lines)
                raise SweepError(re.sub(r"Say which .*", "Write one more digit.", fault))
    groups = [group for group in text.get("group", ()) if not is_missing(group)]
    if len(set(groups)) < len(groups):
        warnings.warn(
            f"{path}: groups are not used; each input is analysed alone.", SweepWarning, stacklevel=2
        )
    entries = []
    totals = _totals(text["name"], numbers)
    for index, line in enumerate(lines):
        if index in totals:
            message = f"{path}: line {line} holds the sums of the other rows, and is skipped."
            warnings.warn(message, SweepWarning, stacklevel=2)
            continue
        given = {key: float(numbers[key][index]) for key in keys if not np.isnan(numbers[key][index])}
        kind = text["dist"][index].lower() if "dist" in text else ""
        entry = _entry(kind, given, salib=header is _SALIB_COLUMNS)
        entries.append((f"{path}: line {line}", tidy_name(text["name"][index]), entry))
    return entries


def _warn_of_titles(path: Path, titles: list[Row]) -> None:
    """`beta 3-5` above the first row of numbers may be a title, or a range in one cell."""
    for line, row in titles:
        if len(row) == 2 and doubt_of(row[1]):
            warnings.warn(
                f"{path}: line {line} is taken for a title. If it is a range, give its ends as two cells.",
                SweepWarning,
                stacklevel=2,
            )


def _first_text(key: str, cells: list[str], lines: np.ndarray) -> str:
    row = next(k for k, cell in enumerate(cells) if not (is_number(cell) or is_missing(cell)))
    why = doubt_of(cells[row]) or "is not a number."
    return f"line {lines[row]}, column '{key}': {cells[row][:60]!r} {why}"


def _totals(names: list[str], numbers: dict[str, np.ndarray]) -> set[int]:
    """The range of N may well be the sum of those of S, I and R, so the row must also name no input."""
    labels = pa.array(names, pa.string())
    nameless = are_totals(labels) | np.array([not name for name in names])
    return {x.row for x in findings(numbers, [labels]) if x.columns and nameless[x.row]}


def _refuse_split_numbers(header: list[str], rows: list[Row], *, is_spaced: bool) -> None:
    """Columns such as the unit and the group are not read, so they must hold no part of a number."""
    for line, row in rows:
        for key, cell in zip(header[1:], map(str.strip, row[1:])):
            is_factor = key in ("unit", "units", "group") and starts_power_of_ten(cell)
            if is_factor or is_spaced and not key.startswith("unit") and is_rest_of_number(cell):
                raise SweepError(
                    f"line {line}: {cell[:40]!r} looks like part of a number. "
                    "Write each number whole and without blanks, as in 3e-4."
                )


def _is_units(row: list[str]) -> bool:
    """A row under the headings that has no name and nothing like a number, such as `,(1/day),(1/day)`."""
    has_number = any(is_number(x) or doubt_of(x) or starts_power_of_ten(x.strip()) for x in row)
    return not has_number and all(re.fullmatch(r"\(.*\)|\[.*\]|-?", cell.strip()) for cell in row)


def _find_kinds(text: dict[str, list[str]]) -> None:
    """A column that names distributions is the dist, whatever its heading: ignored, it leaves all uniform."""
    if not all(map(is_missing, text.get("dist", ()))):
        return
    for key, cells in text.items():
        words = [cell for cell in cells if not is_missing(cell)]
        kinds = [kind for word in words if (kind := kind_of(word))]
        # Beta and gamma are also symbols of parameters, so alone they prove nothing.
        if key != "name" and 2 * len(kinds) >= len(words) and set(kinds) - {"beta", "gamma"}:
            text["dist"] = text.pop(key)
            return


def _header(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The meaning of each column, and the rows below the header. With no header, the order is SALib's."""
    start = next((i for i, (_, row) in enumerate(rows) if any(map(is_entry, row[1:]))), len(rows))
    header = _SALIB_COLUMNS
    named = False
    for index, (line, row) in enumerate(rows[:_HEADER_ROWS]):
        words = [re.sub(r"[\W_]", "", cell.lower()) for cell in row]
        keys = [_HEADINGS.get(word, word) for word in words]
        if {"low", "high"} <= set(keys) or "dist" in keys:
            header = keys if "name" in keys else ["name", *keys[1:]]
            start = index + 1
            named = True
            if twice := [key for key in ("name", "low", "high", "dist") if keys.count(key) > 1]:
                raise SweepError(f"line {line}: two columns give the {twice[0]}. Keep one.")
            break
    body = rows[start:]
    if body and _is_units(body[0][1]):
        body = body[1:]
    if not body:
        raise SweepError("there are no ranges. Expected a row of name, low, high for each input.")
    for line, row in () if named else body:
        _refuse_joined_ends(line, row)
    if not named and start and not all(map(is_missing, rows[start - 1][1][1:])):
        line, row = rows[start - 1]
        if len(row) == len(body[0][1]):
            raise SweepError(
                f"line {line}: expected the headings name, low, high, found {', '.join(row)[:80]}."
            )
    for line, row in body:
        if any(map(str.strip, row[len(header) :])) or not named and (len(row) < 3 or _has_third_number(row)):
            refuse_garbled([(line, row)])
            raise SweepError(
                f"line {line}: expected {', '.join(header[: len(header) if named else 3])}, found "
                f"{' | '.join(row)[:80]}. With decimal commas, separate the cells by semicolons."
            )
    return header, body


def _refuse_joined_ends(line: int, row: list[str]) -> None:
    """As in `beta 0.3–0.5`, where a dash might also be a minus sign."""
    ends = " ".join(row[1:])
    is_two_numbers = len(row) > 2 and is_number(row[1]) and is_number(row[2])
    if not is_two_numbers and "range" in doubt_of(ends):
        raise SweepError(
            f"line {line}: {ends!r} looks like a range. Give its low end and its high end as two cells."
        )


def _has_third_number(row: list[str]) -> bool:
    """As in `beta,0,1,0,5` or `beta 0.3 0.1 0.5`. A group may be a whole number; a dist may not."""
    return (
        len(row) > 3
        and is_number(row[3])
        and (not row[3].strip().isdigit() or len(row) != len(_SALIB_COLUMNS) or is_number(row[4]))
    )


def _entry(kind: str, given: dict[str, float], *, salib: bool) -> dict[str, Any]:
    """In SALib's own codes, the two numbers are not always bounds. Under headings that say so, they are."""
    if salib and given.keys() == {"low", "high"}:
        first = given["low"]
        second = given["high"]
        if kind in ("norm", "lognorm"):
            given = {"mu": first, "sigma": second}
        elif kind == "triang":
            given = {"low": 0.0, "mode": first * second, "high": first}
    if is_missing(kind):
        return {key: x for key, x in given.items() if key in ("low", "high")}
    return {"dist": kind, **given}
