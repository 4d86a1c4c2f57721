"""Python models. A function is traced into equations where it can be, so that it loses no analysis."""

import hashlib
import itertools
import math
import re
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.equations.functions import formula
from sweep_engine.equations.writing import Names, write_equations
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, FUNCTIONS
from sweep_engine.scalar.arrays import unrolled
from sweep_engine.scalar.graph import Node, Unsupported
from sweep_engine.scalar.lowering import scalarise
from sweep_engine.system.opaque import OpaqueFunction

_SWITCHES = ("lt", "le", "gt", "ge", "lt_to", "le_to", "sign", "floor", "ceil", "round", "rem")


class _Parameters(dict[str, Any]):
    """Lets a function write `p["beta"]` or `p.beta`."""

    def __getattr__(self, name: str) -> Any:
        return self[name]


def _largest(node: Node, bounds: Sequence[float]) -> float:
    """A bound on an integer. Below 2^31 nothing overflows, so floats give the same results."""
    if node.kind != "i":
        return 1
    if node.op == "const":
        return abs(int(node.attr))
    bound = math.prod(bounds) if node.op == "mul" else sum(bounds)
    if bound >= 2**31:
        raise Unsupported("large integers")
    return bound


def _translate(node: Node, args: list[Expr]) -> Expr:
    op = node.attr if node.op == "call" else node.op
    if op == "const":
        return ex.number(float(node.attr))
    if op in ("widen", "float", "wrap32"):
        return args[0]
    if node.kind == "b" and op in ("and", "or", "xor"):
        return Expr({"and": "mul", "or": "max", "xor": "ne"}[op], args)
    if op in ("sub", "div"):
        join, invert = ("add", "neg") if op == "sub" else ("mul", "inv")
        return Expr(join, [args[0], Expr(invert, [args[1]])])
    if op == "fmod":
        return formula("sign(x)*mod(abs(x), abs(y))", *args)
    if op in ("add", "mul", "neg", "pow", "select", *COMPARISONS, *FUNCTIONS):
        return Expr("where" if op == "select" else op, args)
    raise Unsupported(op)


def _expressions(closed: Any, inputs: Sequence[str]) -> list[Expr]:
    graph, (value,) = scalarise(closed)
    results = list(unrolled(graph, value))
    known = dict[Node, Expr]()
    bounds = dict[Node, float]()
    stack = list(results)
    while stack:
        node = stack[-1]
        if waiting := [arg for arg in node.args if arg not in known]:
            stack += waiting
            continue
        stack.pop()
        bounds[node] = _largest(node, [bounds[arg] for arg in node.args])
        args = [known[arg] for arg in node.args]
        known[node] = ex.name(inputs[node.attr]) if node.op == "input" else _translate(node, args)
    return [known[node] for node in results]


def _constants(jaxpr: Any) -> Iterator[Any]:
    """Printed code leaves out arrays, and a nested jit keeps its own."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (x.val for x in equation.invars if hasattr(x, "val"))
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _constants(inner)


def _uses_time(closed: Any) -> bool:
    time = closed.jaxpr.invars[0]
    return any(x is time for equation in closed.jaxpr.eqns for x in equation.invars)


def _moving_switch(jaxpr: Any, sources: Sequence[set[str]]) -> bool:
    """Whether a test or rounding involves a state, or both time and a parameter.

    `sources` says for each argument which of "t", "y" and "p" it depends on.
    """
    known = dict(zip(map(id, jaxpr.invars), sources))
    for equation in jaxpr.eqns:
        each = [known.get(id(x), set()) for x in equation.invars]
        every = set[str]().union(*each)
        known |= dict.fromkeys(map(id, equation.outvars), every)
        real = any(jnp.issubdtype(x.aval.dtype, jnp.floating) for x in equation.invars)
        name = equation.primitive.name
        rounds = name == "convert_element_type" and not jnp.issubdtype(
            equation.params["new_dtype"], jnp.floating
        )
        if real and (name in _SWITCHES or rounds) and ("y" in every or {"t", "p"} <= every):
            return True
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                body: Any = getattr(inner, "jaxpr", inner)
                if _moving_switch(body, each if name in ("jit", "pjit") else [every] * len(body.invars)):
                    return True
    return False


def trace(
    function: Callable[..., Any],
    states: Sequence[str],
    parameters: Sequence[str],
    shapes: Mapping[str, tuple[int, ...]],
) -> tuple[str, OpaqueFunction | None]:
    """The function's equations as text, or else a note and the function itself.

    `shapes` has the parameters as the function knows them; `parameters` names their entries in order.
    """
    if not states:
        raise SweepError("give `initial`: a dict with a value for each state, in the order of y.")
    ends = list(itertools.accumulate(map(math.prod, shapes.values())))

    def rates(t: Any, y: Any, p: Any) -> Any:
        named = _Parameters()
        for (name, shape), end in zip(shapes.items(), ends):
            named[name] = p[end - math.prod(shape) : end].reshape(shape) if shape else p[end - 1]
        out = function(t, y, named)
        return jnp.asarray([out[state] for state in states] if isinstance(out, dict) else out, float)

    try:
        with jax.enable_x64(True):
            closed = jax.make_jaxpr(rates)(np.float64(0), np.ones(len(states)), np.ones(len(parameters)))
    except KeyError as error:
        raise SweepError(f"the model function asks for {error}, which is no parameter or state.") from error
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise SweepError(
            f"JAX cannot trace the model function ({type(error).__name__}: {reason}). "
            "Write it with jax.numpy, and use jnp.where in place of `if`."
        ) from error
    if (shape := closed.out_avals[0].shape) != (len(states),):
        raise SweepError(f"the model function returns shape {shape}, but `initial` has {len(states)} states.")
    inputs = ["t", *states, *parameters]
    try:
        return write_equations(dict(zip(states, _expressions(closed, inputs))), {}, Names(inputs))[0], None
    except Unsupported:
        code = re.sub(r"0x[0-9a-f]+", "", str(closed)).encode()
        digest = hashlib.sha256(
            b"".join([code, *(np.asarray(x).tobytes() for x in _constants(closed))])
        ).hexdigest()
        jumps = _moving_switch(closed.jaxpr, [{"t"}, {"y"}, {"p"}])
        opaque = OpaqueFunction(rates, tuple(states), _uses_time(closed), digest, uuid.uuid4().hex, jumps)
        return f"# A Python function. Fingerprint of its traced code: {digest}\n", opaque
