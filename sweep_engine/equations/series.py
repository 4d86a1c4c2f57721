"""The `[series]` table: functions that are given by data."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from sweep_engine.errors import SweepError
from sweep_engine.expressions.tabulated import SLACK, Series
from sweep_engine.options import Number, Schema, validate

MAX_POINTS = 200_000


class _SeriesTable(Schema):
    times: tuple[float, ...]
    values: tuple[float, ...]
    between: Literal["linear", "step"] = "linear"
    repeat: Number | None = Field(None, gt=0)

    @field_validator("times", "values", mode="before")
    @classmethod
    def _numbers(cls, given: Any) -> Any:
        entries = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(entries, list | tuple | range) or not 2 <= len(entries) <= MAX_POINTS:
            raise ValueError(f"give a list of 2 to {MAX_POINTS:,} numbers, but found {repr(given)[:60]}.")
        for place, x in enumerate(entries, 1):
            if isinstance(x, bool) or not isinstance(x, numbers.Real) or not math.isfinite(x):
                raise ValueError(f"entry {place} is {repr(x)[:60]}, but must be a finite number.")
        return tuple(entries)

    @model_validator(mode="after")
    def _consistent(self) -> "_SeriesTable":
        if len(self.times) != len(self.values):
            raise ValueError(
                f"there are {len(self.times)} times but {len(self.values)} values. Make them agree."
            )
        for place, (before, time) in enumerate(itertools.pairwise(self.times), 2):
            if time <= before:
                fault = "is repeated" if time == before else f"follows {before:g}"
                raise ValueError(
                    f"the time {time:g} (entry {place}) {fault}. Give each time once, in rising order."
                )
        span = self.times[-1] - self.times[0]
        if self.repeat and span > self.repeat * (1 + SLACK):
            raise ValueError(
                f"the times span {span:g}, more than repeat = {self.repeat:g}. Give one period only."
            )
        return self


def tidy_series(table: Any) -> dict[str, Any]:
    """One entry, checked, with plain lists."""
    if isinstance(table, Mapping) and "file" in table:
        raise SweepError(
            "Model takes `times` and `values`. For a file, give the model's tables to load_model."
        )
    return validate(_SeriesTable, table).model_dump(mode="json", exclude_none=True)


def as_series(name: str, table: Mapping[str, Any]) -> Series:
    return Series(name, table["times"], table["values"], between=table["between"], repeat=table.get("repeat"))
