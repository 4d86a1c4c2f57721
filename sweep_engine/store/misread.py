"""Stored runs whose text holds a misprinted number, which 0.1.0 read as arithmetic and we refuse.

Such a run opens as it was computed: the text is put in the plain spelling that 0.1.0 gave it.
"""

import warnings
from typing import Any

from sweep_engine.errors import SweepWarning
from sweep_engine.expressions.misprints import misprints
from sweep_engine.expressions.tokens import plain, uncommented_lines

_FORMULAS = {"model": ("equations", "initial", "new_infections", "order"), "study": ("outputs",)}


def _as_computed(value: Any, found: dict[str, None]) -> Any:
    if isinstance(value, dict):
        return {key: _as_computed(x, found) for key, x in value.items()}
    if not isinstance(value, str):
        return value
    codes = uncommented_lines(value)
    misread = [code[x.start : x.end] for code in codes for x in misprints(code) if not x.is_arithmetic]
    found |= dict.fromkeys(misread)
    return plain(value) if misread else value


def keep_old_readings(record: dict[str, Any], place: str) -> None:
    found = dict[str, None]()
    for section, keys in _FORMULAS.items():
        record[section] |= {
            key: _as_computed(record[section][key], found) for key in keys if key in record[section]
        }
    if found:
        readings = ", ".join(f"'{text}' as {plain(text)}" for text in list(found)[:5])
        warnings.warn(
            f"{place} was computed with {readings}. If another number was meant, its results are wrong: "
            "correct the text, and run it again in a new folder.",
            SweepWarning,
            stacklevel=2,
        )
