"""Derivatives in time, for rateOf and for the dilution of a compartment that changes size."""

from collections.abc import Collection, Mapping, Sequence

from sweep_engine.equations.functions import formula
from sweep_engine.equations.statements import resolve
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import ARITHMETIC, OPERATIONS, STEPS
from sweep_engine.readers.draft import Draft

_ZERO = ex.number(0)


def has_slope(node: Expr) -> bool:
    """Whether the node is continuous, with a derivative that can be written out."""
    if not node.args or node.op in ARITHMETIC:
        return True
    return node.op in OPERATIONS and OPERATIONS[node.op].derivative is not None


def _terms(node: Expr, slopes: Mapping[Expr, Expr]) -> list[Expr]:
    """The chain rule, with a term for each argument that changes."""
    op = node.op
    args = node.args
    changing = [(k, slopes[arg]) for k, arg in enumerate(args) if slopes[arg] is not _ZERO]
    if not changing or op in STEPS:
        return []
    if op in ("add", "neg"):
        return [slope if op == "add" else Expr("neg", [slope]) for _, slope in changing]
    if op == "inv":
        return [formula("-y/x^2", args[0], changing[0][1])]
    if op == "mul":
        return [ex.product([slope, *args[:k], *args[k + 1 :]]) for k, slope in changing]
    if op == "pow":
        return [formula(("y*x^(y - 1)*z", "x^y*log(x)*z")[k], *args, slope) for k, slope in changing]
    if op == "where":
        return [Expr("where", [args[0], slopes[args[1]], slopes[args[2]]])]
    if not (derivative := OPERATIONS[op].derivative):
        raise SweepError(f"rateOf is not supported for a quantity that is computed with {op}.")
    return [ex.product([formula(derivative, args[0]), changing[0][1]])]


def _pending(roots: Sequence[Expr], moving: Collection[str]) -> list[Expr]:
    """Each rate_of(x) as the name `x'`, by the chain rule where x is more than a name."""
    slopes: dict[Expr, Expr] = {}

    def replace(node: Expr) -> Expr:
        if node.op != "rate_of":
            return node
        for part in ex.walk(node.args):
            if part.op == "name" and part.value.endswith("'"):
                raise SweepError("rateOf is not supported for a quantity that is itself a rateOf.")
            is_moving = part.op == "name" and part.value in moving
            slopes[part] = ex.name(f"{part.value}'") if is_moving else ex.total(_terms(part, slopes))
        return slopes[node.args[0]]

    return ex.rewrite(roots, replace)


def without_rate_of(roots: Sequence[Expr], draft: Draft) -> list[Expr]:
    """The expressions with every rate_of written out. A name with no rate and no rule is constant."""
    moving = {"t", *draft.rates, *draft.moving_helpers("assignment rules")}
    roots = _pending(roots, moving)
    slopes = dict[str, Expr]()
    waiting = ex.names_in(roots)
    while waiting:
        key = waiting.pop()
        if key.endswith("'") and key not in slopes:
            name = key[:-1]
            other = Expr("rate_of", [draft.helpers[name]]) if name in draft.helpers else ex.number(1)
            slopes[key] = _pending([draft.rates.get(name, other)], moving)[0]
            waiting += ex.names_in([slopes[key]])
    return ex.substitute(roots, resolve(slopes, "rates"))
