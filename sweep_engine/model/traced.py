"""Python models. A function is traced into equations where it can be, so that it loses no analysis."""

import hashlib
import re
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.errors import SweepError
from sweep_engine.model import expression as ex
from sweep_engine.model.arithmetic import FUNCTIONS
from sweep_engine.model.expression import Expr
from sweep_engine.model.tokens import plain
from sweep_engine.scalar.arrays import unrolled
from sweep_engine.scalar.graph import Node, Unsupported
from sweep_engine.scalar.lowering import scalarise


class _Parameters(dict[str, Any]):
    """Lets a function write `p["beta"]` or `p.beta`."""

    def __getattr__(self, name: str) -> Any:
        return self[name]


@dataclass(frozen=True)
class OpaqueFunction:
    """A right-hand side with loops, tables or operations that the equation language lacks."""

    rates: Callable[[Any, Any, Any], Any]
    states: tuple[str, ...]
    uses_time: bool
    fingerprint: str  # of the traced code and its constants
    token: str  # tells this function from all others among the kernels of a process

    def __call__(self, t: Any, y: Any, parameters: Sequence[Any], xp: Any) -> Any:
        if xp is not np:
            return self.rates(t, y, jnp.asarray(parameters, float))
        t, *rows = np.broadcast_arrays(t, *y, *parameters)
        table, n = np.array(rows, float).reshape(len(rows), -1), len(y)
        with jax.enable_x64(True):
            out = jax.vmap(self.rates, (0, 1, 1), 1)(t.ravel().astype(float), table[:n], table[n:])
            return np.asarray(out).reshape(n, *t.shape)


def _translate(node: Node, args: list[Expr]) -> Expr:
    op = node.attr if node.op == "call" else node.op
    if op == "const" and np.isfinite(node.attr):
        return ex.number(float(node.attr))
    if op in ("widen", "float"):
        return args[0]
    if node.kind == "b" and op in ("and", "or", "xor"):
        return Expr({"and": "mul", "or": "max", "xor": "ne"}[op], args)
    if node.kind != "i" and op in ("sub", "div"):
        join, invert = ("add", "neg") if op == "sub" else ("mul", "inv")
        return Expr(join, [args[0], Expr(invert, [args[1]])])
    if node.kind != "i" and op in ("add", "mul", "neg", "pow", "select", *ex.COMPARISONS, *FUNCTIONS):
        return Expr("where" if op == "select" else op, args)
    raise Unsupported(op)


def _expressions(closed: Any, inputs: Sequence[str]) -> list[Expr]:
    graph, (value,) = scalarise(closed)
    results, known = list(unrolled(graph, value)), dict[Node, Expr]()
    stack = list(results)
    while stack:
        node = stack[-1]
        if waiting := [arg for arg in node.args if arg not in known]:
            stack += waiting
        elif stack.pop().op == "input":
            known[node] = ex.name(inputs[node.attr])
        else:
            known[node] = _translate(node, [known[arg] for arg in node.args])
    return [known[node] for node in results]


def _as_text(rates: Sequence[Expr], states: Sequence[str], taken: Sequence[str]) -> str:
    """Shared and deeply nested parts become helpers, so the text grows no faster than the code."""
    uses = Counter(arg for node in ex.walk(rates) for arg in node.args)
    prefix = "u"
    while any(re.fullmatch(rf"{prefix}\d+", name) for name in taken):
        prefix += "u"
    labels, depth = dict[Expr, str](), dict[Expr, int]()
    for node in ex.walk(rates):
        depth[node] = 1 + max((depth[arg] for arg in node.args), default=0)
        if node.args and node.op not in ("neg", "inv") and (uses[node] > 1 or depth[node] > 20):
            labels[node], depth[node] = f"{prefix}{len(labels) + 1}", 1
    lines = [f"{label} = {ex.to_text(node, labels)}" for node, label in labels.items()]
    lines += [
        f"{state}' = {labels.get(rate) or ex.to_text(rate, labels)}" for state, rate in zip(states, rates)
    ]
    return "\n".join(lines) + "\n"


def _uses_time(closed: Any) -> bool:
    time = closed.jaxpr.invars[0]
    return any(x is time for equation in closed.jaxpr.eqns for x in equation.invars)


def trace(
    function: Callable[..., Any], states: Sequence[str], parameters: Sequence[str]
) -> tuple[str, OpaqueFunction | None]:
    """The function's equations as text, or else a note and the function itself."""
    if not states:
        raise SweepError("give `initial`: a dict with a value for each state, in the order of y.")

    def rates(t: Any, y: Any, p: Any) -> Any:
        out = function(t, y, _Parameters(zip(parameters, p)))
        return jnp.asarray([out[state] for state in states] if isinstance(out, dict) else out, float)

    try:
        with jax.enable_x64(True):
            closed = jax.make_jaxpr(rates)(np.float64(0), np.ones(len(states)), np.ones(len(parameters)))
    except KeyError as error:
        raise SweepError(f"the model function asks for {error}, which is no parameter or state.") from error
    except Exception as error:
        raise SweepError(
            f"JAX cannot trace the model function ({type(error).__name__}: {str(error).partition(chr(10))[0]}). "
            "Write it with jax.numpy, and use jnp.where in place of `if`."
        ) from error
    if (shape := closed.out_avals[0].shape) != (len(states),):
        raise SweepError(f"the model function returns shape {shape}, but `initial` has {len(states)} states.")
    inputs = ["t", *states, *map(plain, parameters)]
    try:
        return _as_text(_expressions(closed, inputs), states, inputs), None
    except Unsupported:
        code = re.sub(r"0x[0-9a-f]+", "", str(closed)).encode()
        digest = hashlib.sha256(
            b"".join([code, *(np.asarray(x).tobytes() for x in closed.consts)])
        ).hexdigest()
        opaque = OpaqueFunction(rates, tuple(states), _uses_time(closed), digest, uuid.uuid4().hex)
        return f"# A Python function. Fingerprint of its traced code: {digest}\n", opaque
