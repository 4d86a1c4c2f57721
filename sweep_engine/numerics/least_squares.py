"""Least squares for one sample's small matrix, by modified Gram-Schmidt, on both backends."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.columns import MAX_UNROLLED
from sweep_engine.numerics.linear import structural

_TINY = 1e-300  # keeps a divisor off 0, and changes no other number

State = TypeVar("State")


class Fit(NamedTuple):
    solution: Array  # (n,)
    rank: Array
    pivot: Array  # the smallest diagonal element of R that was kept
    weakest: Array  # the direction that the matrix shrinks most, roughly; its largest element is 1 in size


class _Factoring(NamedTuple):
    columns: Array  # (n, rows), less their parts along the columns that are done
    vector: Array  # (rows,), likewise
    upper: Array  # (n, n): R above its diagonal
    side: Array  # (n,): the vector's parts along the columns of Q
    inverses: Array  # (n,): of R's diagonal, or 0 for a dependent column
    growth: Array  # (n,): by how much the rounding error of each column has been magnified


def _repeat(n: int, step: Callable[[Array, State], State], state: State) -> State:
    if n > MAX_UNROLLED:
        return lax.fori_loop(0, n, step, state)
    for k in range(n):
        state = step(k, state)
    return state


def _remove(unit: Array, columns: Array, k: Array) -> tuple[Array, Array]:
    """The columns after the k-th without their parts along `unit`, and those parts."""
    n = len(columns)
    if n <= MAX_UNROLLED:
        parts = jnp.where(jnp.arange(n) > k, columns @ unit, 0.0)
        return columns - jnp.outer(parts, unit), parts

    def from_one(j: Array, state: Array) -> Array:
        column = state[0][j]
        part = column @ unit
        return state[0].at[j].set(column - part * unit), state[1].at[j].set(part)

    return lax.fori_loop(k + 1, n, from_one, (columns, jnp.zeros(n)))


def _fit(columns: Array, vector: Array, negligible: float) -> Fit:
    n = len(columns)

    def orthogonalise(k: Array, now: _Factoring) -> _Factoring:
        column = now.columns[k]
        norm = jnp.sqrt(column @ column)
        inverse = jnp.where(norm <= negligible * (1 + now.growth[k] / 20), 0.0, 1 / norm)
        unit = column * inverse
        columns, row = _remove(unit, now.columns, k)
        part = now.vector @ unit
        return _Factoring(
            columns=columns,
            vector=now.vector - part * unit,
            upper=now.upper.at[k].set(row),
            side=now.side.at[k].set(part),
            inverses=now.inverses.at[k].set(inverse),
            # Taking a large multiple of a small pivot's column from another magnifies its rounding error.
            growth=now.growth + abs(row) * inverse,
        )

    zeros = jnp.zeros(n)
    start = _Factoring(
        columns=columns, vector=vector, upper=jnp.zeros((n, n)), side=zeros, inverses=zeros, growth=zeros
    )
    end = _repeat(n, orthogonalise, start)
    upper = end.upper
    inverses = end.inverses
    sides = jnp.stack([end.side, jnp.where(inverses == inverses.max(), 1.0, 0.0)], 1)

    def substitute(turn: Array, x: Array) -> Array:
        k = n - 1 - turn
        return x.at[k].set((sides[k] - upper[k] @ x) * inverses[k])

    solution, weakest = _repeat(n, substitute, jnp.zeros((n, 2))).T
    rank = jnp.where(inverses > 0, 1.0, 0.0).sum()
    weakest = weakest * (1 / jnp.maximum(abs(weakest).max(), _TINY))
    return Fit(solution=solution, rank=rank, pivot=1 / inverses.max(), weakest=weakest)


def least_squares(columns: Array, vector: Array, *, negligible: float) -> Fit:
    """Minimises |columns.T x - vector|. A column within `negligible` of the earlier ones' span gets 0."""
    return structural(lambda a, b: _fit(a, b, negligible))(columns, vector)
