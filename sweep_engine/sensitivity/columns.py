"""What the analyses share: a table seen one column at a time, and seeded choices of its rows."""

import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_ROUNDING = 1e-14  # relative: some tens of units in the last place, as a short sum gathers

Columns = Callable[[Any], np.ndarray]  # from a name to float64 values, NaN where there is none


def generator(seed: int | None, purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, unrelated to any that a user made from the same seed."""
    return np.random.default_rng([seed or 0, zlib.crc32(purpose.encode())])


def some_rows(size: int, most: int, seed: int | None = 0) -> np.ndarray:
    """At most `most` rows in random order, since a table may be sorted, or laid out as a grid."""
    return generator(seed, "rows").choice(size, min(size, most), replace=False)


def is_constant(values: np.ndarray) -> bool:
    """True also where values differ by rounding alone, as those of a conserved total do."""
    low = float(values.min())
    high = float(values.max())
    return high - low <= _ROUNDING * max(abs(low), abs(high))


def listed(names: Iterable[Any], most: int = 8) -> str:
    words = [str(name) for name in names]
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most} more"
    return text
