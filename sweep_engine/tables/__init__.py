"""Tables as people save them, and tables that are safe to hand on."""

from sweep_engine.tables.reading import (
    BOOKKEEPING,
    holds_numbers,
    measurements,
    numbers_in,
    read_table,
    with_named_index,
)
from sweep_engine.tables.writing import to_csv, to_latex

__all__ = [
    "BOOKKEEPING", "holds_numbers", "measurements", "numbers_in", "read_table", "to_csv", "to_latex",
    "with_named_index",
]  # fmt: skip
