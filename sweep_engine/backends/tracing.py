"""The JAX settings under which kernels are traced and run, and the form of their results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp

# A user's Python model may rely on it. The tests set "raise", so that our own code does not.
RANK_PROMOTION = "allow"


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64 for this thread and block alone; a caller's own settings neither change nor leak in."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion(RANK_PROMOTION),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def standard_form(function: Callable[..., dict[str, Any]]) -> Callable[[Any, Any], dict[str, Any]]:
    """A program's function as `f(shared, rest)`, with float64 results."""

    def converted(shared: Any, rest: Any) -> dict[str, Any]:
        results = function(shared, rest) if shared.size else function(rest)
        out = {name: jnp.asarray(value) for name, value in results.items()}
        return {name: y if y.dtype == jnp.float64 else y.astype(jnp.float64) for name, y in out.items()}

    return converted
