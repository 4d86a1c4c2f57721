"""What the analyses share: a table seen one column at a time, and seeded choices of its rows."""

import warnings
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sweep_engine.errors import SweepWarning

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


def without_summary_rows(
    x: dict[str, np.ndarray], y: dict[str, np.ndarray], source: Any
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Inputs and outputs without their rows of sums or means, of which it warns.

    `source` is what the inputs came from. Its index may label such a row, and `read_table` may have left
    notes on it.
    """
    import pandas as pd

    from sweep_engine.tables.summaries import SUMMARY_NOTES, summaries_in

    is_pandas = isinstance(source, pd.DataFrame | pd.Series)
    frame = pd.DataFrame({**x, **y}, index=source.index if is_pandas else None, copy=False)
    frame.attrs = source.attrs if is_pandas else {}
    kept = summaries_in(frame).taken_from(frame)
    for note in kept.attrs[SUMMARY_NOTES]:
        warnings.warn(note, SweepWarning, stacklevel=3)
    return {name: kept[name].to_numpy() for name in x}, {name: kept[name].to_numpy() for name in y}


def listed(names: Iterable[Any], most: int = 8) -> str:
    words = [str(name) for name in names]
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most} more"
    return text
