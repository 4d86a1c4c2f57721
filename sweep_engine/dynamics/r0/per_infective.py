"""F and V as formulas in the present states and time: the flows of the infected, per individual.

A term such as b S I/N is its coefficient b S/N times I, with N as it is now. Without disease these are the F
and V of R0. With it, the infected change at exactly (F - V) times themselves, but for any imports.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.r0.disease_free import Infection
from sweep_engine.dynamics.r0.flows import infer_new_infections
from sweep_engine.dynamics.r0.origins import Reading
from sweep_engine.dynamics.r0.products import Term, as_expression
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.cancellation import exact_near_zero
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import NOT_SMOOTH, STEPS
from sweep_engine.expressions.parser import parse
from sweep_engine.model import Model
from sweep_engine.system import features

TRACE = ex.number(1e-100)  # of infection, which is added where a flow is divided by the infected
_PROBES = 24
_LARGER_ROOT = parse("(a + d)/2 + sqrt(((a - d)/2)^2 + abs(b*c))")  # of [[a, b], [c, d]]

Matrix = dict[tuple[str, str], Expr]  # its entries that are not 0, by the states of their row and column


class Matrices(NamedTuple):
    F: Matrix
    V: Matrix


def _over(a: Expr, b: Expr) -> Expr:
    return ex.product([a, Expr("inv", [b])])


def _with_traces(node: Expr, infected: Iterable[str]) -> Expr:
    return ex.substitute(exact_near_zero([node]), {x: ex.total([ex.name(x), TRACE]) for x in infected})[0]


def _per_infective(flow: Expr, infected: Sequence[str]) -> dict[str, Expr]:
    """For a flow that vanishes with the infected, as 1 - exp(-b I) does: its coefficient for each of them.

    Several share it as they would cause it alone.
    """
    sources = [x for x in infected if x in ex.names_in([flow])]
    alone = {x: fold([flow], {other: ZERO for other in sources if other != x})[0] for x in sources}
    if len(sources) > 1 and (causes := {x: part for x, part in alone.items() if part is not ZERO}):
        total = ex.total(causes.values())
        share = Expr("where", [total, _over(flow, total), ZERO])
        parts = {x: ex.product([share, part]) for x, part in causes.items()}
    else:
        parts = {sources[0]: flow}
    return {x: _with_traces(_over(part, ex.name(x)), sources) for x, part in parts.items()}


class _Coefficients:
    """Names each switch on the infected and each series, so that reading the flows leaves it whole."""

    def __init__(self, infected: Sequence[str]) -> None:
        self.infected = infected
        self.formulas: dict[str, Expr] = {}

    def _named(self, formula: Expr) -> Expr:
        known = next(
            (name for name, x in self.formulas.items() if x is formula), f"coefficient {len(self.formulas)}"
        )
        self.formulas[known] = formula
        return ex.name(known)

    def _vanishes(self, node: Expr) -> bool:
        random = np.random.default_rng(0)
        values = {name: random.uniform(0.15, 0.9, _PROBES) for name in ex.names_in([node])}
        return node.op not in STEPS and not np.any(
            evaluate([node], values | dict.fromkeys(self.infected, 0.0))[0]
        )

    def hidden(self, roots: Sequence[Expr]) -> list[Expr]:
        sick = ex.depending_on(roots, self.infected)
        new: dict[Expr, Expr] = {}
        for node in ex.walk(roots):
            if node in sick and node.op in NOT_SMOOTH and self._vanishes(node):
                parts = _per_infective(node, self.infected).items()
                new[node] = ex.total(ex.product([self._named(x), ex.name(state)]) for state, x in parts)
            elif node in sick and node.op in NOT_SMOOTH or node.op == "series":
                new[node] = self._named(_with_traces(node, self.infected))
            else:
                new[node] = Expr(node.op, [new[arg] for arg in node.args], node.value)
        return [new[root] for root in roots]


class _Flows:
    def __init__(self, reading: Reading, infected: Sequence[str]) -> None:
        self.reading = reading
        self.infected = infected

    def _carrier(self, state: str, term: Term, is_new: bool) -> Expr | None:
        """The factor by which the term is proportional to the infected.

        Where several are, as in b E I, a new infection is owed to another state than it enters, and a
        transfer to the state that it leaves.
        """
        reading = self.reading
        factors = [x for x, power in term.factors if power > 0 and reading.needs_factor(x) & reading.infected]

        def loses(factor: Expr) -> bool:
            rows = (reading.rows[x] for x in reading.needs_factor(factor) & reading.infected)
            return any(other.key == term.key and other.number < 0 for row in rows for other in row)

        if is_new:
            return min(factors, key=lambda x: state in reading.needs_factor(x), default=None)
        return max(factors, key=loses, default=None)

    def row(self, state: str, terms: Iterable[Term], is_new: bool) -> Matrix:
        parts: dict[str, list[Expr]] = defaultdict(list)
        for term in terms:
            if carrier := self._carrier(state, term, is_new):
                rest = as_expression([term.times(Term(1.0, ((carrier, -1),)))])
                if carrier.op == "name":
                    parts[carrier.value].append(rest)
                    continue
                for source, coefficient in _per_infective(carrier, self.infected).items():
                    parts[source].append(ex.product([rest, coefficient]))
        return {(state, source): ex.total(x) for source, x in parts.items()}


def _negated(terms: Iterable[Term]) -> list[Term]:
    return [term._replace(number=-term.number) for term in terms]


@functools.lru_cache(maxsize=32)
def _matrices(
    rates: tuple[tuple[str, Expr], ...], infected: tuple[str, ...], given: tuple[Expr, ...]
) -> Matrices:
    coefficients = _Coefficients(infected)
    hidden = coefficients.hidden([*dict(rates).values(), *given])
    plain = dict(zip(dict(rates), hidden))
    new = hidden[len(rates) :] or infer_new_infections(plain, infected).terms
    reading = Reading(plain, infected, new)
    flows = _Flows(reading, infected)
    found = Matrices(F={}, V={})
    for state, gain in zip(infected, new):
        gains = reading.expansion.terms(gain)
        found.F.update(flows.row(state, gains, True))
        found.V.update(
            flows.row(state, reading.expansion.collected([*gains, *_negated(reading.rows[state])]), False)
        )
    return Matrices(*(dict(zip(x, ex.substitute(x.values(), coefficients.formulas))) for x in found))


def matrices(model: Model, infection: Infection) -> Matrices:
    given = () if infection.inferred else infection.terms or ()
    return _matrices(tuple(zip(model.states, model.rates)), infection.infected, given)


def _next_generation(found: Matrices, infected: Sequence[str]) -> Mapping[tuple[str, str], Expr]:
    """F V^-1, by operations on columns that make V diagonal."""
    F = dict(found.F)
    V = dict(found.V)
    for pivot in infected:
        for other in [x for x in infected if x != pivot and (pivot, x) in V]:
            factor = _over(V.pop((pivot, other)), V.get((pivot, pivot), ZERO))
            for matrix in (F, V):
                for row in [x for x in infected if (x, pivot) in matrix and (matrix is F or x != pivot)]:
                    change = Expr("neg", [ex.product([factor, matrix[row, pivot]])])
                    matrix[row, other] = (
                        ex.total([matrix[row, other], change]) if (row, other) in matrix else change
                    )
    return {(row, column): _over(x, V.get((column, column), ZERO)) for (row, column), x in F.items()}


def effective_number(model: Model, infection: Infection) -> Expr:
    """Rt, the spectral radius of F V^-1. Only the states that new infections enter have a row in it."""
    features.RT.require(model.system)
    found = matrices(model, infection)
    K = _next_generation(found, infection.infected)
    entered = [state for state in infection.infected if any(row == state for row, _ in found.F)]
    entries = [K.get((row, column), ZERO) for row in entered for column in entered]
    if len(entered) < 2:
        return ex.total(entries)
    if len(entered) == 2:
        return fold([_LARGER_ROOT], dict(zip("abcd", entries)))[0]
    return Expr("radius", [x if x is ZERO else Expr("abs", [x]) for x in entries])
