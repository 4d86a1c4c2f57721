"""The size of the Jacobian's largest eigenvalue, by the power method on differences of f."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.linear import finite_or_zero

_TURNS = 4
_TINY = 1e-300  # keeps a divisor off zero


def fastest_rate(
    f: Callable[[Array], Array], y: Array, slope: Array, tolerance: Array, counted: Array
) -> Array:
    """Sizes are in units of the tolerances, so that a large, slow state cannot hide a small, fast one."""
    weights = jnp.where(counted, 1 / tolerance, 0.0)

    def size(v: Array) -> Array:
        return (abs(v) * weights).sum()

    def turn(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        v, growth, _ = state
        v = finite_or_zero(f(y + v * (1 / (growth + _TINY))) - slope)
        return jnp.where(counted, v, 0.0), size(v), growth

    _, last, before = lax.fori_loop(
        0, _TURNS, turn, (jnp.where(counted, slope, 0.0), size(slope), jnp.zeros(()))
    )
    return jnp.sqrt(last * before)  # over two turns, since a complex pair grows unevenly
