"""Expressions of time and the states as straight-line Python, some fifty times faster than a walk.

The source holds only numbered variables and the names of operations. Every name and number that a user
wrote stays outside it. A root of a negative number is 0, so that a trial step may pass an emptying state.
"""

import decimal
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate, spectral_radius_of
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, FUNCTIONS
from sweep_engine.verification.effort import Work
from sweep_engine.verification.solving import wide

_FLOAT_FAULTS = (ArithmeticError, ValueError)  # what Python raises where IEEE 754 gives infinity or NaN
_TERMS_A_LINE = 50  # Python's compiler recurses once for each
_CHAINS = {"add": ("neg", " + ", " - "), "mul": ("inv", " * ", " / ")}
_TABLES = ("series", "lookup")
_CALL_COST = 4.0
_NODE_COST = 0.04
_WIDE_COST = 8.0  # times that of floats


def _power(base: float, exponent: float) -> float:
    return math.pow(base if base > 0 or exponent % 1 == 0 else 0.0, exponent)


def _radius(*entries: float) -> float:
    return float(spectral_radius_of(np.reshape(entries, (math.isqrt(len(entries)), -1)), np))


def _through_floats(function: Callable[..., float]) -> Callable[..., Decimal]:
    return lambda *args: Decimal(function(*map(float, args)))


_FLOATS: dict[str, Any] = {
    **{name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)},
    "ZERO": 0.0,
    "ONE": 1.0,
    "pow": _power,
    "sqrt": lambda x: 0.0 if x < 0 else math.sqrt(x),
    "sign": lambda x: float((x > 0) - (x < 0)),
    "heaviside": lambda x: float(x >= 0),
    "where": lambda test, yes, no: yes if test else no,
    "mod": lambda x, y: x % y,
    "gamma_fn": math.gamma,
    "radius": _radius,
    "abs": abs,
    "min": min,
    "max": max,
}


def _statements(node: Expr, names: Mapping[Expr, str]) -> list[str]:
    target = names[node]
    args = [names[arg] for arg in node.args]
    if node.op in _CHAINS:
        inverse, plain, inverted = _CHAINS[node.op]
        terms = [
            inverted + names[x.args[0]] if x.op == inverse and x.args[0] in names else plain + names[x]
            for x in node.args[1:]
        ]
        return [
            f"{target} = {target if k else args[0]}{''.join(terms[k : k + _TERMS_A_LINE])}"
            for k in range(0, len(terms), _TERMS_A_LINE)
        ]
    if node.op in COMPARISONS:
        return [f"{target} = ONE if {args[0]} {COMPARISONS[node.op]} {args[1]} else ZERO"]
    if node.op in ("neg", "inv"):
        return [f"{target} = {'-' if node.op == 'neg' else 'ONE / '}{args[0]}"]
    if node.op in _TABLES:
        return [f"{target} = table_{target}({args[0]})"]
    assert node.op in ("pow", "radius") or node.op in FUNCTIONS
    return [f"{target} = {node.op}({', '.join(args)})"]


class Compiled(NamedTuple):
    code: CodeType  # defines f(t, y)
    constants: list[Expr]  # the parts c0, c1, ... that are fixed in a solve
    tables: dict[str, Any]  # the series that it calls, by their names in the code
    length: int


@functools.lru_cache(maxsize=32)
def compiled(roots: tuple[Expr, ...], states: tuple[str, ...]) -> Compiled:
    moving = ex.depending_on(roots, {"t", *states})
    computed = [node for node in ex.walk(roots) if node in moving and node.args]
    used = [*roots, *(arg for node in computed for arg in node.args)]
    constants = list(dict.fromkeys(node for node in used if node not in moving))
    names = {ex.name("t"): "t"}
    names |= {ex.name(state): f"y{k}" for k, state in enumerate(states)}
    names |= {node: f"c{k}" for k, node in enumerate(constants)}
    names |= {node: f"v{k}" for k, node in enumerate(computed)}
    lines = [
        "def f(t, y):",
        f"[{', '.join(f'y{k}' for k in range(len(states)))}] = y",
        *(line for node in computed for line in _statements(node, names)),
        f"return [{', '.join(names[root] for root in roots)}]",
    ]
    tables = {f"table_{names[node]}": node.value for node in computed if node.op in _TABLES}
    return Compiled(compile("\n    ".join(lines), "<equations>", "exec"), constants, tables, len(used))


class Function:
    """Some expressions at one sample's inputs, as a function of t and the list of states."""

    def __init__(
        self, roots: Sequence[Expr], states: Sequence[str], values: Mapping[str, float], work: Work
    ) -> None:
        code, constants, tables, length = compiled(tuple(roots), tuple(states))
        numbers = {f"c{k}": float(x) for k, x in enumerate(evaluate(constants, values))}
        floats: dict[str, Any] = _FLOATS | numbers | tables
        decimals = dict[str, Any](wide.NAMESPACE)
        decimals |= {name: wide.CONTEXT.create_decimal(x) for name, x in numbers.items()}
        decimals |= {name: _through_floats(x) for name, x in (tables | {"radius": _radius}).items()}
        exec(code, floats)
        exec(code, decimals)
        self._of_floats = floats["f"]
        self._of_decimals = decimals["f"]
        self._cost = _CALL_COST + _NODE_COST * length
        self._work = work

    def __call__(self, t: float, y: Sequence[float]) -> list[float]:
        self._work.add(self._cost)
        try:
            return self._of_floats(t, y)
        except _FLOAT_FAULTS:
            with decimal.localcontext(wide.CONTEXT):
                return [float(x) for x in self.wide(t, [Decimal(x) for x in y])]

    def wide(self, t: float, y: Sequence[Decimal]) -> list[Decimal]:
        """To be called inside `wide.CONTEXT`."""
        self._work.add(_WIDE_COST * self._cost)
        return self._of_decimals(Decimal(t), y)
