"""One sample's field and its derivatives, as kernels."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.dynamics.continuation.shape import Kernel, Shape
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.columns import along
from sweep_engine.numerics.linear import factor, jacobian, solve, structural

Function = Callable[[Array], Array]


class SampleField(NamedTuple):
    """The field of one sample, as functions of u = (states, free parameters)."""

    rates: Function  # (states,)
    order: Function  # the one that all states share; 1 for an ODE
    nonnegative: bool
    laws: Function  # L, (rows, states)
    pivots: Array  # the transpose of E, (rows, states)
    rate: Array  # k


def _refitted(rows: Array, pivots: Array, rates: Function, start: Array) -> Array:
    """The laws (laws, states) at other parameter values: their weights off the pivots, fitted to L f = 0.

    `Laws.weights` fits on the host by a pseudo-inverse. A kernel has no SVD, and its pivots differ by
    sample, so this solves the normal equations, with the pivots masked.
    """
    n = len(start)
    free = 1 - pivots.sum(axis=0)
    probes = np.exp(np.random.default_rng(0).uniform(-3, 0.5, (2 * n, n)))
    f = jnp.stack([rates(probe * jnp.where(start.any(), abs(start).max(), 1)) for probe in probes])
    sizes = abs(f).max(axis=0) + TOLERANCE.tiny
    basis = f * (free / sizes)[None]
    factors = factor(basis.T @ basis + jnp.diag(1 - free))
    return jnp.stack([row - solve(factors, basis.T @ (f @ row)) / sizes for row in rows])


def _sample_field(shape: Shape, constants: Array) -> SampleField:
    outline = shape.outline
    n = len(outline.states)
    m = len(outline.inputs)
    held = shape.counters
    rows, pivots = constants[m:-1].reshape(2, shape.rows, n)
    rate = constants[-1]

    def values(u: Array) -> dict[str, Array]:
        return {**dict(zip(outline.inputs, constants[:m])), **dict(zip(shape.names, u[n:]))}

    def start(u: Array) -> Array:
        return jnp.stack(evaluate(outline.starts, values(u), jnp))

    def laws(u: Array) -> Array:
        if not shape.moving:
            return rows
        refitted = _refitted(rows[held:], pivots, lambda y: outline.rhs(0.0, y, values(u), jnp), start(u))
        return jnp.vstack([rows[:held], refitted])

    def rates(u: Array) -> Array:
        f = outline.rhs(0.0, u[:n], values(u), jnp)
        return f - (laws(u) @ (f + rate * (u[:n] - start(u)))) @ pivots if shape.rows else f

    def order(u: Array) -> Array:
        return evaluate(outline.orders[:1], values(u), jnp)[0] if outline.orders else 1.0

    return SampleField(
        rates=rates, order=order, nonnegative=outline.nonnegative, laws=laws, pivots=pivots, rate=rate
    )


def over_inputs(function: Callable[..., dict[str, Array]], shape: Shape, vectors: int) -> Kernel:
    """`function(field, *vectors, *numbers)`, as a kernel over the inputs that `Field.program` counts."""
    first = shape.constants
    last = first + vectors * shape.unknowns

    def kernel(x: Array) -> dict[str, Array]:
        return function(_sample_field(shape, x[:first]), *x[first:last].reshape(vectors, -1), *x[last:])

    return kernel


def linearisation(field: SampleField, u: Array) -> dict[str, Array]:
    """f is (states,), df/du is (states, unknowns), and the laws, if there are any, are (rows, states)."""
    laws = {"laws": field.laws(u)} if len(field.pivots) else {}
    return {"f": field.rates(u), "df": jacobian(field.rates, u), **laws}


def curvature(field: SampleField, u: Array, a: Array, b: Array, c: Array) -> dict[str, Array]:
    """The second and third derivatives B(a, b) and C(a, b, c), each (states,)."""

    def second(x: Array) -> Array:
        return along(lambda y: along(field.rates, y, a), x, b)

    return dict(zip("BC", structural(lambda x: jax.jvp(second, (x,), (c,)))(u)))
