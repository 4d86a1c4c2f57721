"""Which equilibria are stable in each cell of a grid over two parameters."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.sweep import survey
from sweep_engine.model import Model

NO_STABLE = "none stable"

# Of the two axes, as shares of their ranges, so that no cell lies exactly on a line such as beta = gamma.
_OFFSETS = (1e-6, -2e-6)

_log = logging.getLogger(__name__)


def _regime(model: Model, supports: np.ndarray) -> str:
    """Names the stable equilibria, one a row, by their non-zero states."""
    names = Counter(", ".join(np.array(model.states)[present]) or "origin" for present in supports)
    parts = [name if count == 1 else f"{count} × ({name})" for name, count in sorted(names.items())]
    return " | ".join(parts) or NO_STABLE


def _poorer_than_a_neighbour(counts: np.ndarray) -> np.ndarray:
    around = np.pad(counts, 1, mode="edge")
    return counts < np.maximum.reduce(
        [around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]]
    )


def grid_rows(
    model: Model, names: Sequence[str], ranges: Sequence[tuple[float, float]], side: int
) -> Iterator[tuple[float, float, str, int, int]]:
    """Both parameters, the regime, and the numbers of equilibria and of stable ones, row by row.

    Every cell gets a quick search. A thorough one follows on a coarse lattice, and then wherever a
    neighbour has more equilibria, so that a branch found in one cell spreads to all that it crosses.
    """
    centres = (np.arange(side) + 0.5) / side
    axes = [low + (high - low) * (centres + shift) for (low, high), shift in zip(ranges, _OFFSETS)]
    p, q = (x.ravel() for x in np.meshgrid(*axes))
    counts = np.full(len(p), -1)
    supports = dict[int, np.ndarray]()

    def search(cells: np.ndarray, *, thorough: bool) -> None:
        _log.info(
            "a %s search of %d of the %d cells", "thorough" if thorough else "quick", len(cells), len(p)
        )
        values = {**model.values, names[0]: p[cells], names[1]: q[cells]}
        found = survey(model, Batch(values=values, count=len(cells)), thorough=thorough).found
        stable = found.where(found.stable)
        numbers = np.bincount(found.sample, minlength=len(cells))
        parts = np.split(abs(stable.state.T) > 0, np.searchsorted(stable.sample, np.arange(1, len(cells))))
        for k in np.flatnonzero(numbers > counts[cells]):
            counts[cells[k]] = numbers[k]
            supports[cells[k]] = parts[k]

    search(np.arange(len(p)), thorough=False)
    lattice = np.arange(side) % max(side // 8, 1) == 0
    done = np.zeros(len(p), bool)
    doubtful = np.outer(lattice, lattice).ravel()
    while doubtful.any():
        search(np.flatnonzero(doubtful), thorough=True)
        done |= doubtful
        doubtful = _poorer_than_a_neighbour(counts.reshape(side, side)).ravel() & ~done
    named: dict[bytes, str] = {}
    for k in range(len(p)):
        if (key := supports[k].tobytes()) not in named:
            named[key] = _regime(model, supports[k])
        yield p[k], q[k], named[key], counts[k], len(supports[k])
