"""What rounding does to a small entry of z. No step can be more exact than that, so it is tolerated.

A population's rate is its inflows less multiples of itself, and its rounding error shrinks with it. But in
v' = 1 - x - v the rate keeps an error of 1e-16 however small v becomes, and so does whatever v feeds.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely
from sweep_engine.numerics.linear import finite_or_zero, jacobian
from sweep_engine.solvers.adaptive.flow import Flow, Frame, Noise

_ROUNDING = 16 * np.finfo(float).eps  # of a rate, as a share of its terms
_UNDERFLOW = 1e-290  # what a rate can lose where states have no units of their own
_HOPS = 8  # as far as the stages of one step pass an error on
_LEAST_ELASTICITY = 1e-11  # a smaller one may be 0 by cancellation, or be fed by one that is


class _Terms(NamedTuple):
    """The sizes of the terms of the rates. Each array has a value for each state and integral."""

    rounding: Array  # of the rate
    damping: Array  # how fast the entry forgets an error
    passed_on: Callable[[Array], Array]  # from errors in the entries to errors in the other rates


def _of_a_function(flow: Flow, t: Array, z: Array, frame: Frame) -> _Terms:
    """Its terms cannot be seen, so the Jacobian stands for them."""
    slopes = abs(finite_or_zero(jacobian(lambda u: flow.unswitched(flow.equations, t, u, frame), z)))
    own = np.eye(len(z), dtype=bool)

    def passed_on(errors: Array) -> Array:
        return (jnp.where(own, 0.0, slopes) * errors[None, :]).sum(axis=1)

    damping = jnp.where(own, slopes, 0.0).sum(axis=1)
    return _Terms(rounding=_ROUNDING * passed_on(abs(z)) + _UNDERFLOW, damping=damping, passed_on=passed_on)


def _of_equations(flow: Flow, t: Array, z: Array, frame: Frame) -> _Terms:
    moving = {"t", *flow.equations.system.states}

    def values(roots: Sequence[Expr], z: Array) -> Array:
        return flow.in_units(flow.equations, roots, t, z, frame)

    rests = jax.jit(functools.partial(values, magnitudes(flow.rests, moving)))
    whole = values(magnitudes([*flow.equations.exact_rates, *flow.integrands], moving), z)

    def passed_on(errors: Array) -> Array:
        return finite_or_zero(abs(rests(z + jnp.where(z < 0, -errors, errors)) - rests(z)))

    return _Terms(
        rounding=finite_or_zero(_ROUNDING * abs(rests(z) - abs(values(flow.rests, z)))),
        damping=finite_or_zero(abs(whole - rests(z)) / flow.sizes(z, frame.scales)),
        passed_on=passed_on,
    )


def rate_noise(flow: Flow, t: Array, z: Array, frame: Frame, response: Array) -> Noise:
    """`response` is how far an entry would move in the next step under a rate of 1."""
    t, z, frame, response = lax.stop_gradient((t, z[: flow.plain_size], frame, response))
    response = jnp.broadcast_to(response, flow.size)[: len(z)]
    terms = (_of_a_function if flow.equations.system.function else _of_equations)(flow, t, z, frame)
    kept = 1 / (1 + response * terms.damping)

    def drowned(noise: Array) -> Array:
        errors = noise * kept * response
        return jnp.where(errors > flow.equations.settings.rtol * abs(z), errors, 0.0)

    def hop(_: Array, noise: Array) -> Array:
        """An entry that is drowned already gains nothing, so that errors cannot feed themselves."""
        errors = drowned(noise)
        return jnp.where(errors > 0, noise, larger(terms.passed_on(errors), noise))

    spreads = (drowned(terms.rounding) > 0).any()
    noise = rarely(spreads, lambda own: lax.fori_loop(0, _HOPS, hop, own), terms.rounding)
    return Noise(rate=noise, felt=noise * kept)


def variation_floor(flow: Flow, sizes: Array) -> Array:
    """For each entry, a tolerance that only the variation gets: a tiny share of what it varies.

    The variation from an initial value can die away as a whole, and the share then follows it down.
    """
    equations = flow.equations
    plain, variation = sizes.reshape(2, -1)
    read = set(ex.names_in(equations.exact_rates)) or set(equations.system.parameters)
    moved = [x != 0 for name, x in zip(equations.values, flow.direction) if name in read]
    largest = jnp.where(variation < plain, variation / plain, jnp.sign(variation)).max()
    share = _LEAST_ELASTICITY * jnp.where(functools.reduce(operator.or_, moved, False), 1.0, largest)
    return lax.stop_gradient(jnp.concatenate([jnp.zeros_like(plain), share * plain]))
