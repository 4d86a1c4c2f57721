"""The sums that are printed along the edges of a matrix, or at the end of a vector."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sweep_engine.tables.arrays import Reading
from sweep_engine.tables.numbers import TextColumn
from sweep_engine.tables.summaries import findings
from sweep_engine.tables.summaries.rule import DIGITS_TO_SKIP, Finding

_MOST_ACROSS = 256  # rows or columns in which a margin is checked


@dataclasses.dataclass(frozen=True, kw_only=True)
class Margins:
    inner: Reading  # without them
    where: str  # such as "line 5 and column 'All'"
    is_sure: bool


def _summaries(matrix: np.ndarray, names: Sequence[str]) -> list[Finding]:
    """The rows that the arithmetic points to. A name alone is left to those who know the groups."""
    columns = {str(j): column for j, column in enumerate(matrix.T[:_MOST_ACROSS])}
    found = findings(columns, [pa.array(names, pa.string())] if names else [])
    return [x for x in found if x.columns or x.is_sure]


def _without(items: Sequence[str], places: set[int]) -> list[str]:
    return [x for k, x in enumerate(items) if k not in places]


def margins_of(reading: Reading, decimal: str | None) -> Margins | None:
    cells = pa.array([cell for _, row in reading.body for cell in row], pa.string())
    matrix = TextColumn(cells).readable_values(decimal).reshape(reading.shape)
    below = _summaries(matrix, reading.row_names)
    beside = _summaries(matrix.T, reading.column_names)
    if not (below or beside):
        return None
    rows = {x.row for x in below}
    columns = {x.row for x in beside}
    inner = dataclasses.replace(
        reading,
        body=[(line, _without(row, columns)) for k, (line, row) in enumerate(reading.body) if k not in rows],
        row_names=_without(reading.row_names, rows),
        column_names=_without(reading.column_names, columns),
    )
    if not (inner.body and inner.shape[1]):
        return None
    unit = "line" if reading.delimiter else "row"
    names = [f"'{x}'" for x in reading.column_names] or [str(j + 1) for j in range(reading.shape[1])]
    places = [f"{unit} {reading.body[x.row][0]}" for x in below] + [f"column {names[x.row]}" for x in beside]
    # Sums both ways leave no doubt even in a small matrix.
    both_ways = below and beside and any(x.has_columns and x.digits >= DIGITS_TO_SKIP for x in below + beside)
    is_sure = bool(both_ways) or all(x.is_sure for x in below + beside)
    return Margins(
        inner=inner, where=" and ".join(places[:6]) + " and more" * (len(places) > 6), is_sure=is_sure
    )
