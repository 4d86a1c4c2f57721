"""Expressions in the few forms that have a recurrence. Nothing here needs JAX.

They are sums, products and quotients of two, choices, and smooth functions by the chain rule. A function that
steps, such as a comparison, is held at its value: the series is that of one branch, up to the next turn.
"""

import functools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import STEPS
from sweep_engine.expressions.parser import parse
from sweep_engine.solvers.landmarks import difference, gaps_of, quotient

_MOST_MULTIPLIED = 64  # a whole power up to this is a product, which has a series at 0 too

# The digamma function: ten steps of its recurrence, then its asymptotic series.
_DIGAMMA = (
    "log(x + 10) - 1/(2*(x + 10)) - 1/(12*(x + 10)^2) + 1/(120*(x + 10)^4) - 1/(252*(x + 10)^6)"
    " + 1/(240*(x + 10)^8) - 1/(132*(x + 10)^10)" + "".join(f" - 1/(x + {k})" for k in range(10))
)
# The derivative by each argument, in terms of the arguments x and y and the value w.
_DERIVATIVES = {
    "exp": ("w",),
    "expm1": ("w + 1",),
    "log": ("1/x",),
    "log1p": ("1/(1 + x)",),
    "log10": ("1/log(10)/x",),
    "sqrt": ("0.5/w",),
    "pow": ("y*w/x", "w*log(x)"),
    "sin": ("cos(x)",),
    "cos": ("-sin(x)",),
    "tan": ("1 + w*w",),
    "sinh": ("cosh(x)",),
    "cosh": ("sinh(x)",),
    "tanh": ("1 - w*w",),
    "asin": ("1/sqrt(1 - x*x)",),
    "acos": ("-1/sqrt(1 - x*x)",),
    "atan": ("1/(1 + x*x)",),
    "asinh": ("1/sqrt(1 + x*x)",),
    "acosh": ("1/sqrt(x*x - 1)",),
    "atanh": ("1/(1 - x*x)",),
    "atan2": ("y/(x*x + y*y)", "-x/(x*x + y*y)"),
    "gamma_fn": (f"w*({_DIGAMMA})",),
}


def _times(a: Expr, b: Expr) -> Expr:
    return Expr("mul", [a, b])


def _whole_power(base: Expr, power: int) -> Expr:
    if power < 2:
        return base if power else ONE
    half = _whole_power(base, power // 2)
    return _times(_times(half, half), base) if power % 2 else _times(half, half)


def _power(node: Expr) -> Expr:
    base, exponent = node.args
    size = exponent.args[0] if exponent.op == "neg" else exponent
    if size.op != "number" or size.value > _MOST_MULTIPLIED or not size.value.is_integer():
        return node
    whole = _whole_power(base, int(size.value))
    return _times(ONE, Expr("inv", [whole])) if exponent.op == "neg" else whole


def _extreme(op: str, a: Expr, b: Expr) -> Expr:
    return Expr("where", [Expr("lt" if op == "min" else "gt", [a, b]), a, b])


def _elementary(node: Expr) -> Expr:
    args = node.args
    if node.op == "mul":
        return functools.reduce(_times, args)
    if node.op == "pow":
        return _power(node)
    if node.op == "abs":
        return Expr("where", [Expr("lt", [args[0], ZERO]), Expr("neg", args), args[0]])
    if node.op in ("min", "max"):
        return functools.reduce(functools.partial(_extreme, node.op), args)
    if node.op == "mod":
        return difference(args[0], _times(args[1], Expr("floor", [quotient(node)])))
    return node


def elementary(roots: Iterable[Expr]) -> list[Expr]:
    return ex.rewrite(roots, _elementary)


@functools.cache
def _formulas(op: str) -> list[Expr]:
    return elementary(map(parse, _DERIVATIVES[op]))


def _turns(node: Expr) -> list[Expr]:
    """What crosses zero where a function that steps takes its next value."""
    if node.op in ("floor", "ceil"):
        rest = difference(node.args[0], node)
        return [rest, difference(rest, ONE) if node.op == "floor" else ex.total([rest, ONE])]
    return gaps_of(node)


@dataclass(frozen=True, kw_only=True)
class Recurrences:
    """All that the series of some expressions are made of."""

    roots: Sequence[Expr]  # the expressions, in elementary forms
    gaps: Sequence[Expr]  # the series hold until one of these crosses zero
    nodes: Sequence[Expr]  # those that vary along a branch, each after its arguments
    derivatives: dict[Expr, list[tuple[Expr, Expr]]]  # of a function: each varying argument, and dw/d(that)


def recurrences(expressions: Iterable[Expr], moving: Collection[str]) -> Recurrences:
    """`moving` names the states and time."""
    roots = elementary(expressions)
    gaps = [gap for node in ex.walk(roots) if node.op in STEPS for gap in _turns(node)]
    varying: dict[Expr, None] = {}
    derivatives: dict[Expr, list[tuple[Expr, Expr]]] = {}
    waiting = [*roots, *gaps]
    while waiting:
        found = [node for node in ex.walk(waiting) if node not in varying and node.op not in STEPS]
        waiting = []
        for node in found:
            args = node.args[1:] if node.op == "where" else node.args
            if node.op == "name" and node.value in moving or any(arg in varying for arg in args):
                varying[node] = None
            if node in varying and node.op in _DERIVATIVES:
                slopes = ex.substitute(_formulas(node.op), {"w": node, **dict(zip("xy", args))})
                derivatives[node] = [pair for pair in zip(args, slopes) if pair[0] in varying]
                waiting += [slope for _, slope in derivatives[node]]
    return Recurrences(
        roots=roots,
        gaps=[gap for gap in dict.fromkeys(gaps) if gap in varying],
        nodes=list(varying),
        derivatives=derivatives,
    )
