"""The flows between compartments, read from the terms of the rates: new infections, and transfers."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

# A term's factors with their powers, in the order written, so that sums are formed alike in every process.
Factors = tuple[tuple[Expr, int], ...]
Key = frozenset[tuple[Expr, int]]
Terms = dict[Key, tuple[float, Factors]]

_MAX_TERMS = 5000


def _collected(terms: Iterable[tuple[float, Factors]]) -> Terms:
    out: Terms = {}
    for number, factors in terms:
        before, factors = out.get(key := frozenset(factors), (0.0, factors))
        out[key] = (
            before + number if abs(before + number) > TOLERANCE.cancelled * abs(number) else 0.0,
            factors,
        )
    return {key: term for key, term in out.items() if term[0]}


def _times(a: tuple[float, Factors], b: tuple[float, Factors]) -> tuple[float, Factors]:
    powers = Counter(dict(a[1]))
    powers.update(dict(b[1]))
    return a[0] * b[0], tuple((factor, power) for factor, power in powers.items() if power)


def _atom(node: Expr, power: int = 1) -> Terms:
    return _collected([(1.0, ((node, power),))])


def _is_complement(terms: Terms, moving: Collection[Expr]) -> bool:
    """Whether a sum is a share that is left over, such as 1 - p or n - I, and so not a gain and a loss."""
    fixed = [number for number, factors in terms.values() if not any(x in moving for x, _ in factors)]
    losing = any(number < 0 for number, _ in terms.values())
    if len(fixed) == len(terms):
        return losing and terms.get(frozenset(), (0,))[0] > 0
    return losing and bool(fixed) and min(fixed) > 0


def expand(roots: Sequence[Expr], states: Collection[str], *, complements: bool) -> list[Terms]:
    """Each root as a sum of products. With `complements`, a factor such as (n - I) is left whole."""
    moving = ex.depending_on(roots, states)
    known = dict[Expr, Terms]()
    for node in ex.walk(roots):
        if node.op == "number":
            known[node] = _collected([(node.value, ())])
        elif node.op == "neg":
            known[node] = _collected((-number, factors) for number, factors in known[node.args[0]].values())
        elif node.op == "add":
            known[node] = _collected(term for arg in node.args for term in known[arg].values())
        elif node.op == "inv" and len(known[node.args[0]]) == 1:
            ((number, factors),) = known[node.args[0]].values()
            known[node] = _collected([(1 / number, tuple((x, -power) for x, power in factors))])
        elif node.op == "mul":
            terms = _collected([(1.0, ())])
            for arg in node.args:
                whole = complements and _is_complement(known[arg], moving)
                whole = whole or len(terms) * len(known[arg]) > _MAX_TERMS
                pairs = itertools.product(terms.values(), (_atom(arg) if whole else known[arg]).values())
                terms = _collected(itertools.starmap(_times, pairs))
            known[node] = terms
        else:
            known[node] = _atom(node.args[0], -1) if node.op == "inv" else _atom(node)
    return [known[root] for root in roots]


def _as_expression(terms: Iterable[tuple[float, Factors]]) -> Expr:
    parts = []
    for number, factors in terms:
        raised = [(x if abs(k) == 1 else Expr("pow", [x, ex.number(abs(k))]), k) for x, k in factors]
        coefficient = [] if abs(number) == 1 else [ex.number(abs(number))]
        above = coefficient + [x for x, k in raised if k > 0]
        product = ex.product([*above, *(Expr("inv", [x]) for x, k in raised if k < 0)])
        parts.append(product if number > 0 else Expr("neg", [product]))
    return ex.total(parts)


class _Reading:
    """The terms of a model's rates, and what each says about infection."""

    def __init__(self, rates: Mapping[str, Expr], infected: Collection[str]) -> None:
        self.rows = dict(zip(rates, expand(list(rates.values()), rates, complements=True)))
        self.infected = infected
        self.states_in = functools.cache(lambda node: frozenset(ex.names_in([node])).intersection(rates))
        self.losers: dict[Key, set[str]] = defaultdict(set)
        for state, terms in self.rows.items():
            for key in (key for key, (number, _) in terms.items() if number < 0):
                self.losers[key].add(state)

    def state_part(self, key: Key) -> Key:
        return frozenset(item for item in key if self.states_in(item[0]))

    def infectious(self, key: Key) -> bool:
        return any(power > 0 and not self.states_in(x).isdisjoint(self.infected) for x, power in key)

    def is_contact(self, key: Key) -> bool:
        """A meeting of the infected with the uninfected, and no mere move between infected states."""
        if not self.infectious(key) or self.losers[key] and self.losers[key].issubset(self.infected):
            return False
        above = [x for x, power in key if power > 0 and self.states_in(x)]
        return bool(self.losers[key]) or any(
            x.op == "add" or not self.states_in(x).issubset(self.infected) for x in above
        )

    def is_unmatched(self, key: Key, state: str) -> bool:
        """A gain from the infected that no other infected state pays for."""
        return self.infectious(key) and not any(
            loss <= key and any(other != state and other in self.infected for other in losers)
            for loss, losers in self.losers.items()
        )

    def with_reductions(self, state: str, gains: list[Key]) -> Expr:
        """The gains, less terms such as -u*beta*S*I that only scale one of them down."""
        return _as_expression(
            term
            for key, term in self.rows[state].items()
            if key in gains
            or term[0] < 0
            and any(gain < key and self.state_part(gain) == self.state_part(key) for gain in gains)
        )


