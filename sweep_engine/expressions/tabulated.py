"""Functions that are given by data. `Expr("series", [x], series)` is a series at x.

Solvers take it in pieces: `Expr("lookup", [x], staircase)` is constant between the knots, so that it is a
switch like any other, and a linear series is a line whose coefficients are looked up.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

SLACK = 1e-9  # of the data's largest time: so little beyond its ends is rounding


class _ByContent:
    """Equal, and alike in every process's kernel keys, where the numbers are."""

    def __init__(
        self, times: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray, *more: object
    ) -> None:
        self.times = np.array(times, float)
        self.values = np.array(values, float)
        self.digest = hashlib.sha256(
            self.times.tobytes() + self.values.tobytes() + repr(more).encode()
        ).hexdigest()

    def __repr__(self) -> str:
        return self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self.digest == other.digest

    def covers(self, x: Any) -> Any:
        slack = SLACK * abs(self.times).max()
        return (x >= self.times[0] - slack) & (x <= self.times[-1] + slack)


def _entry(table: np.ndarray, index: Any, xp: Any) -> Any:
    """An index beyond the table gives its nearest end."""
    return xp.take(table, index, mode="clip")


class Staircase(_ByContent):
    """The value at the last of the times that is not after x. NaN outside the times."""

    def __init__(
        self, times: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray, name: str
    ) -> None:
        super().__init__(times, values, name)
        self.name = name  # of its series

    @cached_property
    def _spacing(self) -> float | None:
        """Of whole, evenly spaced times, among which a place is found without search or rounding."""
        gaps = np.unique(np.diff(self.times))
        return float(gaps[0]) if len(gaps) == 1 and (self.times % 1 == 0).all() else None

    def place(self, x: Any, xp: Any) -> Any:
        if xp is np:
            return np.maximum(np.searchsorted(self.times, x, "right") - 1, 0)
        if self._spacing:
            return xp.floor((x - self.times[0]) / self._spacing).astype(int)
        index = xp.zeros(xp.shape(x), int)
        for bit in reversed(range(len(self.times).bit_length())):
            further = index + (1 << bit)
            index = xp.where(_entry(self.times, further, xp) <= x, further, index)
        return index

    def at(self, x: Any, xp: Any) -> Any:
        return xp.where(self.covers(x), _entry(self.values, self.place(x, xp), xp), np.nan)

    def next_knot(self, x: Any, rising: Any, xp: Any) -> Any:
        """Above x or else below it. Where there is none, one that lies behind."""
        return _entry(self.times, self.place(x, xp) + xp.where(rising, 1, 0), xp)


class Series(_ByContent):
    """With `repeat`, the data run on from their last time to their first value, one period after it."""

    def __init__(
        self,
        name: str,
        times: Sequence[float],
        values: Sequence[float],
        *,
        between: str,
        repeat: float | None,
    ) -> None:
        if repeat and times[-1] < times[0] + repeat:
            times = [*times, times[0] + repeat]
            values = [*values, values[0]]
        super().__init__(times, values, name, between, repeat)
        self.name = name
        self.between = between
        self.repeat = repeat

    @cached_property
    def _staircases(self) -> list[Staircase]:
        slopes = np.append(np.diff(self.values) / np.diff(self.times), 0.0)
        return [Staircase(self.times, x, self.name) for x in (self.values, slopes, self.times)]

    def in_pieces(self, x: Expr) -> Expr:
        if self.repeat:
            first = ex.number(self.times[0])
            x = ex.total([Expr("mod", [ex.total([x, Expr("neg", [first])]), ex.number(self.repeat)]), first])
        value, slope, knot = (Expr("lookup", [x], staircase) for staircase in self._staircases)
        if self.between == "step":
            return value
        return ex.total([value, ex.product([slope, ex.total([x, Expr("neg", [knot])])])])


def in_pieces(roots: Iterable[Expr]) -> list[Expr]:
    return ex.rewrite(roots, lambda node: node.value.in_pieces(*node.args) if node.op == "series" else node)
