"""The input that a scan turns, and the values at which its range is scanned."""

import math
from typing import NamedTuple

import numpy as np

from sweep_engine.verification.reading import NEVER, Reading

_INSET = 1e-9  # of the range: its very ends are left out, where a rate of 0 often makes the model special
_CROWDED = 3  # one value in this many crowds towards the low end, for ranges that span decades
_OFFSETS = np.array([1e-7, 1e-5, 1e-3])  # relative: from a stored value's own error up to the promise
_STEEP = 1.5  # a parabola that reaches 0 between values rises at least ninefold, and a corner threefold
_NEAR_ZERO = 1e-6  # of the range: the size that a value counts as having, at least


class Dial(NamedTuple):
    """An input, and the range over which it is turned."""

    name: str
    low: float
    high: float

    @property
    def slack(self) -> float:
        """The error that is excused in a value near 0."""
        return _INSET * (self.high - self.low)

    def size_of(self, values: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.abs(values), _NEAR_ZERO * (self.high - self.low))

    def across(self, count: int) -> np.ndarray:
        even = np.linspace(_INSET, 1 - _INSET, count)
        crowded = np.geomspace(_INSET, 1, count // _CROWDED + 2)[1:-1]
        return self.low + (self.high - self.low) * np.union1d(even, crowded)

    def around(self, value: float, offsets: np.ndarray = _OFFSETS) -> np.ndarray:
        """Values on both sides of this one, as far as they lie in the range."""
        if not math.isfinite(value):
            return np.zeros(0)
        values = value + self.size_of(value) * np.concatenate([-offsets[::-1], offsets])
        return values[(values > self.low) & (values < self.high)]

    def reading(self, point: float, doubt: str) -> Reading:
        """Infinity stands for a point that the scan did not find."""
        return NEVER._replace(doubt=doubt) if math.isinf(point) else Reading(point, self.slack, doubt=doubt)


NO_DIAL = Dial("[none]", 0.0, 0.0)  # no user's name looks so


def dips(gaps: np.ndarray) -> np.ndarray:
    """The places of the local minima from which a gap rises by enough that it may close between values."""
    left, middle, right = gaps[:-2], gaps[1:-1], gaps[2:]
    is_steep = np.maximum(left, right) > _STEEP * middle
    return 1 + np.flatnonzero((middle < left) & (middle <= right) & is_steep)
