"""The size of the Jacobian's largest eigenvalue, by the power method on differences of f."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.linear import finite_or_zero

_TURNS = 4


def fastest_rate(f: Callable[[Any], Any], y: Any, slope: Any, tolerance: Any) -> Any:
    """Sizes are in units of the tolerances, so that a large, slow state cannot hide a small, fast one."""
    weights = 1 / tolerance

    def size(v: Any) -> Any:
        return (abs(v) * weights).sum()

    def turn(_: Any, state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        v, growth, _ = state
        v = finite_or_zero(f(y + v * (1 / (growth + 1e-300))) - slope)
        return v, size(v), growth

    _, last, before = lax.fori_loop(0, _TURNS, turn, (slope, size(slope), jnp.zeros(())))
    return jnp.sqrt(last * before)  # over two turns, since a complex pair grows unevenly
