"""JAX primitives on single values, as graph operations."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_engine.scalar.graph import Graph, Node, Unsupported

# Functions of the C library, by JAX's names. The code generator has vector forms of the common ones.
LIBRARY = (
    *("exp", "exp2", "expm1", "log", "log1p", "pow", "cbrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "lgamma", "nextafter"),
)
_DIRECT = ("add", "sub", "mul", "neg", "abs", "sqrt", "floor", "ceil", "min", "max", "and", "or", "xor")


@functools.cache
def kind_of(dtype: Any) -> str:
    kinds = {"float64": "f", "int64": "i", "int32": "i", "bool": "b"}
    if str(dtype) not in kinds:
        raise Unsupported(f"it computes in {dtype}")
    return kinds[str(dtype)]


def convert(g: Graph, x: Node, dtype: Any) -> Node:
    kind = kind_of(dtype)
    if kind == x.kind:
        return x
    if kind == "b":
        return x.args[0] if x.op == "widen" else g.op("ne", x, 0.0 if x.kind == "f" else 0)
    if x.kind == "f":
        limits = np.iinfo(dtype)
        return g.op("min", g.op("max", g.op("truncate", x), int(limits.min)), int(limits.max))
    whole = g.op("widen", x) if x.kind == "b" else x
    return g.op("float", whole) if kind == "f" else whole


def _integer_power(g: Graph, x: Node, power: int) -> Node:
    if power < 0:
        return g.op("div", 1.0, _integer_power(g, x, -power))
    if power < 2:
        return x if power else g.const(1.0 if x.kind == "f" else 1)
    half = _integer_power(g, x, power // 2)
    return g.op("mul", g.op("mul", half, half), x) if power % 2 else g.op("mul", half, half)


def _sign(g: Graph, x: Node) -> Node:
    one = 1.0 if x.kind == "f" else 1
    return g.op("select", g.op("lt", 0 * one, x), one, g.op("select", g.op("lt", x, 0 * one), -one, x))


def _select(g: Graph, which: Node, *cases: Node) -> Node:
    if which.kind == "b":
        return g.op("select", which, cases[1], cases[0])
    chosen = cases[0]
    for k, case in enumerate(cases[1:], 1):
        chosen = g.op("select", g.op("eq", which, k), case, chosen)
    return chosen


def _digamma(g: Graph, x: Node) -> Node:
    """Reflection to x >= 1/2, ten steps of the recurrence, then the asymptotic series."""
    reflect = g.op("lt", x, 0.5)
    z = g.op("select", reflect, g.op("sub", 1.0, x), x)
    total = g.const(0.0)
    for _ in range(10):
        total = g.op("sub", total, g.op("div", 1.0, z))
        z = g.op("add", z, 1.0)
    small = g.op("div", 1.0, g.op("mul", z, z))
    series = g.const(0.0)
    for coefficient in (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = g.op("mul", small, g.op("add", series, coefficient))
    tail = g.op("sub", g.op("sub", g.op("call", z, attr="log"), g.op("div", 0.5, z)), series)
    fraction = g.op("sub", x, g.op("roundeven", x))
    cotangent = g.op("div", math.pi, g.op("call", g.op("mul", fraction, math.pi), attr="tan"))
    cotangent = g.op("select", g.op("eq", fraction, 0.0), math.nan, cotangent)
    return g.op("sub", g.op("add", total, tail), g.op("select", reflect, cotangent, 0.0))


def operation(g: Graph, name: str, p: dict[str, Any], dtype: Any) -> Callable[..., Node] | None:
    """The scalar form of a primitive whose result has this dtype, if it is elementwise."""
    kind = kind_of(dtype)
    if name in _DIRECT or name in ("lt", "le", "eq", "ne"):
        return lambda *xs: g.op(
            name, *(g.op("widen", x) if x.kind == "b" and name[0] == "l" else x for x in xs)
        )
    if name in LIBRARY:
        return lambda *xs: g.op("call", *(convert(g, x, dtype) for x in xs), attr=name)
    if name.startswith("shift_") and str(dtype) == "int64":
        return lambda x, y: g.op(name, x, y)
    if name == "bitcast_convert_type" and np.dtype(dtype).itemsize == 8:
        return lambda x: x if x.kind == kind else g.op("bits" if kind == "i" else "from_bits", x)
    forms: dict[str, Callable[..., Node]] = {
        "add_any": lambda x, y: g.op("add", x, y),
        "div": lambda x, y: g.op("div" if kind == "f" else "quotient", x, y),
        "rem": lambda x, y: g.op("call", x, y, attr="fmod") if kind == "f" else g.op("remainder", x, y),
        "gt": lambda x, y: g.op("lt", y, x),
        "ge": lambda x, y: g.op("le", y, x),
        "not": lambda x: g.op("xor", x, True if kind == "b" else -1),
        "square": lambda x: g.op("mul", x, x),
        "rsqrt": lambda x: g.op("div", 1.0, g.op("sqrt", x)),
        "logistic": lambda x: g.op("div", 1.0, g.op("add", 1.0, g.op("call", g.op("neg", x), attr="exp"))),
        "round": lambda x: g.op("roundeven" if p["rounding_method"] else "round", x),
        "is_finite": lambda x: g.op("lt", g.op("abs", x), math.inf),
        "clamp": lambda low, x, high: g.op("min", g.op("max", x, low), high),
        "integer_pow": lambda x: _integer_power(g, x, p["y"]),
        "sign": lambda x: _sign(g, x),
        "select_n": lambda *xs: _select(g, *xs),
        "digamma": lambda x: _digamma(g, x),
        "convert_element_type": lambda x: convert(g, x, dtype),
    }
    return forms.get(name)
