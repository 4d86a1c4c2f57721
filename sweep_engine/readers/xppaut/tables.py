"""XPPAUT's `table`: a function given at evenly spaced points, by a file or by a formula.

It is linear between the points, and beyond each end it goes on along the line through the last two.
"""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.equations.functions import argument, formula
from sweep_engine.equations.series import MAX_POINTS
from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.readers.xppaut.lines import NUMBER
from sweep_engine.text import read_text

_ENTRY = re.compile(rf"\s*({NUMBER.pattern})(?:\s*|\s*#.*|\s+[^\W\d].*)")  # a remark may follow the number


@dataclass(frozen=True, kw_only=True)
class Grid:
    count: int
    low: float
    high: float

    @classmethod
    def checked(cls, count: float, low: float, high: float) -> "Grid":
        if count % 1 or not 2 <= count <= MAX_POINTS:
            raise SweepError(f"the table has {count:g} points. Give a whole number from 2 to {MAX_POINTS:,}.")
        if not (low < high and math.isfinite(high - low)):
            raise SweepError(f"the table runs from {low:g} to {high:g}. Give the lower end, then the higher.")
        return cls(count=int(count), low=low, high=high)

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.count - 1)


def _minus(x: Expr, value: float) -> Expr:
    return ex.total([x, ex.number(-value)]) if value else x


def sampled(function: str, grid: Grid) -> Expr:
    """The body of a formula's table. It stays a formula, so that it follows the parameters of each sample."""
    spacing = ex.number(grid.spacing)
    position = formula("x/y", _minus(argument(0), grid.low), spacing)
    index = formula("floor(min(max(x, 0), y))", position, ex.number(grid.count - 2))
    points = (_minus(ex.product([k, spacing]), -grid.low) for k in (index, formula("x + 1", index)))
    left, right = (Expr("call", [x], function) for x in points)
    return formula("x + (y - x)*z", left, right, formula("x - y", position, index))


def _entry(lines: list[str], number: int) -> float:
    """XPPAUT reads one number from each line, and takes 0 for anything else."""
    if number > len(lines):
        raise SweepError(
            f"it ends after line {len(lines)}. Give the number of points, the lower end, the higher end "
            "and then that many values, one on each line."
        )
    match = _ENTRY.fullmatch(lines[number - 1])
    if not (match and math.isfinite(float(match[1]))):
        raise SweepError(f"line {number}: expected one number, found {lines[number - 1][:40]!r}.")
    return float(match[1])


@dataclass(frozen=True, kw_only=True)
class FileTable:
    grid: Grid
    values: list[float]
    steps: bool

    @classmethod
    def read(cls, path: Path) -> "FileTable":
        with located(path):
            lines = read_text(path).rstrip().split("\n")
            if re.match(r"s\s*[0-9]", lines[0]):
                raise SweepError("a spline table is not supported. Drop the 's' to interpolate linearly.")
            steps = bool(re.match(r"i\s*[0-9]", lines[0]))
            if steps:
                lines[0] = lines[0][1:]
            grid = Grid.checked(*(_entry(lines, number) for number in (1, 2, 3)))
            values = [_entry(lines, number) for number in range(4, 4 + grid.count)]
        if len(lines) > 3 + grid.count:
            message = f"{path}: it has {grid.count} points, so all after line {3 + grid.count} is left out."
            warnings.warn(message, SweepWarning, stacklevel=2)
        return cls(grid=grid, values=values, steps=steps)

    def series(self) -> dict[str, Any]:
        times = np.linspace(self.grid.low, self.grid.high, self.grid.count).tolist()
        return {"times": times, "values": self.values, "between": "step" if self.steps else "linear"}

    def body(self, series: str) -> Expr:
        """A series ends with its data, so the lines beyond them are added to it."""
        x = argument(0)
        grid = self.grid
        below = formula("min(x, 0)", _minus(x, grid.low))
        if self.steps:  # XPPAUT rounds the index towards 0, so the first step is twice as wide
            below = formula("x*(x <= y)", _minus(x, grid.low), ex.number(-grid.spacing))
        above = formula("max(x, 0)", _minus(x, grid.high))
        inside = formula("min(max(x, y), z)", x, ex.number(grid.low), ex.number(grid.high))
        rises = self.values[1] - self.values[0], self.values[-1] - self.values[-2]
        lines = [ex.product([ex.number(y / grid.spacing), gap]) for y, gap in zip(rises, (below, above)) if y]
        return ex.total([Expr("series", [inside], series), *lines])
