"""What can be read from the expression graph of a rate: its zeros, its degree and the size of its terms."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import ARITHMETIC, FUNCTIONS, ODD_FUNCTIONS

ZERO = ex.number(0)
ONE = ex.number(1)


def _folded(node: Expr) -> Expr:
    op = node.op
    args = node.args
    if op == "add":
        return ex.total(arg for arg in args if arg is not ZERO)
    if op == "mul":
        return ZERO if ZERO in args else ex.product(arg for arg in args if arg is not ONE)
    if op == "where" and (args[1] is args[2] or args[0] is ZERO):
        return args[2]
    if op in ("min", "max") and len(set(args)) == 1:
        return args[0]
    if op == "pow" and args[1] is ZERO or op in ("exp", "cos", "cosh") and args[0] is ZERO:
        return ONE
    if op in ("neg", "sqrt", "abs", *ODD_FUNCTIONS) and args[0] is ZERO:
        return ZERO
    if op == "pow" and args[0] is ZERO and args[1].op != "neg":
        return ZERO
    return node


def fold(roots: Iterable[Expr], by_name: Mapping[str, Expr]) -> list[Expr]:
    """Substitutes, and drops the terms that a zero removes."""
    return ex.rewrite(roots, lambda x: by_name.get(x.value, x) if x.op == "name" else _folded(x))


def is_affine(roots: Sequence[Expr], states: Collection[str]) -> bool:
    moving = ex.depending_on(roots, states)
    return all(
        node.op in ("name", "add", "neg") or node.op == "mul" and sum(x in moving for x in node.args) == 1
        for node in moving
    )


def coefficients(roots: Sequence[Expr], states: Collection[str]) -> list[Expr]:
    """The largest parts that hold no state."""
    moving = ex.depending_on(roots, states)
    parts = [*roots, *(arg for node in ex.walk(roots) if node in moving for arg in node.args)]
    return list(dict.fromkeys(x.args[0] if x.op == "inv" else x for x in parts if x not in moving))


def _magnitude(node: Expr, known: Mapping[Expr, Expr]) -> Expr:
    op = node.op
    size = Expr("abs", [node])
    sizes = [known[arg] for arg in node.args]
    if op == "add" and node.args[-1].op == "neg" and node.args[-1].args[0].op == "lookup":
        return size  # the time since a knot of a series is one quantity, however late in the run
    if op in ("add", "mul"):
        return Expr(op, sizes)
    if op in ("neg", "abs"):
        return sizes[0]
    if op == "where":
        return Expr(op, [node.args[0], *sizes[1:]])
    if op == "pow" and node.args[1].op == "number":
        return Expr(op, [sizes[0], node.args[1]])
    if op in ("min", "max"):
        size = sizes[0]
        for arg, other in zip(node.args[1:], sizes[1:]):
            size = Expr("where", [Expr("eq", [node, arg]), other, size])
        return size
    if op in ODD_FUNCTIONS:
        return ex.total([size, Expr("min", [sizes[0], ONE])])
    return ex.total([size, ONE]) if op in FUNCTIONS and FUNCTIONS[op].other_zeros else size


def magnitudes(roots: Sequence[Expr], states: Collection[str]) -> list[Expr]:
    """Gains plus losses: the sum of the absolute values of the terms, were the products multiplied out."""
    moving = ex.depending_on(roots, states)
    known = dict[Expr, Expr]()
    for node in ex.walk(roots):
        if node.op == "inv":
            known[node] = Expr("inv", [Expr("abs", node.args)])
        else:
            known[node] = _magnitude(node, known) if node in moving else Expr("abs", [node])
    return [known[root] for root in roots]


def is_rational(roots: Sequence[Expr], states: Collection[str]) -> bool:
    return all(x.op == "name" or x.op in ARITHMETIC for x in ex.depending_on(roots, states))


def has_remainder(roots: Sequence[Expr], states: Collection[str], inside: Collection[str]) -> bool:
    """Whether these operations take a sum such as 1 - x - y, which subtracts and holds several states."""
    parts = {arg for node in ex.walk(roots) if node.op in inside for arg in node.args if arg.op == "add"}
    return any(
        any(term.op == "neg" for term in part.args) and len(set(ex.names_in([part])) & set(states)) > 1
        for part in parts
    )
