"""A model's rates as Python code, where `model/python.py` could not turn them into equations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class OpaqueFunction:
    """A right-hand side with loops, tables or operations that the equation language lacks."""

    rates: Callable[[Any, Any, Any], Any]
    states: tuple[str, ...]
    uses_time: bool
    fingerprint: str  # of the traced code and its constants
    token: str  # tells this function from all others among the kernels of a process
    jumps: bool = False  # whether it may switch at a time that depends on an input

    def __call__(self, t: Any, y: Any, parameters: Sequence[Any], xp: Any) -> Any:
        import jax

        if xp is not np:
            return self.rates(t, y, xp.asarray(parameters, float))
        t, *rows = np.broadcast_arrays(t, *y, *parameters)
        table = np.array(rows, float).reshape(len(rows), -1)
        n = len(y)
        with jax.enable_x64(True):
            out = jax.vmap(self.rates, (0, 1, 1), 1)(t.ravel().astype(float), table[:n], table[n:])
            return np.asarray(out).reshape(n, *t.shape)
