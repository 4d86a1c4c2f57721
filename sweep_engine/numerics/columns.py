"""Matrices built a column at a time, so that the code of a kernel grows as n and not as n^2."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.linear import structural

MAX_UNROLLED = 10


def by_column(column: Callable[[Array], Array], n: int) -> Array:
    """Stacks `column(e)` for each unit vector e of length n, so the result is the matrix transposed."""
    if n <= MAX_UNROLLED:
        return structural(lambda: jax.vmap(column)(jnp.eye(n)))()
    return lax.map(lambda j: structural(column)(jnp.where(jnp.arange(n) == j, 1.0, 0.0)), jnp.arange(n))


def along(function: Callable[[Array], Array], x: Array, direction: Array) -> Array:
    return jax.jvp(function, (x,), (direction,))[1]
