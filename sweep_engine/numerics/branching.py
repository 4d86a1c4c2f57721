"""Choices inside a kernel, in the forms that are cheap on both backends."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from sweep_engine.numerics.arrays import Array


def larger(a: Array, b: Array) -> Any:
    """The maximum in one instruction: b, if either is NaN."""
    return jnp.where(a > b, a, b)


def smaller(a: Array, b: Array) -> Any:
    return jnp.where(a < b, a, b)


def largest(values: Sequence[Array]) -> Any:
    """By pairs, so that the chain of dependent instructions is short."""
    half = len(values) // 2
    return larger(largest(values[:half]), largest(values[half:])) if half else values[0]


def choose(test: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, test), yes, no)


def _loop_of_one_turn(scope: str, test: Array, change: Callable[[Any], Any], value: Any) -> Any:
    """`scalar/lowering.py` knows the loop by the name of its scope."""

    def loop(test: Array, value: Any) -> Any:
        return jax.lax.while_loop(lambda x: x[0], lambda x: (False, change(x[1])), (test, value))[1]

    loop.__name__ = scope
    return jax.jit(loop)(test, value)


def rarely(test: Array, change: Callable[[Any], Any], value: Any) -> Any:
    """`change(value)` if the test holds. Under vmap, `cond` would run it for all."""
    return _loop_of_one_turn("seldom_entered", test, change, value)


def kept_apart(running: Array, compute: Callable[[], Any], blank: Any) -> Any:
    """`compute()`, for a sample that is `running`; `blank` has its shapes.

    XLA copies cheap arithmetic into everything that reads its result, but not out of a loop. The lanes
    backend opens this loop.
    """
    return _loop_of_one_turn("always_entered", running, lambda _: compute(), blank)


def _is_float(value: Any) -> bool:
    return isinstance(value, jax.Array) and value.dtype == float and not value.weak_type


def vector(values: Iterable[Any]) -> Any:
    items = [x if _is_float(x) else jnp.asarray(x, float) for x in values]
    return jnp.stack(items) if items else jnp.zeros(0)
