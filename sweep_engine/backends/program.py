"""What a backend is given to compile, and what it gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

SampleFunction = Callable[..., dict[str, Any]]
Shapes = dict[str, tuple[int, ...]]  # of one sample's results, by name
Kernel = Callable[[Sequence[Any], int, int], dict[str, np.ndarray]]  # of columns, samples and threads


@dataclass(frozen=True, kw_only=True)
class Program:
    """A function from one sample's vector of inputs to named arrays.

    `build` makes the function, and is called only when no compiled kernel is at hand: import JAX inside
    it. `key` must fix all that the function computes. It is compared by its repr, across processes
    too, unless `portable` is false.

    With `shared`, that many leading inputs are the same for all samples and the function is
    `f(shared, rest)`. A loop that only they bound needs no masks.
    """

    key: Any
    inputs: int
    build: Callable[[], SampleFunction]
    shared: int = 0
    portable: bool = True
    needs_xla: str | None = None  # why no other backend should be tried


def by_name(rows: np.ndarray, shapes: Shapes) -> dict[str, np.ndarray]:
    """The results in a kernel's (values, samples) table, as views of it."""
    parts = np.split(rows, np.cumsum([math.prod(shape) for shape in shapes.values()], dtype=int))
    return {name: part.reshape(*shape, rows.shape[1]) for (name, shape), part in zip(shapes.items(), parts)}
