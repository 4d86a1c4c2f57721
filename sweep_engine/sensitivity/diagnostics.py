"""Whether a PRCC can be trusted: is the output more than noise, monotone, and sampled enough?"""

from collections.abc import Iterator, Mapping

import numpy as np

from sweep_engine.sensitivity.columns import is_constant, listed, some_rows
from sweep_engine.sensitivity.ranks import RankRegression, resampled_correlations

_MOST_ROWS = 16_384
_MOST_BINS = 10
_ROWS_A_BIN = 20
_SWEEPS = 12
_STANDARD_ERRORS = 4.0
_LEAST_SWING = 0.1  # of the standard deviation of the output's ranks
_LEAST_BINS = 3  # fewer cannot show both a rise and a fall
_LEAST_IN_A_BIN = 5  # rows; fewer give no usable standard error
_HALVINGS = 8  # of the largest subset, so that the sizes span a factor of 256
_SPARE_ROWS = 10  # beyond one for each input; a PRCC on fewer is noise
_RESOLUTION = 1e-6  # of a value: a solve at the default rtol cannot order two that are closer
_NOISY_SHARE = 0.2  # of the samples; fewer ranks of noise hardly move a coefficient
_UNEXPLAINED = 1e-3  # of an input's variance: more than is left of shares that were rounded to whole percents
_UNEXPLAINED_IN_FEW = 1e-8  # with few rows to spare, chance alone fits skewed inputs closely
_FEW_TO_SPARE = 30  # rows, beyond one for each input
_RIDGE = 1e-12  # so that an exact relation leaves the correlations an inverse


def relation_notes(inputs: Mapping[str, np.ndarray]) -> list[str]:
    """A note if some inputs are linear in the others. Their ranks are not, so each still gets a PRCC."""
    scaled = {name: x / abs(x).max() for name, x in inputs.items() if not is_constant(x)}
    if len(scaled) < 2:
        return []
    x = np.array(list(scaled.values()))
    k, n = x.shape
    unexplained = 1 / np.diag(np.linalg.inv(np.corrcoef(x) + _RIDGE * np.eye(k)))
    limit = _UNEXPLAINED if n - k > _FEW_TO_SPARE else _UNEXPLAINED_IN_FEW
    if not (tied := [name for name, share in zip(scaled, unexplained) if share < limit]):
        return []
    return [
        f"{listed(tied)}: these inputs sum to a constant, or obey another linear relation. None can change "
        "while the others are held fixed, so their PRCCs mean nothing. Leave one of them out: each of the "
        "rest then shows the effect of raising it at the expense of that one."
    ]


def noise_notes(name: object, values: np.ndarray) -> list[str]:
    """A note if many values differ, but by so little that a solver's error could decide their order."""
    some = values[:: 1 + len(values) // _MOST_ROWS]
    ordered = np.unique(some[np.isfinite(some)])
    crowd = max(2, round(_NOISY_SHARE * len(some)))
    if not (ordered[crowd:] - ordered[:-crowd] <= _RESOLUTION * abs(ordered[crowd:])).any():
        return []
    return [
        f"{name}: many samples agree to six digits without being equal. If it comes from a solve, their "
        "order, and so its sensitivities, may be the solver's noise. Tighten rtol and compare."
    ]


def not_monotone(regression: RankRegression, y: np.ndarray) -> np.ndarray:
    """For each input, whether the output clearly both rises and falls along it.

    The output's ranks, less the fitted part of the other inputs, are averaged in bins of the input. A rise or
    a fall between two bins counts when it is beyond chance and also large enough to matter.
    """
    n = len(y)
    rows = some_rows(n, _MOST_ROWS) if n > _MOST_ROWS else slice(None)
    x = regression.x[:, rows].astype(float, copy=False)
    b = regression.fit(y)[0]
    if (bins := min(_MOST_BINS, n // _ROWS_A_BIN)) < _LEAST_BINS:
        return np.zeros(len(x), bool)
    places = ((x + n) * (bins / (2 * n))).astype(np.intp)
    residual = y[rows] - b @ x
    least = _LEAST_SWING * y[rows].std()
    flags = np.array([_turns(residual + b[j] * x[j], places[j], least) for j in range(len(x))])
    if not flags.any():
        return flags
    # The curve of one input shows in any that is correlated with it, so fit all their curves by backfitting.
    parts = b[:, None] * x
    for _ in range(_SWEEPS):
        for part, place in zip(parts, places):
            step = (np.bincount(place, residual) / np.maximum(np.bincount(place), 1))[place]
            part += step
            residual -= step
    return flags & [_turns(residual + part, place, least) for part, place in zip(parts, places)]


def _turns(values: np.ndarray, place: np.ndarray, least: float) -> bool:
    counts, sums, squares = (np.bincount(place, weights) for weights in (None, values, values**2))
    counts, sums, squares = (column[counts >= _LEAST_IN_A_BIN] for column in (counts, sums, squares))
    means = sums / counts
    variances = np.maximum(squares / counts - means**2, 0) / (counts - 1)
    change = np.triu(means - means[:, None])
    bar = np.maximum(_STANDARD_ERRORS * np.sqrt(variances + variances[:, None]), least)
    return bool((change > bar).any() and (change < -bar).any())


def on_fewer_rows(x: np.ndarray, y: np.ndarray, seed: int | None) -> Iterator[tuple[int, np.ndarray]]:
    """PRCC on nested random subsets that double in size."""
    rows = some_rows(len(y), min(len(y) // 2, _MOST_ROWS), seed)
    for halvings in range(_HALVINGS, -1, -1):
        if (size := len(rows) >> halvings) >= len(x) + _SPARE_ROWS:
            yield size, resampled_correlations(x, y, rows[:size])