def infer_new_infections(rates: Mapping[str, Expr], infected: Sequence[str]) -> list[Expr]:
    """The contact terms of each infected state; in a model without any, the gains that are no transfers."""
    reading = _Reading(rates, infected)
    gains = {state: [key for key, term in reading.rows[state].items() if term[0] > 0] for state in infected}
    chosen = {state: [key for key in keys if reading.is_contact(key)] for state, keys in gains.items()}
    if not any(chosen.values()):
        chosen = {s: [key for key in keys if reading.is_unmatched(key, s)] for s, keys in gains.items()}
    if not any(chosen.values()):
        raise SweepError(
            f"no term in the equations of {', '.join(infected)} looks like a new infection. Check that every "
            "infected state is listed, latent ones too, or give the terms under [new_infections]."
        )
    return [reading.with_reductions(state, chosen[state]) for state in infected]


def infectable(new_infections: Sequence[Expr], states: Collection[str]) -> set[str]:
    """The states that multiply a new-infection term."""
    rows = expand(new_infections, states, complements=True)
    above = [x for terms in rows for key in terms for x, power in key if power > 0]
    direct = {x.value for x in above if x.op == "name"}
    inside = {name for x in above if x.op != "add" for name in ex.names_in([x])}
    return (direct | inside) & set(states)


def transfers(
    rates: Mapping[str, Expr], infected: Collection[str], idle: Collection[str]
) -> list[tuple[str, str]]:
    """Pairs (from, to) where one state gains the very term that another loses.

    `idle` states, which no rate reads, come last: one that repeats another's gain only counts it.
    """
    sides: dict[Key, dict[str, float]] = defaultdict(dict)
    for state, terms in zip(rates, expand(list(rates.values()), rates, complements=False)):
        for key, (number, _) in terms.items():
            sides[key][state] = number
    pairs = []
    for numbers in sides.values():
        losers = [state for state, number in numbers.items() if number < 0]
        losers = [state for state in losers if state not in infected] or losers
        left = -sum(numbers[state] for state in losers) * (1 + TOLERANCE.flow_slack)
        for state in sorted(numbers, key=lambda state: state in idle):
            if 0 < numbers[state] <= left:
                left -= numbers[state]
                pairs += [(loser, state) for loser in losers]
    return pairs
