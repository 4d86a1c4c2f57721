"""From a per-sample JAX function to a lanes binary."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from sweep_engine.backends.lanes import machine
from sweep_engine.backends.lanes.codegen import write_module
from sweep_engine.backends.lanes.kernel import Binary
from sweep_engine.backends.lanes.vector_math import expand_calls
from sweep_engine.backends.tracing import own_settings, standard_form
from sweep_engine.scalar.arrays import Buffer, unrolled
from sweep_engine.scalar.graph import Graph, Node, Region, Storage
from sweep_engine.scalar.lowering import scalarise

_MANY_CARRIED = 40
_MANY_FOR_AVX = 12  # it has 16 registers, where AVX-512 and NEON have 32
# Above this many operations LLVM's register allocator takes minutes. The plain one's code is 3x slower.
_MOST_OPTIMISED = 200_000
_MOST_FOR_FEW = 6000  # above this it takes half a second or more, which a few samples cannot repay


def _most_carried(region: Region) -> int:
    inner = [_most_carried(node.attr) for node in region.effects if node.op == "loop"]
    return max([len(region.phis), *inner])


def _statements(region: Region) -> int:
    return sum(_statements(node.attr) if node.op == "loop" else 1 for node in region.effects)


def _width(graph: Graph, target: machine.Target) -> int:
    """Two registers a value hide the latency of a dependent chain. A wide loop would only spill them."""
    many = _MANY_FOR_AVX if target.register_lanes == 4 else _MANY_CARRIED
    return target.register_lanes * (2 if _most_carried(graph.root) <= many else 1)


def scalar_program(
    function: Callable[..., dict[str, Any]], inputs: int, shared: int
) -> tuple[Graph, list[Node | Storage], dict[str, tuple[int, ...]]]:
    """The function's graph, its results in order, and their shapes by name."""
    with own_settings():
        arguments = np.empty(shared), np.empty(inputs - shared)
        closed, shapes = jax.make_jaxpr(standard_form(function), return_shape=True)(*arguments)
    graph, values = scalarise(closed)
    outputs: list[Node | Storage] = []
    for value in values:
        in_memory = isinstance(value, Buffer) and value.storage.size > 0
        outputs += (
            [value.current()] if isinstance(value, Buffer) and in_memory else unrolled(graph, value).flat
        )
    expand_calls(graph)
    return graph, outputs, {name: shape.shape for name, shape in shapes.items()}


def compile_lanes(
    function: Callable[..., dict[str, Any]],
    inputs: int,
    shared: int = 0,
    few_samples: bool = False,
    *,
    target: machine.Target | None = None,
    width: int | None = None,
) -> Binary:
    """Raises Unsupported for a function that the scalar graph cannot express."""
    target = target or machine.host()
    graph, outputs, shapes = scalar_program(function, inputs, shared)
    can_optimise = len(graph.known) <= _MOST_OPTIMISED
    provisional = can_optimise and few_samples and len(graph.known) + _statements(graph.root) > _MOST_FOR_FEW
    optimise = can_optimise and not provisional
    width = width or (_width(graph, target) if optimise else target.register_lanes)
    text, scratch = write_module(graph.root, outputs, width, shared)
    return Binary(
        code=machine.object_code(text, target, optimise),
        width=width,
        scratch=scratch,
        shapes=shapes,
        provisional=provisional,
    )
