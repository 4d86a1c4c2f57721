"""The check's own reading of a series: a search among its knots, and a weighted mean of two values."""

import bisect
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tabulated import SLACK, Series


class Interpolant:
    """Stands in for a `Series` in an expression. It is NaN outside the data."""

    def __init__(self, series: Series) -> None:
        self.knots = series.times
        self._values = series.values
        self._plain_knots = series.times.tolist()
        self._plain_values = series.values.tolist()
        self._period = series.repeat
        self._is_linear = series.between == "linear"
        slack = SLACK * abs(series.times).max()
        self._low = float(series.times[0] - slack)
        self._high = float(series.times[-1] + slack)
        self.cells = _Cells(self)

    def folded(self, x: Any) -> tuple[Any, Any]:
        """The whole periods before x, and its place in the data."""
        if not self._period:
            return 0, x
        turns, rest = divmod(x - self._plain_knots[0], self._period)
        return turns, self._plain_knots[0] + rest

    def __call__(self, x: float) -> float:
        """As `at`, and many times faster for one number."""
        _, place = self.folded(x)
        knots = self._plain_knots
        values = self._plain_values
        if not self._low <= place <= self._high:
            return math.nan
        k = max(bisect.bisect_right(knots, place) - 1, 0)
        if k == len(knots) - 1 or not self._is_linear:
            return values[k]
        share = (place - knots[k]) / (knots[k + 1] - knots[k])
        return values[k] + share * (values[k + 1] - values[k])

    def at(self, x: Any, xp: Any = np) -> Any:
        """An imaginary part of x is a complex step, and is multiplied by the slope."""
        _, place = self.folded(np.real(x))
        k = np.maximum(np.searchsorted(self.knots, place, "right") - 1, 0)
        value = np.interp(place, self.knots, self._values) if self._is_linear else self._values[k]
        if np.iscomplexobj(x) and self._is_linear:
            slopes = np.append(np.diff(self._values) / np.diff(self.knots), 0.0)
            value = value + 1j * slopes[k] * np.imag(x)
        return np.where((place >= self._low) & (place <= self._high), value, np.nan)

    def in_pieces(self, x: Expr) -> Expr:
        """How `evaluate` asks a series for its value."""
        return Expr("lookup", [x], self)


class _Cells:
    """For a `lookup` that changes at every knot of a series, and nowhere else."""

    def __init__(self, series: Interpolant) -> None:
        self._series = series

    def __call__(self, x: float) -> float:
        return float(self.at(x))

    def at(self, x: Any, xp: Any = np) -> Any:
        knots = self._series.knots
        turns, place = self._series.folded(x)
        return 1.0 * (turns * len(knots) + np.searchsorted(knots, place, "right"))


_interpolant = functools.lru_cache(maxsize=64)(Interpolant)


def with_own_series(roots: Iterable[Expr]) -> list[Expr]:
    def own(node: Expr) -> Expr:
        is_the_runs = isinstance(node.value, Series)
        return Expr("series", node.args, _interpolant(node.value)) if is_the_runs else node

    return ex.rewrite(roots, own)
