"""Multiplies a rate out into terms, and puts terms together again."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr


class Term(NamedTuple):
    sign: int
    factors: tuple[Expr, ...]

    def cancels(self, other: "Term") -> bool:
        return self.sign != other.sign and sorted(map(id, self.factors)) == sorted(map(id, other.factors))


def terms_of(node: Expr) -> list[Term]:
    """Divisors, powers and the arguments of functions stay whole."""
    if node.op == "add":
        return [term for arg in node.args for term in terms_of(arg)]
    if node.op == "neg":
        return [Term(-sign, factors) for sign, factors in terms_of(node.args[0])]
    if node.op != "mul":
        return [Term(1, () if node is ex.number(1) else (node,))]
    terms = [Term(1, ())]
    for arg in node.args:
        terms = [Term(a.sign * b.sign, a.factors + b.factors) for a, b in product(terms, terms_of(arg))]
    return terms


def without_opposites(terms: Iterable[Term]) -> list[Term]:
    kept: list[Term] = []
    for term in terms:
        if opposite := next(filter(term.cancels, kept), None):
            kept.remove(opposite)
        else:
            kept.append(term)
    return kept


def sum_of(terms: Iterable[Term]) -> Expr:
    return ex.total(
        ex.product(factors) if sign > 0 else Expr("neg", [ex.product(factors)]) for sign, factors in terms
    )
