"""Neighbouring rows of a kernel run in step until the slowest ends, so like work is put side by side."""

from collections.abc import Callable

import numpy as np


def like_rows_together(
    sample: np.ndarray, run: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """`run(order)` on the first row of every sample, then the second, and so on; results in the rows' order.

    Each sample has a stretch of rows, such as starts of a search, and its k-th is like the others' k-th.
    """
    rows = np.arange(len(sample))
    firsts = np.maximum.accumulate(np.where(np.diff(sample, prepend=-1) != 0, rows, 0))
    order = np.argsort((rows - firsts).astype(np.uint16), kind="stable")
    back = np.empty_like(order)
    back[order] = rows
    return {name: array.take(back, axis=-1) for name, array in run(order).items()}
