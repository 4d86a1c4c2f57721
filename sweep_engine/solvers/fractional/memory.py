"""The history of one quantity, and its weighted sums: by memory modes, or summed directly.

`push(state, value, index)` adds the value of step `index` and returns, for each family of weights,
sum(weight(j) * value[index - j]). Neither kind ever drops a part of the history.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.fractional.weights import Family


class Memory(Protocol):
    def empty(self) -> Array: ...

    def push(self, state: Array, value: Array, index: Array) -> tuple[Array, list[Array]]: ...


def quadrature(horizon: int, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes x and their widths: the trapezoid rule in s, where x = exp(s - exp(-s)) / horizon.

    Its error falls as exp(-pi^2 / spacing), for every order alike.
    """
    digits = math.log(1 / tolerance)
    spacing = math.pi**2 / (digits + 5)
    s = np.arange(-math.log(digits - 3), math.log((digits + 3) * horizon), spacing)
    x = np.exp(s - np.exp(-s)) / horizon
    return x, x * (1 + np.exp(-s)) * spacing


class Modes:
    """Each node x is a mode m <- exp(-x) m + value, so a step costs the same however long the history is.

    One more mode never decays. It stands for all that is slower than the nodes; order 1 needs no other.
    """

    def __init__(self, order: Array, families: Sequence[Family], horizon: int, tolerance: float) -> None:
        x, dx = quadrature(horizon, tolerance)
        if isinstance(order, float) and order == 1:
            x = x[:0]
            dx = dx[:0]
        self.decay = np.r_[1.0, np.exp(-x)]
        self.newest = []
        self.weights = []
        for family in families:
            weights = jnp.sin(np.pi * order) / np.pi * family.density(order, x) * dx
            slowest = family.far(order, float(horizon)) - (weights * np.exp(-x * horizon)).sum()
            self.weights.append(jnp.append(slowest, weights) * self.decay)
            self.newest.append(family.exact(order, 0.0))

    def empty(self) -> Array:
        return jnp.zeros(len(self.decay))

    def push(self, state: Array, value: Array, index: Array) -> tuple[Array, list[Array]]:
        sums = [
            (weights * state).sum() + newest * value for weights, newest in zip(self.weights, self.newest)
        ]
        return self.decay * state + value, sums


class Direct:
    """The sum as it is defined, at a cost that grows as the square of the steps. The oracle for Modes."""

    BLOCK = 32

    def __init__(self, order: Array, families: Sequence[Family], horizon: int) -> None:
        self.length = horizon + 5 * self.BLOCK

        def weights_at(lag: Array, _: None) -> tuple[Array, Array]:
            return lag + 1, [family.exact(order, lag) for family in families]

        self.weights = lax.scan(weights_at, 0.0, length=self.length)[1]

    def empty(self) -> Array:
        return jnp.zeros(self.length)

    def push(self, state: Array, value: Array, index: Array) -> tuple[Array, list[Array]]:
        newest = self.length - self.BLOCK - 1 - index  # kept backwards, with zeros beyond the oldest value
        state = lax.dynamic_update_slice(state, value[None], [newest])

        def add_block(block: Array, sums: list[Array]) -> list[Array]:
            values = lax.dynamic_slice(state, [newest + block * self.BLOCK], [self.BLOCK])
            parts = [
                lax.dynamic_slice(weights, [block * self.BLOCK], [self.BLOCK]) for weights in self.weights
            ]
            return [total + (part * values).sum() for total, part in zip(sums, parts)]

        return state, lax.fori_loop(
            0, index // self.BLOCK + 1, add_block, [jnp.zeros(()) for _ in self.weights]
        )
