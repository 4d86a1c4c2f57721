"""Tests: expressions that are 1 where something holds and 0 elsewhere."""

from collections.abc import Collection

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, STEPS

_JOINS = ("mul", "min", "max")  # and, and, or


def compared(root: Expr) -> list[Expr] | None:
    """The quantities that a test compares, through any `and`, `or` and `1 - test`. None if it is no test."""
    found: dict[Expr, list[Expr] | None] = {}
    for node in ex.walk([root]):
        parts = [found[arg] for arg in node.args]
        found[node] = None
        if node.op in (*COMPARISONS, "heaviside"):
            found[node] = [x for arg, part in zip(node.args, parts) for x in part or [arg]]
        elif node.op in _JOINS and all(parts):
            found[node] = [x for part in parts for x in part or ()]
        elif node.op == "add" and len(node.args) == 2 and node.args[0] is ONE and node.args[1].op == "neg":
            found[node] = found[node.args[1].args[0]]
    return found[root]


def check_test(test: Expr, states: Collection[str], if_none: str) -> None:
    """`if_none` is the message for what is no test."""
    if not compared(test):
        raise SweepError(if_none)
    moving = ex.depending_on([test], {"t", *states})
    for node in ex.walk([test]):
        sides = [arg for arg in node.args if arg in moving and not compared(arg) and arg.op not in STEPS]
        if node.op == "eq" and sides and ex.number(0) not in node.args:
            raise SweepError("'==' holds for an instant only, which no solver meets. Use >= or <=.")


def flows(root: Expr, names: Collection[str]) -> bool:
    """Whether it changes other than by jumps, as these names do."""
    flowing: set[Expr] = set()
    for node in ex.walk([root]):
        values = node.args[1:] if node.op == "where" else () if node.op in STEPS else node.args
        if node.op == "name" and node.value in names or not flowing.isdisjoint(values):
            flowing.add(node)
    return root in flowing
