"""Rates as sums of products, in a form that does not depend on how they were typed.

Products are multiplied out, equal parts become one factor however they are spelled, quotients are cancelled
where that leaves fewer terms, and a switch on the infected takes the side that holds while they are few.
"""

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE
from sweep_engine.expressions.arithmetic import evaluate, evaluate_all
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import NOT_SMOOTH, STEPS

Key = frozenset[tuple[Expr, int]]

_MAX_TERMS = 5000
_MAX_POWER = 4  # a higher one is left whole
_PROBES = 24
_DIGITS = 11  # to which two spellings of one part agree


class Term(NamedTuple):
    number: float
    factors: tuple[tuple[Expr, int], ...]  # with their powers, in the order written, alike in every process

    @property
    def key(self) -> Key:
        return frozenset(self.factors)

    def times(self, other: "Term") -> "Term":
        powers = dict(self.factors)
        for factor, power in other.factors:
            powers[factor] = powers.get(factor, 0) + power
        return Term(self.number * other.number, tuple(item for item in powers.items() if item[1]))

    def inverse(self) -> "Term":
        return Term(1 / self.number, tuple((factor, -power) for factor, power in self.factors))

    def holds(self, other: "Term") -> bool:
        """Whether it is the other times something, so that it can be a share of it."""
        powers = dict(self.factors)
        return all(powers.get(factor, 0) / power >= 1 for factor, power in other.factors)


def _factor(node: Expr, power: int = 1) -> Term:
    return Term(1.0, ((node, power),))


def as_expression(terms: Iterable[Term]) -> Expr:
    parts = []
    for number, factors in terms:
        raised = [(x if abs(k) == 1 else Expr("pow", [x, ex.number(abs(k))]), k) for x, k in factors]
        coefficient = [] if abs(number) == 1 else [ex.number(abs(number))]
        above = coefficient + [x for x, k in raised if k > 0]
        product = ex.product([*above, *(Expr("inv", [x]) for x, k in raised if k < 0)])
        parts.append(product if number > 0 else Expr("neg", [product]))
    return ex.total(parts)


