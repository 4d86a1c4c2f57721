"""Where a difference can cancel, so that rounding leaves a small value with few right digits or none."""

from collections.abc import Collection, Iterable

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.expression import Expr

_MINUS_ONE = ex.number(-1)


def _exact_sum(terms: list[Expr]) -> Expr | None:
    for term in terms:
        subtracted = term.op == "neg"
        power = term.args[0] if subtracted else term
        one = ONE if subtracted else _MINUS_ONE
        if power.op == "exp" and one in terms:
            rest = list(terms)
            rest.remove(term)
            rest.remove(one)
            exact = Expr("expm1", power.args)
            return ex.total([Expr("neg", [exact]) if subtracted else exact, *rest])
    return None


def _exact(node: Expr) -> Expr:
    if node.op == "add":
        return _exact_sum(list(node.args)) or node
    if node.op == "log" and node.args[0].op == "add" and ONE in node.args[0].args:
        rest = list(node.args[0].args)
        rest.remove(ONE)
        return Expr("log1p", [ex.total(rest)])
    return node


def exact_near_zero(roots: Iterable[Expr]) -> list[Expr]:
    """The same values, with 1 - exp(-x) and log(1 + x) in forms that keep their digits for a tiny x."""
    return ex.rewrite(roots, _exact)


def subtracts(root: Expr, moving_names: Collection[str]) -> bool:
    """Whether a minus sign applies to something that moves, or stands beside it in a sum."""
    moving = ex.depending_on([root], moving_names)
    negated = {node for node in ex.walk([root]) if node.op == "neg"}
    for node in ex.walk([root]):
        if node.op in ("mul", "inv") and not negated.isdisjoint(node.args):
            negated.add(node)
    return any(node.op == "add" and not negated.isdisjoint(node.args) for node in moving)


def without_multiples(root: Expr, state: str) -> Expr:
    """The terms that do not have the state as a factor. Only their rounding can drown a small state."""
    kept: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [kept[arg] for arg in node.args]
        if node.op == "name" and node.value == state:
            kept[node] = ZERO
        elif node.op == "add":
            kept[node] = ex.total(arg for arg in args if arg is not ZERO)
        elif node.op in ("mul", "neg") and ZERO in args:
            kept[node] = ZERO
        elif node.op in ("mul", "neg"):
            kept[node] = Expr(node.op, args)
        elif node.op in ("pow", "sqrt") and args[0] is ZERO or node.op == "where" and {*args[1:]} == {ZERO}:
            kept[node] = ZERO
        else:
            kept[node] = node
    return kept[root]


def is_proportional(rate: Expr, state: str) -> bool:
    """Whether every term has the state itself as a factor, and not only a root of it."""
    roots = {
        x for x in ex.walk([rate]) if x.op == "sqrt" or x.op == "pow" and not _is_at_least_one(x.args[1])
    }
    return without_multiples(rate, state) is ZERO and roots.isdisjoint(ex.depending_on([rate], [state]))


def _is_at_least_one(node: Expr) -> bool:
    return node.op == "number" and node.value >= 1
