"""Numbers in cells of text: missing values, decimal commas and grouped thousands."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sweep_engine.errors import SweepError
from sweep_engine.printed import HAS_PRINTED_SIGN, MINUS_SIGNS, is_garbled, respelled, why_not_a_number

_MISSING = (
    *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "<missing>", ".", "-", "--"),
    *("–", "—", "?", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    *("#n/d", "#n/b", "#wert!", "#zahl!", "#valeur!", "#nombre!", "#valore!", "#valor!", "#¡valor!"),
    *("#¡div/0!", "#¡num!", "#deel/0!", "#waarde!", "#getal!"),
)
# Applied in order to lower-case text. These patterns mean the same to Python and to Arrow.
_RESPELLINGS = (
    ("^'", ""),
    ('^="(.*)"$', r"\1"),
    (f"[{MINUS_SIGNS}]", "-"),
    (r"^\+", ""),
    ("∞", "inf"),
    ("[\u00a0\u2009\u202f]", " "),
    *[(r"^(-?\d+)[ '’](\d{3}\b)", r"\1\2")] * 3,
    (r"([\d.])d([-+]?\d+)$", r"\1e\2"),
    (r"^([^e]*\d) ?%$", r"\1e-2"),
    ("^true$", "1"),
    ("^false$", "0"),
)
_EXPONENT = r"(e[-+]?[0-9]+)?"
_WITH_POINT = (
    rf"^-?(inf|infinity|([0-9]+\.?[0-9]*|\.[0-9]+|[1-9][0-9]{{0,2}}(,[0-9]{{3}})+(\.[0-9]*)?){_EXPONENT})$"
)
_WITH_COMMA = (
    rf"^-?(inf|infinity|([0-9]+,?[0-9]*|,[0-9]+|[1-9][0-9]{{0,2}}(\.[0-9]{{3}})+(,[0-9]*)?){_EXPONENT})$"
)
_MARKS = {".": _WITH_POINT, ",": _WITH_COMMA}
_MAY_BE_NUMBER = re.compile(r"[\d∞¼-¾⅐-⅞]|inf|true|false")
_SHORT_POINT = r"^\s*[-+]?[1-9][0-9]{0,2}\.[0-9]{3}\s*$"
_LONGEST_NUMBER = 400  # characters; the largest float has 309 digits when written out
_PROOF_CELLS = 100  # at the top of a column, which nearly always settle its decimal mark


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    text = cell.strip().lower()
    if len(text) > _LONGEST_NUMBER:
        return False
    if re.match(_WITH_POINT, text):
        return True
    if not _MAY_BE_NUMBER.search(text):
        return False
    text = respelled(text)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return any(re.match(pattern, text) for pattern in _MARKS.values())


def is_entry(cell: str) -> bool:
    """A number, or what was meant as one."""
    return is_number(cell) or is_garbled(cell)


def as_cell(value: object) -> str:
    """The text of a value. No reader takes that of a float for grouped thousands."""
    if not isinstance(value, float):
        return str(value)
    text = repr(float(value))
    return text + "0" if re.match(_SHORT_POINT, text) else text


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _respell_printed(cells: pa.Array) -> pa.Array:
    """Python sees only the cells that may need it."""
    printed = matching(cells, HAS_PRINTED_SIGN) & matching(cells, r"^[^\pL]*[\pN]")
    if not printed.any():
        return cells
    plain = pa.array([respelled(cell) for cell in cells.filter(printed).to_pylist()], cells.type)
    return pc.replace_with_mask(cells, pa.array(printed), plain)


class TextColumn:
    """One column of cells, and the decimal marks under which they are numbers."""

    def __init__(self, cells: pa.Array) -> None:
        self.cells = pc.utf8_trim_whitespace(cells)
        lower = pc.ascii_lower(self.cells)
        missing = pc.is_in(lower, pa.array(_MISSING))
        self._text = pc.if_else(missing, None, lower)
        self.present = pc.is_valid(self._text).to_numpy(zero_copy_only=False)
        self._plain: np.ndarray | None = None
        try:
            self._plain = pc.cast(self._text, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            self._valid = self._matches()
            if (self.present & ~self._valid["."] & ~self._valid[","]).any():
                self._text = _respell_printed(self._text)
                for pattern, replacement in _RESPELLINGS:
                    self._text = pc.replace_substring_regex(self._text, pattern, replacement)
                self._valid = self._matches()
        else:
            # Arrow has read them with a point. Where the first cells prove that, the rest need no check.
            proven = (self.present[:_PROOF_CELLS] & ~matching(self._text[:_PROOF_CELLS], _WITH_COMMA)).any()
            with_comma = np.zeros(len(cells), bool) if proven else matching(self._text, _WITH_COMMA)
            self._valid = {".": self.present, ",": with_comma}

    def _matches(self) -> dict[str, np.ndarray]:
        return {mark: matching(self._text, pattern) for mark, pattern in _MARKS.items()}

    @property
    def is_numeric(self) -> bool:
        """Whether at least half of what it holds is numbers."""
        return 2 * int((self._valid["."] | self._valid[","]).sum()) >= int(self.present.sum())

    def votes(self, mark: str) -> int:
        """The cells that are numbers with this decimal mark only."""
        return int((self._valid[mark] & ~self._valid["," if mark == "." else "."]).sum())

    def first_with(self, character: str) -> int | None:
        """Of the cells that are numbers."""
        rows = np.flatnonzero(
            matching(self._text, re.escape(character)) & (self._valid["."] | self._valid[","])
        )
        return int(rows[0]) if rows.size else None

    def first_fault(self, mark: str) -> int | None:
        rows = np.flatnonzero(self.present & ~self._valid[mark])
        return int(rows[0]) if rows.size else None

    def values(self, mark: str) -> np.ndarray:
        if self._plain is not None and mark == ".":
            return self._plain
        text = pc.if_else(self._valid[mark], self._text, None)
        text = pc.replace_substring(text, "," if mark == "." else ".", "")
        return pc.cast(pc.replace_substring(text, mark, "."), pa.float64()).to_numpy(zero_copy_only=False)

    def readable_values(self, decimal: str | None) -> np.ndarray:
        """With the likelier decimal mark, and NaN for each fault: to search a table, never to use it."""
        return self.values(decimal or max(_MARKS, key=self.votes))

    def may_be_grouped(self) -> bool:
        """Whether its only points could as well group thousands, as in 1.290."""
        return not any(map(self.votes, _MARKS)) and self.first_with(".") is not None


def convert(
    columns: Mapping[str, TextColumn],
    places: np.ndarray,
    *,
    unit: str,
    decimal: str | None,
    delimiter: str = "",
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The columns that are numbers, and why each column that is mostly numbers is not.

    A column's own cells settle its decimal mark; failing that the other columns do. Else 1,234 is
    in doubt, or between semicolons 1.234. `places` numbers the rows, as `unit`s, for messages.
    """
    numeric = {name: column for name, column in columns.items() if column.is_numeric}
    marks = {mark for mark in _MARKS for column in numeric.values() if column.votes(mark)}
    values = {}
    faults = {}
    for name, column in numeric.items():

        def fault(row: int, why: str, name: str = name, column: TextColumn = column) -> str:
            return f"{unit} {places[row]}, column '{name}': {column.cells[row].as_py()[:60]!r} {why}"

        own = max(_MARKS, key=column.votes)
        mark = decimal or (own if column.votes(own) else min(marks) if len(marks) == 1 else "")
        doubtful, word = (".", "point") if delimiter == ";" else (",", "comma")
        if not mark and (row := column.first_with(doubtful)) is not None:
            faults[name] = fault(
                row,
                f"may have a decimal {word} or grouped thousands. Say which is the decimal mark, with "
                "--decimal ',' or --decimal '.', or save the numbers without grouping.",
            )
            continue
        mark = mark or ("." if column.first_with(",") is None else ",")
        if (row := column.first_fault(mark)) is None:
            values[name] = column.values(mark)
        elif is_number(column.cells[row].as_py()):
            faults[name] = fault(row, f"does not have '{mark}' as its decimal mark. Use one mark throughout.")
        else:
            faults[name] = fault(row, why_not_a_number(column.cells[row].as_py()))
    return values, faults


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, *_MARKS):
        raise SweepError(f"decimal is '.' or ',', but found {repr(decimal)[:60]}.")
