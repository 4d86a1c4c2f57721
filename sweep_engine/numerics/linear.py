"""Jacobians and LU factors of one sample's small matrices, in operations that both backends take."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array

_MAX_UNROLLED = 8  # a larger matrix is factored by a loop, whose code grows as n^2 and not n^3


def structural(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, whose constant zeros the lanes backend may fold away even against inf or NaN."""

    def with_structural_zeros(*args: Any) -> Any:
        return function(*args)

    return jax.jit(with_structural_zeros)


def jacobian(function: Callable[[Array], Array], x: Array) -> Array:
    return structural(jax.jacfwd(function))(x)


def finite_or_zero(x: Array) -> Array:
    """For a derivative that is infinite at one point, as that of sqrt is at 0."""
    return jnp.where(jnp.isfinite(x), x, 0.0)


class _UnrolledFactors(NamedTuple):
    swaps: list[Array]  # for each column, whether each row below changed places with the pivot row
    multipliers: list[Array]
    rows: list[Array]  # of U, from the diagonal on
    reciprocals: list[Array]


class _PackedFactors(NamedTuple):
    lu: Array  # (n, n): U, and L below the diagonal
    order: Array  # (n,): the row of the matrix that each row came from


Factors = _UnrolledFactors | _PackedFactors


def _factor_unrolled(matrix: Array) -> _UnrolledFactors:
    out = _UnrolledFactors(swaps=[], multipliers=[], rows=[], reciprocals=[])
    rows = list(matrix)
    while rows:
        top = rows.pop(0)
        swaps = []
        for i, row in enumerate(rows):
            swaps.append(abs(row[0]) > abs(top[0]))
            top, rows[i] = jnp.where(swaps[-1], row, top), jnp.where(swaps[-1], top, row)
        reciprocal = 1 / top[0]
        multipliers = [row[0] * reciprocal for row in rows]
        rows = [row[1:] - m * top[1:] for row, m in zip(rows, multipliers)]
        for field, value in zip(out, (swaps, multipliers, top, reciprocal)):
            field.append(value)
    return out


def _solve_unrolled(factors: _UnrolledFactors, vector: Array) -> Array:
    b = list(vector)
    for k, (swaps, multipliers) in enumerate(zip(factors.swaps, factors.multipliers)):
        for i, swap in enumerate(swaps, k + 1):
            b[k], b[i] = lax.select(swap, b[i], b[k]), lax.select(swap, b[k], b[i])
        for i, m in enumerate(multipliers, k + 1):
            b[i] = b[i] - m * b[k]
    for k in reversed(range(len(b))):
        for j in reversed(range(k + 1, len(b))):
            b[k] = b[k] - factors.rows[k][j - k] * b[j]
        b[k] = b[k] * factors.reciprocals[k]
    return jnp.stack(b)


def _factor_packed(matrix: Array) -> _PackedFactors:
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, factors: _PackedFactors) -> _PackedFactors:
        lu, order = factors
        p = jnp.argmax(jnp.where(index >= k, abs(lu[:, k]), -1.0))
        top = lu[k]
        pivot = lu[p]
        lu = lu.at[p].set(top).at[k].set(pivot)
        order = order.at[p].set(order[k]).at[k].set(order[p])
        column = lu[:, k]
        below = index > k
        multipliers = jnp.where(below, column / pivot[k], 0.0)
        lu = lu - jnp.outer(multipliers, jnp.where(below, pivot, 0.0))
        return _PackedFactors(lu=lu.at[:, k].set(jnp.where(below, multipliers, column)), order=order)

    return lax.fori_loop(0, len(matrix), eliminate, _PackedFactors(lu=matrix, order=index))


def _solve_packed(factors: _PackedFactors, vector: Array) -> Array:
    n = len(vector)
    lu = factors.lu
    index = jnp.arange(n)

    def forward(k: Array, b: Array) -> Array:
        return jnp.where(index > k, b - lu[:, k] * b[k], b)

    def backward(turn: Array, b: Array) -> Array:
        k = n - 1 - turn
        x = b[k] / lu[k, k]
        return jnp.where(index < k, b - lu[:, k] * x, jnp.where(index == k, x, b))

    return lax.fori_loop(0, n, backward, lax.fori_loop(0, n, forward, vector[factors.order]))


def factor(matrix: Array) -> Factors:
    """LU of (n, n), with row pivoting. A singular matrix gives non-finite solutions, never an exception."""
    return structural(_factor_unrolled)(matrix) if len(matrix) <= _MAX_UNROLLED else _factor_packed(matrix)


_solve_unrolled_once = jax.jit(_solve_unrolled)  # traced once for each size
_solve_packed_once = jax.jit(_solve_packed)


def solve(factors: Factors, vector: Array) -> Array:
    unrolled = isinstance(factors, _UnrolledFactors)
    return (_solve_unrolled_once if unrolled else _solve_packed_once)(factors, vector)
