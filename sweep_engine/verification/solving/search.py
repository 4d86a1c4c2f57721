"""Searches between the points of a grid, for many cells at once. A curve maps times to values."""

from collections.abc import Callable

import numpy as np

from sweep_engine.verification.effort import CannotCheck

Curve = Callable[[np.ndarray], np.ndarray]

_MOST_CHANGES = 100_000
_MOST_CELLS = 1_000_000
_HALVINGS = 64  # enough to reach neighbouring floats
_ZOOM = np.linspace(0, 1, 17)  # a round keeps two of these sixteen cells
_ZOOMS = 12  # which leaves 1e-11 of the first interval
_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_CELL_SHARE = 1e-11  # of the whole area: the most that the two rules may differ on one cell


def changes(level: Curve, grid: np.ndarray) -> np.ndarray:
    """The neighbouring floats on both sides of each change of a curve that is constant in between."""
    values = np.nan_to_num(level(grid))
    cells = np.array([grid[:-1], values[:-1], grid[1:], values[1:]])
    for _ in range(_HALVINGS):
        cells = cells[:, cells[1] != cells[3]]
        if cells.shape[1] > _MOST_CHANGES:
            raise CannotCheck(f"a switch turns more than {_MOST_CHANGES:,} times")
        middle = (cells[0] + cells[2]) / 2
        if np.all((middle == cells[0]) | (middle == cells[2])):
            break
        centre = np.array([middle, np.nan_to_num(level(middle))])
        cells = np.hstack([np.vstack([cells[:2], centre]), np.vstack([centre, cells[2:]])])
    return np.unique(cells[::2, cells[1] != cells[3]])


def summits(curve: Curve, grid: np.ndarray, heights: np.ndarray, level: float) -> np.ndarray:
    """The times of those local maxima, between the points of the grid, that may reach the level."""
    padded = np.pad(heights, 1, mode="reflect")
    before = padded[:-2]
    after = padded[2:]
    # Twice the drop to the lower neighbour is well above what a resolved curve can add in between.
    reach = heights + 2 * (heights - np.minimum(before, after))
    tops = np.flatnonzero((heights > before) & (heights >= after) & (reach >= level))
    low = grid[np.maximum(tops - 1, 0)]
    high = grid[np.minimum(tops + 1, len(grid) - 1)]
    rows = np.arange(len(tops))
    for _ in range(_ZOOMS if len(tops) else 0):
        times = low[:, None] + (high - low)[:, None] * _ZOOM
        best = curve(times.ravel()).reshape(times.shape).argmax(axis=1)
        low = times[rows, np.maximum(best - 1, 0)]
        high = times[rows, np.minimum(best + 1, len(_ZOOM) - 1)]
    return np.clip((low + high) / 2, grid[0], grid[-1])


def area(curve: Curve, grid: np.ndarray) -> float:
    """The integral over the grid by Boole's rule. A cell is halved until Simpson's rule agrees on it."""
    low = grid[:-1]
    high = grid[1:]
    total = 0.0
    unsigned = 0.0
    for _ in range(_HALVINGS):
        times = np.linspace(low, high, len(_BOOLE), axis=1)
        values = curve(times.ravel()).reshape(times.shape)
        areas = (high - low) * (values @ _BOOLE)
        errors = abs(areas - (high - low) * (values @ _SIMPSON))
        middle = times[:, 2]
        rough = (errors > _CELL_SHARE * (unsigned + abs(areas).sum())) & (low < middle) & (middle < high)
        total += areas[~rough].sum()
        unsigned += abs(areas[~rough]).sum()
        if not rough.any():
            return total
        low = np.concatenate([low[rough], middle[rough]])
        high = np.concatenate([middle[rough], high[rough]])
        if len(low) > _MOST_CELLS:
            break
    raise CannotCheck("an integral does not settle")
