"""The value of an expression, with NumPy on the host or `jax.numpy` in a kernel."""

import functools
import importlib
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sweep_engine.expressions.expression import Expr, name, walk
from sweep_engine.expressions.operations import COMPARISONS, OPERATIONS

Operator = Callable[[Any, Any], Any]
_SQUARINGS = 60  # the 2^60-th root of any constant factor is 1 to rounding error
_UNDOES = {"add": "neg", "mul": "inv"}


def _special(xp: Any) -> Any:
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")


def _power(base: Any, exponent: Any, xp: Any) -> Any:
    if isinstance(exponent, np.floating) and abs(exponent) <= 64 and exponent == int(exponent):
        return base ** int(exponent)
    return xp.power(base, exponent)


def spectral_radius_of(matrix: Any, xp: Any) -> Any:
    """Of non-negative matrices (..., n, n).

    In a kernel this is Gelfand's limit of |K^m|^(1/m) by repeated squaring, in which nothing cancels.
    """
    if xp is np:
        finite = np.isfinite(matrix).all((-2, -1))
        return np.where(
            finite, abs(np.linalg.eigvals(np.where(finite[..., None, None], matrix, 0))).max(-1), np.nan
        )
    from jax import lax

    def square(_: Any, now: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        power, logarithm, weight = now
        size = power.sum()
        power = power * xp.where(size > 0, 1 / size, 0.0)
        return power @ power, logarithm + weight * xp.log(size), weight / 2

    return xp.exp(lax.fori_loop(0, _SQUARINGS, square, (matrix, xp.zeros(()), xp.ones(())))[1])


def _operators(op: str, args: Sequence[Any], xp: Any) -> tuple[Operator, Operator]:
    """An operation and its inverse. On traced numbers, JAX's primitives are several times sooner traced."""
    if xp is not np:
        from jax import core, lax

        plain = all(x.ndim == 0 and x.dtype == np.float64 for x in args)
        if plain and any(isinstance(x, core.Tracer) for x in args):
            return (lax.add, lax.sub) if op == "add" else (lax.mul, lax.div)
    return (operator.add, operator.sub) if op == "add" else (operator.mul, operator.truediv)


def apply(node: Expr, known: Mapping[Expr, Any], xp: Any) -> Any:
    """The value of one operation, from the known values of its arguments and of their divisors."""
    op = node.op
    args = [known[arg] for arg in node.args]
    if op in ("add", "mul"):
        join, undo = _operators(op, args, xp)
        out = args[0]
        for arg, value in zip(node.args[1:], args[1:]):
            out = undo(out, known[arg.args[0]]) if arg.op == _UNDOES[op] else join(out, value)
        return out
    if op == "inv":
        return 1 / args[0]
    if op == "neg":
        return -args[0]
    if op == "pow":
        return _power(args[0], args[1], xp)
    if op == "heaviside":
        return xp.where(args[0] >= 0, 1.0, xp.where(args[0] < 0, 0.0, math.nan))
    if op == "where":
        return xp.where(args[0] != 0, args[1], args[2])
    if op == "gamma_fn":
        return _special(xp).gamma(args[0])
    if op == "lgamma":
        return _special(xp).gammaln(args[0])
    if op == "series":
        return evaluate([node.value.in_pieces(name("x"))], {"x": args[0]}, xp)[0]
    if op == "lookup":
        return node.value.at(args[0], xp)
    if op == "radius":
        entries = xp.stack(xp.broadcast_arrays(*args), -1)
        return spectral_radius_of(entries.reshape(*entries.shape[:-1], *[math.isqrt(len(args))] * 2), xp)
    function = getattr(xp, OPERATIONS[op].numpy or op)
    if op in COMPARISONS:
        return xp.where(function(*args), 1.0, 0.0)
    return functools.reduce(function, args) if len(args) > 1 else function(args[0])


def evaluate_all(roots: Iterable[Expr], values: Mapping[str, Any], xp: Any = np) -> dict[Expr, Any]:
    """The value of every node. Arithmetic follows IEEE 754: 1/0 is inf, never an exception."""
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.op in ("number", "name"):
                value = node.value if node.op == "number" else values[node.value]
                known[node] = np.float64(value) if isinstance(value, int | float) else value
            else:
                known[node] = apply(node, known, xp)
    return known


def evaluate(roots: Iterable[Expr], values: Mapping[str, Any], xp: Any = np) -> list[Any]:
    roots = list(roots)
    known = evaluate_all(roots, values, xp)
    return [known[root] for root in roots]
