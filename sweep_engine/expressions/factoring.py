"""The same equations in fewer operations, for the solvers' inner loops. Only rounding changes.

A term becomes a coefficient, which is computed once for the whole solve, times a product of what moves.
Terms that flow between the same equations are added once, and common factors come out of each sum.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

_MOST_TERMS = 64  # in a sum that is searched for common factors


class _Term(NamedTuple):
    fixed: tuple[Expr, ...]
    moving: tuple[Expr, ...]


Signed = tuple[int, _Term]


def _product(factors: Sequence[Expr]) -> Expr:
    """Divisors go last, so that terms can share a numerator."""
    return ex.product(sorted(factors, key=lambda x: x.op == "inv"))


def _written(term: _Term) -> Expr:
    parts = [_product(factors) for factors in term if factors]
    return ex.product(parts)


def _total(terms: Sequence[Signed]) -> Expr:
    """The sum, with the factor that most terms share taken out, again and again."""
    parts = []
    rest = list(terms)
    while 1 < len(rest) <= _MOST_TERMS:
        counts = Counter(x for _, term in rest for x in dict.fromkeys(term.moving))
        if not counts or (common := counts.most_common(1)[0])[1] < 2:
            break
        inside = []
        for sign, term in (x for x in rest if common[0] in x[1].moving):
            place = term.moving.index(common[0])
            inside.append((sign, term._replace(moving=term.moving[:place] + term.moving[place + 1 :])))
        rest = [x for x in rest if common[0] not in x[1].moving]
        parts.append(Expr("mul", [_total(inside), common[0]]))
    rest.sort(key=lambda x: (bool(x[1].moving), x[0] < 0))  # fixed terms first: their sum is fixed too
    return ex.total([*(_written(x) if sign > 0 else Expr("neg", [_written(x)]) for sign, x in rest), *parts])


class _Rewriter:
    def __init__(self, roots: Sequence[Expr], names: Collection[str]) -> None:
        nodes = list(ex.walk(roots))
        self.moving = ex.depending_on(roots, names)
        self.new = dict[Expr, Expr]()
        self.rank = {node: k for k, node in enumerate(nodes)}
        self.uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        for node in nodes:
            if node in self.moving and node.op == "mul":
                self.new[node] = _written(self._factors(node))
            else:
                self.new[node] = Expr(node.op, [self.new[arg] for arg in node.args], node.value)

    def _factors(self, product: Expr) -> _Term:
        factors = sorted(product.args, key=self.rank.__getitem__)
        return _Term(*(tuple(self.new[x] for x in factors if (x in self.moving) == side) for side in (0, 1)))

    def terms(self, root: Expr) -> list[Signed]:
        """A sum that is used elsewhere stays whole."""
        found = []
        stack = [(1, root)]
        while stack:
            sign, node = stack.pop()
            if node not in self.moving:
                found.append((sign, _Term((self.new[node],), ())))
            elif node.op == "neg" or node.op == "add" and (node is root or self.uses[node] == 1):
                stack += [(-sign if node.op == "neg" else sign, arg) for arg in reversed(node.args)]
            else:
                found.append(
                    (sign, self._factors(node) if node.op == "mul" else _Term((), (self.new[node],)))
                )
        return found


@functools.lru_cache(maxsize=64)
def factored(rates: tuple[Expr, ...], moving: tuple[str, ...]) -> tuple[Expr, ...]:
    """`moving` names the states and time."""
    rewriter = _Rewriter(rates, set(moving))
    sums = [rewriter.terms(rate) for rate in rates]
    places: dict[_Term, list[tuple[int, int]]] = defaultdict(list)
    for row, terms in enumerate(sums):
        for sign, term in terms:
            places[term].append((row, sign))
    flows: dict[tuple[tuple[int, int], ...], list[Signed]] = defaultdict(list)
    own: list[list[Signed]] = [[] for _ in rates]
    for term, where in places.items():
        if len(where) > 1 and len(term.moving) > 1:
            flows[tuple((row, sign * where[0][1]) for row, sign in where)].append((where[0][1], term))
        else:
            for row, sign in where:
                own[row].append((sign, term))
    for pattern, terms in flows.items():
        turn = -1 if all(sign < 0 for sign, _ in terms) else 1
        flow = _Term((), (_total([(turn * sign, term) for sign, term in terms]),))
        for row, sign in pattern:
            own[row].append((turn * sign, flow))
    return tuple(map(_total, own))
