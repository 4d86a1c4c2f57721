"""SBML's mathematics as expressions."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from sweep_engine.equations.functions import formula
from sweep_engine.errors import SweepError, import_extra
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

_CONSTANTS = {"CONSTANT_PI": math.pi, "CONSTANT_E": math.e, "CONSTANT_TRUE": 1, "CONSTANT_FALSE": 0}
_CONSTANTS["NAME_AVOGADRO"] = 6.02214179e23  # the value that SBML fixes
_TESTS = {"LT": "lt", "LEQ": "le", "GT": "gt", "GEQ": "ge", "EQ": "eq", "NEQ": "ne"}
_SAME = ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
# By the operator's name and its number of arguments.
_FORMULAS = {
    **{(name.upper(), 1): f"{name}(x)" for name in _SAME},
    **{(f"ARC{name.upper()}", 1): f"a{name}(x)" for name in _SAME[3:]},
    **{
        key: text
        for name, inverse in (("SEC", "cos"), ("CSC", "sin"), ("COT", "tan"))
        for h in ("", "h")
        for key, text in (
            ((name + h.upper(), 1), f"1/{inverse}{h}(x)"),
            ((f"ARC{name}{h.upper()}", 1), f"a{inverse}{h}(1/x)"),
        )
    },
    ("MINUS", 1): "-x",
    ("MINUS", 2): "x - y",
    ("DIVIDE", 2): "x/y",
    ("POWER", 2): "x^y",
    ("ROOT", 1): "sqrt(x)",
    ("ROOT", 2): "y^(1/x)",
    ("LN", 1): "log(x)",
    ("LOG", 1): "log10(x)",
    ("LOG", 2): "log(y)/log(x)",
    ("CEILING", 1): "ceil(x)",
    ("FACTORIAL", 1): "where(x == floor(x), floor(gamma_fn(x + 1) + 0.5), gamma_fn(x + 1))",
    ("QUOTIENT", 2): "sign(x/y)*floor(abs(x/y))",
    ("REM", 2): "sign(x)*mod(abs(x), abs(y))",
    ("NOT", 1): "x == 0",
    ("IMPLIES", 2): "max(x == 0, y != 0)",
}


def _piecewise(args: Sequence[Expr]) -> Expr:
    """Undefined where no piece holds and there is no `otherwise`."""
    out = args[-1] if len(args) % 2 else ex.number(math.nan)
    for value, test in reversed(list(zip(args[::2], args[1::2]))):
        out = Expr("where", [test, value, out])
    return out


def _extreme(op: str, args: Sequence[Expr]) -> Expr:
    return Expr(op, args) if len(args) > 1 else args[0]


_ANY_COUNT: dict[str, Callable[[Sequence[Expr]], Expr]] = {
    "PLUS": ex.total,
    "TIMES": ex.product,
    "PIECEWISE": _piecewise,
    "AND": lambda args: ex.product(map(ex.truth, args)),
    "OR": lambda args: _extreme("max", [*map(ex.truth, args)] or [ex.number(0)]),
    "XOR": lambda args: formula("mod(x, 2)", ex.total(map(ex.truth, args))),
}


@functools.cache
def _kinds() -> dict[int, str]:
    """The name of each of libSBML's node types, such as SIN for AST_FUNCTION_SIN."""
    kinds = {}
    for name, code in vars(import_extra("libsbml", "sbml")).items():
        if name.startswith("AST_") and not name.startswith("AST_TYPECODE"):
            short = name.removeprefix("AST_").removeprefix("FUNCTION_").removeprefix("LOGICAL_")
            kinds[ord(code) if isinstance(code, str) else code] = short.removeprefix("RELATIONAL_")
    return kinds


def _children(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left; this undoes that."""
    reversed_children = list[Any]()
    kind = node.getType()
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if not (_kinds()[kind] in ("PLUS", "TIMES") and children and children[0].getType() == kind):
            return [*children, *reversed(reversed_children)]
        node = children[0]
        reversed_children += reversed(children[1:])


def _translate(node: Any, args: list[Expr], symbol: Callable[[str], Expr]) -> Expr:
    kind = _kinds()[node.getType()]
    if kind == "REAL_E" and math.isfinite(node.getMantissa()):
        digits, _, power = repr(node.getMantissa()).partition("e")
        return ex.number(float(f"{digits}e{int(power or 0) + node.getExponent()}"))  # rounded once
    if node.isNumber():
        return ex.number(node.getValue())
    if kind in _CONSTANTS:
        return ex.number(_CONSTANTS[kind])
    if kind in ("NAME", "NAME_TIME"):
        return symbol(node.getName()) if kind == "NAME" else ex.name("t")
    if kind == "FUNCTION":
        return Expr("call", args, node.getName())
    if kind == "RATE_OF" and len(args) == 1:
        return Expr("rate_of", args)
    if kind == "DELAY":
        raise SweepError("delays are not supported. Replace the delay with a chain of stages.")
    if kind in _ANY_COUNT:
        return _ANY_COUNT[kind](args)
    if kind in ("MIN", "MAX") and args:
        return _extreme(kind.lower(), args)
    if kind in _TESTS and (kind != "NEQ" or len(args) == 2):
        return ex.product(Expr(_TESTS[kind], pair) for pair in itertools.pairwise(args))
    if (kind, args[:1]) in (("ROOT", [ex.number(2)]), ("LOG", [ex.number(10)])) and len(args) == 2:
        args = args[1:]
    if (kind, len(args)) not in _FORMULAS:
        raise SweepError(
            f"the operator '{node.getName() or kind.lower()}' with {len(args)} argument(s) is not supported."
        )
    return formula(_FORMULAS[kind, len(args)], *args)


def convert(root: Any, symbol: Callable[[str], Expr]) -> Expr:
    """A libSBML tree as an expression, which may hold the extra operations `call` and `rate_of`."""
    stack: list[tuple[Any, int | None]] = [(root, None)]
    values: list[Expr] = []
    while stack:
        node, count = stack.pop()
        if count is None:
            children = _children(node)
            stack += [(node, len(children)), *((child, None) for child in reversed(children))]
        else:
            start = len(values) - count
            values[start:] = [_translate(node, values[start:], symbol)]
    return values[0]
