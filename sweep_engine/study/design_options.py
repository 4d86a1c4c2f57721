"""What a design is: the `[design]` table, and the rows that it stands for."""

import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar, get_args

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_validator

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.options import Schema, Whole, as_table, as_tables, as_whole

MAX_ROWS = 10**10
MAX_HELD_NUMBERS = 10**8  # for designs that must be made whole
DesignMethod = Literal["lhs", "random", "grid", "table", "sobol", "efast", "morris"]
METHODS = get_args(DesignMethod)
_BLOCK = 1 << 14  # rows whose temporaries stay in the processor's cache
_LARGEST_POWER_SHOWN = 18  # of ten; a grid's count can have thousands of digits

Column = Callable[[np.ndarray], np.ndarray]  # from row numbers to values
T = TypeVar("T")


class DesignOptions(Schema):
    """The `[design]` table. An option of another method than the chosen one has no effect."""

    method: DesignMethod = "lhs"
    samples: Whole | None = Field(default=None, ge=1, le=MAX_ROWS)
    seed: Whole = Field(default=0, ge=0, lt=2**64)
    correlation: tuple[tuple[str, str, float], ...] = ()  # lhs, random
    table: Any = None  # table: a path or a DataFrame
    points: Any = None  # grid: a count for every axis, or a table of counts by input
    second_order: bool = False  # sobol
    harmonics: Whole = Field(default=4, ge=2, le=64)  # efast
    replicates: Whole = Field(default=5, ge=2, le=1000)  # efast
    levels: Whole = Field(default=4, ge=2, le=1000, multiple_of=2)  # morris

    @model_validator(mode="before")
    @classmethod
    def _table_implies_method(cls, table: Any) -> Any:
        table = as_table(table)
        if isinstance(table, Mapping) and table.get("table") is not None:
            return table if "method" in map(str.lower, table) else {**table, "method": "table"}
        return table

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, method: Any) -> str:
        name = str(method).strip().lower()
        if name not in METHODS:
            raise ValueError(f"unknown method '{name[:60]}'.{did_you_mean(name, METHODS)}")
        return name

    @field_validator("correlation", mode="before")
    @classmethod
    def _as_triples(cls, given: Any) -> Any:
        given = as_tables(given)
        if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
            given = [(a, b, rho) for a, row in given.items() for b, rho in row.items()]
        if not isinstance(given, list | tuple) or not all(
            isinstance(x, list | tuple) and len(x) == 3 and isinstance(x[0], str) for x in given
        ):
            raise ValueError('write each pair with its rank correlation, as in [["beta", "gamma", 0.6]].')
        return given

    @field_validator("table")
    @classmethod
    def _path_or_frame(cls, table: Any) -> Any:
        if isinstance(table, str | os.PathLike):
            return os.fspath(table)
        if table is not None and not (hasattr(table, "iloc") and hasattr(table, "columns")):
            raise ValueError(f"expected the path of a table or a DataFrame, found {repr(table)[:60]}.")
        return table

    @field_serializer("table", when_used="json")
    def _table_as_text(self, table: Any) -> str | None:
        return table if table is None or isinstance(table, str) else "<DataFrame>"

    @field_validator("points")
    @classmethod
    def _counts(cls, points: Any) -> Any:
        points = as_table(points)
        points = (
            {k: as_whole(x) for k, x in points.items()} if isinstance(points, Mapping) else as_whole(points)
        )
        counts = points.values() if isinstance(points, Mapping) else [] if points is None else [points]
        if not all(isinstance(count, int) and count >= 2 for count in counts):
            raise ValueError(
                f"expected a whole number from 2 up, or a table of them by input; found {repr(points)[:60]}."
            )
        return points

    @model_validator(mode="after")
    def _fits_method(self) -> "DesignOptions":
        if self.method == "table" and self.table is None:
            raise ValueError('method = "table" needs the rows to sweep. Add table = "draws.csv".')
        if self.method != "table" and self.table is not None:
            raise ValueError(f'a table is swept only by method = "table", but the method is "{self.method}".')
        if self.correlation and self.method not in ("lhs", "random"):
            reason = (
                "fixes its own rows" if self.method in ("grid", "table") else "assumes independent inputs"
            )
            raise ValueError(f'method = "{self.method}" {reason}. Remove correlation, or use method = "lhs".')
        return self


@dataclass(frozen=True, kw_only=True)
class Design:
    """`size` rows of input values, any of which can be made alone, on any thread."""

    size: int
    makers: Mapping[str, Column] = field(repr=False)
    notes: tuple[str, ...] = ()
    fingerprint: str = ""  # of the user's own rows

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.makers)

    def columns(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Rows start..stop-1, the same bits however the design is cut."""
        stop = min(stop, self.size)
        out = {name: np.empty(max(stop - start, 0)) for name in self.makers}
        for first in range(start, stop, _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, stop))
            for name, make in self.makers.items():
                out[name][first - start : first - start + len(rows)] = make(rows)
        return out


class Once(Generic[T]):
    """A costly value, made by the first thread that asks for it."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._lock = threading.Lock()
        self._made: list[T] = []

    def __call__(self) -> T:
        with self._lock:
            if not self._made:
                self._made.append(self._make())
        return self._made[0]


def check_size(what: str, rows: int, held: int = 0) -> None:
    """`held` counts the numbers that the design keeps in memory."""
    if rows > MAX_ROWS:
        count = f"{rows:,}" if rows < 10**_LARGEST_POWER_SHOWN else f"more than 10^{_LARGEST_POWER_SHOWN}"
        raise SweepError(f"design: {what} comes to {count} rows; the limit is {MAX_ROWS:,}. Ask for fewer.")
    if held > MAX_HELD_NUMBERS:
        raise SweepError(
            f"design: {what} must hold {held:,} numbers in memory; the limit is {MAX_HELD_NUMBERS:,}. "
            "Lower samples."
        )
