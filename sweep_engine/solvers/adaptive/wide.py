"""Arithmetic on numbers m 2^e with an exponent of their own, so that nothing underflows.

A mantissa is not normalised between operations. It stays within about 1e+-100 for any equation that can be
typed, which leaves room for aligning two numbers.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import apply, evaluate_all
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, smaller, vector

_OF_ZERO = -1e15  # the exponent that 0 counts as having, below that of any other number
_BIAS = 1023  # of the exponent field of a double
_MANTISSA_BITS = 52
_LINEAR_BELOW = 1e-20  # there these functions equal their argument, to rounding
_LINEAR_AT_ZERO = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "expm1", "log1p")


class Wide(NamedTuple):
    mantissa: Array
    exponent: Array  # a whole number, held as a float


def power_of_two(exponent: Array) -> Array:
    """Of a whole number; 0 where that would underflow. It is written straight into the exponent field."""
    field = smaller(larger(lax.stop_gradient(exponent) + _BIAS, 0.0), 2.0 * _BIAS)
    in_low_bits = lax.bitcast_convert_type(field + 2.0**_MANTISSA_BITS, jnp.int64)
    return lax.bitcast_convert_type(in_low_bits << _MANTISSA_BITS, jnp.float64)


def scaled(mantissa: Array, exponent: Array) -> Wide:
    """The number m 2^e, for an e that need not be whole."""
    whole = lax.stop_gradient(jnp.floor(exponent))
    return Wide(mantissa * jnp.exp(math.log(2) * (exponent - whole)), whole)


def narrow(x: Wide) -> Array:
    return x.mantissa * power_of_two(x.exponent)


def log2_size(x: Wide) -> Array:
    return jnp.where(x.mantissa == 0, _OF_ZERO, jnp.log(abs(x.mantissa)) * (1 / math.log(2)) + x.exponent)


def _aligned(args: Sequence[Wide]) -> tuple[list[Array], Array]:
    """The mantissas over the largest exponent, and that exponent.

    A zero is taken over no more than its own exponent: its derivative may not be zero.
    """
    top = functools.reduce(larger, [jnp.where(x.mantissa == 0, _OF_ZERO, x.exponent) for x in args])
    top = jnp.where(top == _OF_ZERO, functools.reduce(larger, [x.exponent for x in args]), top)
    return [x.mantissa * power_of_two(x.exponent - top) for x in args], top


def _extreme(op: str, a: Wide, b: Wide) -> Wide:
    (x, y), _ = _aligned([a, b])
    return choose(x < y if op == "min" else x > y, a, b)


def _operate(node: Expr, args: list[Wide]) -> Wide:
    op = node.op
    first = args[0]

    def on(values: Sequence[Array]) -> Array:
        return apply(node, dict(zip(node.args, values)), jnp)

    if op == "add":
        mantissas, exponent = _aligned(args)
        return Wide(functools.reduce(jnp.add, mantissas), exponent)
    if op == "mul":
        return Wide(math.prod(x.mantissa for x in args), sum(x.exponent for x in args))
    if op in ("neg", "abs"):
        return Wide(on([first.mantissa]), first.exponent)
    if op == "inv":
        return Wide(1 / first.mantissa, -first.exponent)
    if op == "sqrt":
        return scaled(jnp.sqrt(first.mantissa), 0.5 * first.exponent)
    if op == "pow":
        power = np.float64(node.args[1].value) if node.args[1].op == "number" else narrow(args[1])
        return scaled(on([first.mantissa, power]), first.exponent * power)
    if op in ("min", "max"):
        return functools.reduce(functools.partial(_extreme, op), args)
    if op == "where":
        return choose(first.mantissa != 0, args[1], args[2])
    if op in _LINEAR_AT_ZERO:
        value = narrow(first)
        return choose(abs(value) < _LINEAR_BELOW, first, Wide(on([value]), 0.0))
    if op in ("log", "log10"):
        return Wide(on([first.mantissa]) + on([2.0]) * first.exponent, 0.0)
    if op in (*COMPARISONS, "sign", "heaviside", "atan2"):
        return Wide(on(_aligned(args)[0]), 0.0)
    return Wide(on([narrow(x) for x in args]), 0.0)


def evaluate_wide(roots: Sequence[Expr], plain: Mapping[str, Array], wide: Mapping[str, Wide]) -> Wide:
    """The values as one vector. Parts that hold none of the wide names are computed as usual."""
    moving = ex.depending_on(roots, wide)
    parts = [*roots, *(arg for node in ex.walk(roots) if node in moving for arg in node.args)]
    fixed = evaluate_all([part for part in parts if part not in moving], plain, jnp)
    known = {node: Wide(value, 0.0) for node, value in fixed.items()}
    for node in ex.walk(roots):
        if node.op == "name" and node in moving:
            known[node] = wide[node.value]
        elif node in moving:
            known[node] = _operate(node, [known[arg] for arg in node.args])
    return Wide(vector(known[x].mantissa for x in roots), vector(known[x].exponent for x in roots))
