"""Least squares for one sample's small matrix, by modified Gram-Schmidt, on both backends."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.columns import MAX_UNROLLED
from sweep_engine.numerics.linear import structural


class Fit(NamedTuple):
    solution: Any
    rank: Any
    pivot: Any  # the smallest diagonal element of R that was kept
    weakest: Any  # the direction that the matrix shrinks most, roughly; its largest element is 1 in size


def _repeat(n: int, step: Any, state: Any) -> Any:
    if n > MAX_UNROLLED:
        return lax.fori_loop(0, n, step, state)
    for k in range(n):
        state = step(k, state)
    return state


def _remove(unit: Any, columns: Any, k: Any) -> tuple[Any, Any]:
    """The columns after the k-th without their parts along `unit`, and those parts."""
    n = len(columns)
    if n <= MAX_UNROLLED:
        parts = jnp.where(jnp.arange(n) > k, columns @ unit, 0.0)
        return columns - jnp.outer(parts, unit), parts

    def from_one(j: Any, state: Any) -> Any:
        column = state[0][j]
        part = column @ unit
        return state[0].at[j].set(column - part * unit), state[1].at[j].set(part)

    return lax.fori_loop(k + 1, n, from_one, (columns, jnp.zeros(n)))


def _fit(columns: Any, vector: Any, negligible: float) -> Fit:
    n = len(columns)

    def orthogonalise(k: Any, state: Any) -> Any:
        columns, vector, upper, side, inverses, growth = state
        column = columns[k]
        norm = jnp.sqrt(column @ column)
        inverse = jnp.where(norm <= negligible * (1 + growth[k] / 20), 0.0, 1 / norm)
        unit = column * inverse
        columns, row = _remove(unit, columns, k)
        part = vector @ unit
        # Taking a large multiple of a small pivot's column from another magnifies its rounding error.
        growth = growth + abs(row) * inverse
        upper = upper.at[k].set(row)
        side = side.at[k].set(part)
        inverses = inverses.at[k].set(inverse)
        return columns, vector - part * unit, upper, side, inverses, growth

    zeros = jnp.zeros(n)
    start = columns, vector, jnp.zeros((n, n)), zeros, zeros, zeros
    upper, side, inverses = _repeat(n, orthogonalise, start)[2:5]
    sides = jnp.stack([side, jnp.where(inverses == inverses.max(), 1.0, 0.0)], 1)

    def substitute(turn: Any, x: Any) -> Any:
        k = n - 1 - turn
        return x.at[k].set((sides[k] - upper[k] @ x) * inverses[k])

    solution, weakest = _repeat(n, substitute, jnp.zeros((n, 2))).T
    rank = jnp.where(inverses > 0, 1.0, 0.0).sum()
    return Fit(solution, rank, 1 / inverses.max(), weakest * (1 / jnp.maximum(abs(weakest).max(), 1e-300)))


def least_squares(columns: Any, vector: Any, *, negligible: float) -> Fit:
    """Minimises |columns.T x - vector|. A column within `negligible` of the earlier ones' span gets 0."""
    return structural(lambda a, b: _fit(a, b, negligible))(columns, vector)