class Expansion:
    """Expands expressions of one model, so that their factors can be compared."""

    def __init__(self, roots: Sequence[Expr], states: Collection[str], infected: Collection[str]) -> None:
        self.infected = set(infected)
        names = sorted({*ex.names_in(roots), *states})
        random = np.random.default_rng(0)
        self.anywhere = {name: random.uniform(0.15, 0.9, _PROBES) for name in names}
        self.few_infected = {
            **self.anywhere,
            **{x: TOLERANCE.few_infected * self.anywhere[x] for x in infected},
        }
        self._alone = {(ex.name(state), 1) for state in infected}
        self._known: dict[Expr, list[Term]] = {}
        self._spellings: dict[object, Expr] = {}
        self._divisors: dict[Expr, list[Term]] = {}  # each sum that divides, with its terms

    def terms(self, root: Expr) -> list[Term]:
        new = [node for node in ex.walk([root]) if node not in self._known]
        if any(node.op in NOT_SMOOTH for node in new):
            self._values = evaluate_all([root], self.few_infected)
            self._sick = ex.depending_on([root], self.infected)
        for node in new:
            self._known[node] = self._expanded(node)
        return self._with_pairs_joined(self._cancelled(self._known[root]))

    def collected(self, terms: Iterable[Term]) -> list[Term]:
        """Like terms are added. But in 2 I (1 - I) - I only their signs tell infection from recovery."""
        sums: dict[object, Term] = {}
        for term in terms:
            alone = len(term.factors) == 1 and term.factors[0] in self._alone
            key = term.key, alone and term.number > 0
            before = sums.get(key, term._replace(number=0.0))
            number = before.number + term.number
            sums[key] = before._replace(
                number=number if abs(number) > TOLERANCE.cancelled * abs(term.number) else 0.0
            )
        return [term for term in sums.values() if term.number]

    def _product(self, a: Sequence[Term], b: Sequence[Term]) -> list[Term]:
        return self.collected(x.times(y) for x, y in itertools.product(a, b))

    def _whole(self, node: Expr) -> list[Term]:
        """The node as one factor. A smooth one is known by its values."""
        if node.args and not any(part.op in NOT_SMOOTH for part in ex.walk([node])):
            values = np.broadcast_to(evaluate([node], self.anywhere)[0], _PROBES)
            if np.isfinite(values).all() and np.ptp(values) > TOLERANCE.few_infected * abs(values).max():
                node = self._spellings.setdefault(tuple(f"{x:.{_DIGITS}g}" for x in values[:2]), node)
        return [_factor(node)]

    def _expanded(self, node: Expr) -> list[Term]:
        op = node.op
        args = [self._known[arg] for arg in node.args]
        if op == "number":
            return self.collected([Term(node.value, ())])
        if op == "neg":
            return [term._replace(number=-term.number) for term in args[0]]
        if op == "add":
            return self.collected(term for terms in args for term in terms)
        if op == "inv":
            return self._reciprocal(node.args[0])
        if op == "mul":
            terms = [Term(1.0, ())]
            for arg, more in zip(node.args, args):
                terms = self._product(
                    terms, self._whole(arg) if len(terms) * len(more) > _MAX_TERMS else more
                )
            return terms
        if op == "pow" and (power := _small_power(node)) and len(args[0]) ** abs(power) <= _MAX_TERMS:
            base = args[0] if power > 0 else self._reciprocal(node.args[0])
            terms = base
            for _ in range(abs(power) - 1):
                terms = self._product(terms, base)
            return terms
        if op == "exp" and np.all(evaluate(node.args, self.anywhere)[0] > 0):
            return [self._whole(Expr("exp", [Expr("neg", node.args)]))[0].inverse()]
        if op in NOT_SMOOTH and node in self._sick:
            return self._side_of(node, args)
        return self._whole(node)

    def _side_of(self, node: Expr, args: list[list[Term]]) -> list[Term]:
        """A switch on the infected, as it stands while they are few."""
        value = np.broadcast_to(self._values[node], _PROBES)
        if node.op in STEPS:
            return self.collected([Term(float(value[0]), ())]) if np.ptp(value) == 0 else self._whole(node)
        if node.op == "where":
            test = (
                self._known[node.args[0]] if node.args[0].op in STEPS else self._whole(ex.truth(node.args[0]))
            )
            otherwise = self.collected([Term(1.0, ()), *(x._replace(number=-x.number) for x in test)])
            return self.collected([*self._product(test, args[1]), *self._product(otherwise, args[2])])
        for sign, (arg, terms) in itertools.product((1.0, -1.0), zip(node.args, args)):
            if (value == sign * self._values[arg]).all():
                return self._product([Term(sign, ())], terms)
        return self._whole(node)

    def _reciprocal(self, node: Expr) -> list[Term]:
        if node.op in ("mul", "inv") or node.op == "pow" and _small_power(node):
            parts = [(node.args[0], -1)] if node.op == "inv" else [(x, 1) for x in node.args]
            parts = [(node.args[0], _small_power(node))] if node.op == "pow" else parts
            terms = [Term(1.0, ())]
            for part, power in parts:
                for _ in range(abs(power)):
                    terms = self._product(terms, self._reciprocal(part) if power > 0 else self._known[part])
            return terms
        terms = self._cancelled(self._known[node])
        if len(terms) < 2:
            return [terms[0].inverse() if terms else _factor(node, -1)]
        # What all terms share comes out, so that 1 + C/K and K + C are one divisor.
        factors = dict.fromkeys(x for term in terms for x, _ in term.factors)
        lowest = [(x, min(dict(term.factors).get(x, 0) for term in terms)) for x in factors]
        size = min(abs(term.number) for term in terms) * (1 if any(x.number > 0 for x in terms) else -1)
        content = Term(size, tuple(item for item in lowest if item[1]))
        rest = [term.times(content.inverse()) for term in terms]
        spelling = frozenset((term.key, f"{term.number:.{_DIGITS}g}") for term in rest)
        divisor = self._spellings.setdefault(
            spelling, node if content == Term(1.0, ()) else as_expression(rest)
        )
        self._divisors[divisor] = rest
        return self._without_divisors_above(content.inverse().times(_factor(divisor, -1)))

    def _without_divisors_above(self, term: Term) -> list[Term]:
        terms = [
            Term(term.number, tuple((x, k) for x, k in term.factors if k < 0 or x not in self._divisors))
        ]
        for factor, power in term.factors:
            for _ in range(power if factor in self._divisors else 0):
                terms = self._product(terms, self._divisors[factor])
        return terms

    def _shorter(self, terms: list[Term]) -> list[Term] | None:
        """With one use of (a + b)/(a + b) = 1, if any leaves fewer terms."""
        keys = {term.key for term in terms}
        for term in terms:
            for divisor in (x for x, power in term.factors if power < 0 and x in self._divisors):
                parts = self._divisors[divisor]
                for part in filter(term.holds, parts):
                    rest = term.times(part.inverse())
                    zero = [*(rest.times(x) for x in parts), rest.times(Term(-1.0, ((divisor, 1),)))]
                    if 2 * sum(x.key in keys for x in zero) > len(zero):
                        other = self.collected([*terms, *(x._replace(number=-x.number) for x in zero)])
                        if len(other) < len(terms):
                            return other
        return None

    def _cancelled(self, terms: list[Term]) -> list[Term]:
        while (shorter := self._shorter(terms)) is not None:
            terms = shorter
        return terms

    def _with_pairs_joined(self, terms: list[Term]) -> list[Term]:
        """S - S exp(-b I) becomes S (1 - exp(-b I)), since only the two together vanish with the infected."""
        by_key = {term.key: term for term in terms}
        for term in list(terms):
            for item in term.factors:
                curve, power = item
                other = by_key.get(term.key - {item})
                if not (curve.args and power == 1 and other and other.number == -term.number):
                    continue
                if other in terms and term in terms and self._is_one_without_infection(curve):
                    difference = self._whole(ex.total([ONE, Expr("neg", [curve])]))[0]
                    terms = [other.times(difference) if x is other else x for x in terms if x is not term]
        return terms

    def _is_one_without_infection(self, node: Expr) -> bool:
        healthy = {**self.anywhere, **dict.fromkeys(self.infected, 0.0)}
        return not self.infected.isdisjoint(ex.names_in([node])) and bool(
            np.all(evaluate([node], healthy)[0] == 1)
        )


def _small_power(node: Expr) -> int:
    """The whole exponent of a power that is multiplied out; else 0."""
    exponent = node.args[1]
    sign = -1 if exponent.op == "neg" else 1
    exponent = exponent.args[0] if exponent.op == "neg" else exponent
    return (
        sign * int(exponent.value)
        if exponent.op == "number" and exponent.value in range(1, _MAX_POWER + 1)
        else 0
    )
