"""Least squares for one sample's small matrix, by modified Gram-Schmidt, on both backends."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.linear import structural

_MAX_UNROLLED = 6


class Fit(NamedTuple):
    solution: Any
    rank: Any
    pivot: Any  # the smallest diagonal element of R that was kept
    weakest: Any  # the direction that the matrix shrinks most, roughly; its largest element is 1 in size


def _repeat(n: int, step: Any, state: Any) -> Any:
    if n > _MAX_UNROLLED:
        return lax.fori_loop(0, n, step, state)
    for k in range(n):
        state = step(k, state)
    return state


def _fit(matrix: Any, vector: Any, negligible: Any) -> Fit:
    n = matrix.shape[1]
    index = jnp.arange(n + 1)

    def orthogonalise(k: Any, state: Any) -> Any:
        columns, upper, inverses, growth = state
        column = columns[k]
        norm = jnp.sqrt(column @ column)
        inverse = jnp.where(norm <= negligible * (1 + growth[k] / 20), 0.0, 1 / norm)
        unit = column * inverse
        row = jnp.where(index > k, columns @ unit, 0.0)
        # Taking a large multiple of a small pivot's column from another magnifies its rounding error.
        growth = growth + abs(row) * inverse
        return columns - jnp.outer(row, unit), upper.at[k].set(row), inverses.at[k].set(inverse), growth

    start = jnp.vstack([matrix.T, vector]), jnp.zeros((n, n + 1)), jnp.zeros(n), jnp.zeros(n + 1)
    _, upper, inverses, _ = _repeat(n, orthogonalise, start)
    sides = jnp.stack([upper[:, n], jnp.where(inverses == inverses.max(), 1.0, 0.0)], 1)

    def substitute(turn: Any, x: Any) -> Any:
        k = n - 1 - turn
        return x.at[k].set((sides[k] - upper[k, :n] @ x) * inverses[k])

    solution, weakest = _repeat(n, substitute, jnp.zeros((n, 2))).T
    rank = jnp.where(inverses > 0, 1.0, 0.0).sum()
    return Fit(solution, rank, 1 / inverses.max(), weakest * (1 / jnp.maximum(abs(weakest).max(), 1e-300)))


def least_squares(matrix: Any, vector: Any, *, negligible: float) -> Fit:
    """Minimises |matrix x - vector|. A column within `negligible` of the span of those before it gets x = 0."""
    return structural(lambda a, b: _fit(a, b, negligible))(matrix, vector)
