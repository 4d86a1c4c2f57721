"""Where each gain of an infected state comes from, as read from the terms that the other states lose."""

import functools
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.r0.products import Expansion, Key, Term, as_expression
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr

_SAME_MEETING = 1.5  # the likeness of a loss with the same states at another rate: above a bare state's


class Origin(Enum):
    UNINFECTED = auto()
    INFECTED = auto()
    BOTH = auto()
    REMAINDER = auto()  # susceptibles that have no equation of their own
    NOBODY = auto()
    LESS_LOSS = auto()  # no gain, but the p in a loss of (1 - p) g I


class Gain(NamedTuple):
    state: str
    term: Term
    origin: Origin
    payers: frozenset[str]  # the uninfected states that lose it


class Reading:
    """The terms of a model's rates, and what each says about infection."""

    def __init__(
        self, rates: Mapping[str, Expr], infected: Collection[str], more: Sequence[Expr] = ()
    ) -> None:
        self.rates = rates
        self.infected = frozenset(infected)
        self.expansion = Expansion([*rates.values(), *more], rates, infected)
        self.rows = {state: self.expansion.terms(rate) for state, rate in rates.items()}
        self.states_in = functools.cache(lambda node: frozenset(ex.names_in([node])).intersection(rates))
        self.needs_factor = functools.cache(self._needs_factor)
        self.needs = functools.cache(self._needs)
        self._state_part = functools.cache(self._factors_of_states)
        self.gain = functools.cache(self._gain)
        self.losses: dict[str, list[tuple[str, Term]]] = defaultdict(list)  # by each infected state they need
        for state, terms in self.rows.items():
            gains = [x for x in terms if x.number > 0 and self.sources(x) and not self._is_bare(x)]
            for term in terms:
                lessens_a_gain = state not in self.needs(term) and any(map(term.holds, gains))
                if term.number < 0 and not lessens_a_gain and self.whole_of(state, term).number < 0:
                    for source in self.sources(term):
                        self.losses[source].append((state, term))

    def _needs_factor(self, factor: Expr) -> frozenset[str]:
        """The states that a factor vanishes with: each uninfected one by itself, or all the infected."""
        inside = self.states_in(factor)
        if factor.op == "name":
            return inside
        groups = [{state} for state in inside - self.infected] + [set(inside & self.infected)]
        anywhere = self.expansion.anywhere
        empty = [
            x
            for x in groups
            if x and not np.any(evaluate([factor], {**anywhere, **dict.fromkeys(x, 0.0)})[0])
        ]
        return frozenset().union(*empty)

    def _needs(self, term: Term) -> frozenset[str]:
        return frozenset().union(*(self.needs_factor(x) for x, power in term.factors if power > 0))

    def sources(self, term: Term) -> frozenset[str]:
        return self.needs(term) & self.infected

    def _factors_of_states(self, term: Term) -> Key:
        return frozenset(item for item in term.factors if self.states_in(item[0]))

    def _is_bare(self, term: Term) -> bool:
        """A number times one state, which every other term of that state holds."""
        return len(term.factors) == 1

    def whole_of(self, state: str, term: Term) -> Term:
        """The flow that a term only scales, as -p b S I scales b S I in (1 - p) b S I; else the term."""
        meeting = self._state_part(term)
        if sum(abs(power) for _, power in meeting) < 2:
            return term
        held = (x for x in self.rows[state] if self._state_part(x) == meeting and term.holds(x))
        return min(held, key=lambda x: (sum(abs(power) for _, power in x.factors), x != term), default=term)

    def _payers(self, state: str, term: Term, infected: bool) -> tuple[float, frozenset[str]]:
        """The states of one kind whose loss is most like this gain, and their factors in common."""
        scores: dict[str, float] = {}
        needs = self.needs(term)
        for loser, loss in (x for source in self.sources(term) for x in self.losses[source]):
            if loser == state or (loser in self.infected) != infected:
                continue
            score = 0.0
            if loss.key == term.key and (loser in needs or not infected and not self._is_bare(term)):
                score = len(loss.factors) + 1.0
            elif loser in needs and loser in self.needs(loss) and term.holds(loss):
                score = len(loss.factors)
            elif not infected and loser in needs and self._state_part(loss) <= self._state_part(term):
                score = _SAME_MEETING * (loser in self.needs(loss))
            scores[loser] = max(score, scores.get(loser, 0.0))
        best = max(scores.values(), default=0.0)
        return best, frozenset(loser for loser, score in scores.items() if score == best > 0)

    def _filling(self, state: str, term: Term) -> list[Term]:
        """The terms that take this one back as the state fills, as -b I^2 does for b I."""
        times_state = term.times(Term(1.0, ((ex.name(state), 1),)))
        return [
            other
            for other in self.rows[state]
            if other.number * term.number < 0
            and other.holds(times_state)
            and self._state_part(other) == self._state_part(times_state)
        ] or [
            other
            for other in self.rows[state]
            if other.number * term.number < 0
            and self._state_part(other) == self._state_part(times_state)
            and self._takes_the_place_of_a_total(term, other)
        ]

    def _takes_the_place_of_a_total(self, term: Term, other: Term) -> bool:
        """As in b I (n - I): the two differ in one parameter, the total, and share another."""
        fixed = term.key - self._state_part(term)
        others = other.key - self._state_part(other)
        return bool(others) and others < fixed and len(fixed - others) == 1 or not others and len(fixed) == 1

    def _offsets_crowding(self, state: str, term: Term) -> bool:
        """As b S E does in a loss of (a - b) S E: the state itself loses by the same meeting."""
        meeting = self._state_part(term)
        losses = (x for x in self.rows[state] if x.number < 0 and not x.holds(term))
        return state in self.needs(term) and len(meeting) > 1 and meeting in map(self._state_part, losses)

    def is_crowding(self, state: str, term: Term) -> bool:
        """As -c S I is beside -c I^2: meeting its own kind has the same effect on the state."""
        alike = {x.key for x in self.rows[state] if x.number * term.number > 0}
        others = self.needs(term) - self.infected - {state}
        swaps = (Term(1.0, ((ex.name(x), -1), (ex.name(state), 1))) for x in others)
        return state in self.needs(term) and any(term.times(swap).key in alike for swap in swaps)

    def moves_on(self, term: Term) -> bool:
        """Whether it is a share of a loss that its source alone has, as failed treatment is.

        Births can equal a loss too, but that one is the death rate, which other states share.
        """

        def rates_of_loss(state: str) -> list[Term]:
            per_head = Term(1.0, ((ex.name(state), -1),))
            return [x.times(per_head) for x in self.rows[state] if x.number < 0 and not self._is_bare(x)]

        for source in self.sources(term):
            shared = {x.key for state in self.rows if state != source for x in rates_of_loss(state)}
            if any(term.holds(x) and x.key not in shared for x in rates_of_loss(source)):
                return True
        return False

    def _gain(self, state: str, term: Term) -> Gain:
        by_infected, losers = self._payers(state, term, infected=True)
        by_uninfected, payers = self._payers(state, term, infected=False)
        filling = self._filling(state, term)
        also_lost = any(
            other.number > 0 and x.holds(other) and self._state_part(other) == self._state_part(x)
            for loser in losers
            for other in self.rows[loser]
            for x in filling
        )
        offsets = by_uninfected <= _SAME_MEETING and not filling and self._offsets_crowding(state, term)
        if offsets or self.whole_of(state, term).number < 0:
            origin = Origin.LESS_LOSS
        elif by_uninfected > by_infected:
            origin = Origin.UNINFECTED
        elif by_uninfected == by_infected > 0:
            origin = Origin.BOTH
        elif filling and not also_lost and (by_infected <= len(term.factors) or self._is_bare(term)):
            origin = Origin.REMAINDER
        elif by_infected > 1 or by_infected and self._state_part(term) == term.key & self._bare_key(term):
            origin = Origin.INFECTED
        elif any(x.number < 0 and not self._is_bare(x) and term.holds(x) for x in self.rows[state]):
            origin = Origin.LESS_LOSS
        else:
            origin = Origin.NOBODY
        return Gain(
            state=state,
            term=term,
            origin=origin,
            payers=payers if by_uninfected >= by_infected else frozenset(),
        )

    def _bare_key(self, term: Term) -> Key:
        return frozenset((ex.name(source), 1) for source in self.sources(term))

    def with_reductions(self, state: str, chosen: Sequence[Term], gains: Sequence[Term]) -> Expr:
        """The chosen gains, less terms such as -u b S I that only scale one of them down."""

        def scales(term: Term, gain: Term) -> bool:
            if term.key == gain.key:
                return False
            if self._is_bare(gain):
                return term.holds(gain) and (
                    term in self._filling(state, gain) or bool(self._filling(state, term))
                )
            return term.holds(gain) or term in self._filling(state, gain)

        kept = []
        for term in self.rows[state]:
            scaled = [gain for gain in gains if term.number < 0 and scales(term, gain)]
            nearest = max(scaled, key=lambda gain: (len(gain.factors), gain in chosen), default=term)
            if nearest in chosen:
                kept.append(term)
        return self._as_typed(state, kept)

    def _as_typed(self, state: str, terms: Sequence[Term]) -> Expr:
        """In the words of the equation, if some of its terms add up to just these."""
        rate = self.rates[state]
        keys = {term.key for term in terms}
        parts = [(x, self.expansion.terms(x)) for x in (rate.args if rate.op == "add" else [rate])]
        typed = [(x, own) for x, own in parts if own and keys.issuperset(term.key for term in own)]
        negated = [term._replace(number=-term.number) for term in terms]
        rest = self.expansion.collected([*negated, *(term for _, own in typed for term in own)])
        return as_expression(terms) if rest else ex.total(x for x, _ in typed)
