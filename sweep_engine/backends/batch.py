"""Samples that are computed together: their input values, and where they run."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_engine.backends import Backend

Values = Mapping[str, Any]  # by input: one number for all samples, or an array with one for each
Rows = slice | np.ndarray  # a slice, row numbers, or a mask


@dataclass(frozen=True, kw_only=True)
class Batch:
    """`values` holds every key of `model.values`."""

    values: Values
    count: int
    backend: Backend = field(default_factory=Backend)

    def take(self, rows: Rows) -> Batch:
        """These rows, in this order. A value that all samples share stays one number."""
        if isinstance(rows, slice):
            count = len(range(self.count)[rows])
        else:
            count = int(rows.sum()) if rows.dtype == bool else len(rows)
        values = {name: x[rows] if np.ndim(x) else x for name, x in self.values.items()}
        return Batch(values=values, count=count, backend=self.backend)

    def with_values(self, changes: Values) -> Batch:
        """The same samples, with these inputs added or replaced."""
        return dataclasses.replace(self, values={**self.values, **changes})

    def blocks(self, size: int) -> Iterator[tuple[slice, Batch]]:
        """Consecutive parts of at most `size` samples, each with its place in the whole."""
        for start in range(0, self.count, size):
            rows = slice(start, min(start + size, self.count))
            yield rows, self.take(rows)

    def columns(self, names: Iterable[str]) -> list[Any]:
        """The values in the order that a kernel takes them."""
        return [self.values[name] for name in names]
