"""The local extremes of a smooth path that is saved at evenly spaced times."""

from collections.abc import Iterator

import numpy as np

STILL = 1e-6  # a smaller swing, relative to the state's largest size, is no oscillation
DISTINCT = 1e-4  # of the swing: levels that differ by less are one dot in a figure
FEWEST_TIMES = 8  # in an oscillation whose extremes are to be accurate

Dots = Iterator[tuple[str, float]]  # the kind and the level of each. The kind "sparse" stands for a warning


def _turning_points(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and heights of the local maxima, from the quartic through five points around each."""
    k = np.flatnonzero((x[2:-2] > x[1:-3]) & (x[2:-2] >= x[3:-1])) + 2
    quartics = np.linalg.solve(
        np.vander(np.arange(-2.0, 3), increasing=True), x[k + np.arange(-2, 3)[:, None]]
    )
    return k, (np.vander(np.linspace(-0.6, 0.6, 121), 5, increasing=True) @ quartics).max(axis=0)


def distinct_extremes(lows: np.ndarray, highs: np.ndarray, swing: float) -> Dots:
    for kind, levels in (("min", lows), ("max", highs)):
        distinct = np.unique(np.round(levels / (DISTINCT * swing)), return_index=True)[1]
        yield from ((kind, level) for level in levels[distinct])


def extremes(x: np.ndarray, first: int) -> Dots:
    """The distinct maxima and minima from index `first` on, or the last value if nothing oscillates."""
    swing = np.ptp(x[first:])
    tops, highs = _turning_points(x[first:])
    _, lows = _turning_points(-x[first:])
    if swing <= STILL * abs(x).max() or not (len(highs) and len(lows)):
        yield "final", x[-1]
        return
    if len(tops) > 1 and np.median(np.diff(tops)) < FEWEST_TIMES:
        yield "sparse", np.nan
    yield from distinct_extremes(-lows, highs, swing)
