"""Tracing a program's function: the JAX settings, the form of its results, and its scalar graph."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.backends.program import SampleFunction, Shapes
from sweep_engine.scalar.arrays import Buffer, unrolled
from sweep_engine.scalar.graph import Node, Storage
from sweep_engine.scalar.lowering import scalarise
from sweep_engine.scalar.polynomials import expand_calls
from sweep_engine.scalar.schedule import Schedule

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


def standard_form(function: SampleFunction) -> Callable[[Any, Any], dict[str, Any]]:
    """A program's function as `f(shared, rest)`, with float64 results."""

    def converted(shared: Any, rest: Any) -> dict[str, Any]:
        results = function(shared, rest) if shared.size else function(rest)
        out = {name: jnp.asarray(value) for name, value in results.items()}
        return {name: y if y.dtype == jnp.float64 else y.astype(jnp.float64) for name, y in out.items()}

    return converted


def scalar_program(function: SampleFunction, inputs: int, shared: int) -> tuple[Schedule, Shapes]:
    """The function's scheduled graph, and the shapes of its results in their order."""
    with own_settings():
        arguments = np.empty(shared), np.empty(inputs - shared)
        closed, shapes = jax.make_jaxpr(standard_form(function), return_shape=True)(*arguments)
    graph, values = scalarise(closed)
    outputs: list[Node | Storage] = []
    for value in values:
        if isinstance(value, Buffer) and value.storage.size:
            outputs.append(value.current())
        else:
            outputs += unrolled(graph, value).flat
    expand_calls(graph)
    return Schedule(graph.root, outputs, shared), {name: shape.shape for name, shape in shapes.items()}
