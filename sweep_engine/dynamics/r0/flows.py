"""The flows between compartments: which gains of the infected are new infections, and who pays for each.

A gain is judged by where it comes from, and not by what multiplies it.

| The gain | Is |
|---|---|
| An uninfected state loses it, or a flow that it is a share of | A new infection |
| Another infected state loses it | A transfer |
| Both do | A new infection if the infected one is a pathogen that is taken up; else a transfer |
| Nobody loses it, but it falls to 0 as its own state fills: b I (N - I) | A new infection |
| Nobody loses it: shedding, production, infected births | A transfer |

The last is a new infection too where it needs an uninfected state, and either enters a state that new
infections enter or lies on a cycle that would have none.
"""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from sweep_engine.dynamics.r0.origins import Gain, Origin, Reading
from sweep_engine.dynamics.r0.products import Expansion, Key, Term
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr


class Inferred(NamedTuple):
    """Each tuple has a term for each infected state."""

    terms: tuple[Expr, ...]
    disputed: tuple[Expr, ...]  # infected births and a pathogen's own growth, on which papers differ
    otherwise: tuple[Expr, ...]  # the terms, with those counted the other way
    disputed_are_new: bool


@functools.lru_cache(maxsize=4)
def _read_once(rates: tuple[tuple[str, Expr], ...], infected: tuple[str, ...]) -> Reading:
    return Reading(dict(rates), infected)


def _reading(rates: Mapping[str, Expr], infected: Sequence[str], more: Sequence[Expr] = ()) -> Reading:
    """Multiplying out the rates of a large model takes seconds, so it is shared where it can be."""
    if {*rates, *ex.names_in(rates.values())}.issuperset(ex.names_in(more)):
        return _read_once(tuple(rates.items()), tuple(infected))
    return Reading(rates, infected, more)


def reached(seeds: Iterable[str], pairs: Collection[tuple[str, str]]) -> set[str]:
    found = set(seeds)
    while more := {b for a, b in pairs if a in found} - found:
        found |= more
    return found


def _new_infections(reading: Reading, gains: Sequence[Gain]) -> list[Gain]:
    def of(*origins: Origin) -> list[Gain]:
        return [gain for gain in gains if gain.origin in origins]

    def edges(some: Iterable[Gain]) -> set[tuple[str, str]]:
        return {(source, gain.state) for gain in some for source in reading.sources(gain.term)}

    new = of(Origin.UNINFECTED, Origin.REMAINDER)
    susceptible = {payer for gain in new for payer in gain.payers}
    hosts = reached((gain.state for gain in new), edges(of(Origin.INFECTED)))
    new += [x for x in of(Origin.BOTH) if x.payers & susceptible or hosts.isdisjoint(reading.sources(x.term))]
    entered = {gain.state for gain in new}
    contacts = [x for x in of(Origin.NOBODY) if reading.needs(x.term) - reading.infected]
    every = edges(gains)
    for gain in contacts:
        if gain.state in entered or entered.isdisjoint(reached([gain.state], every)):
            new.append(gain)
    unpaid = of(Origin.NOBODY)
    return new or unpaid or [x for x in of(Origin.INFECTED, Origin.LESS_LOSS) if _is_no_share(reading, x)]


def _is_no_share(reading: Reading, gain: Gain) -> bool:
    """Whether it is a gain of its own state, or holds no other infected state's loss but a bare one."""
    losses = (x for source in reading.sources(gain.term) for x in reading.losses[source])
    return not any(
        loser != gain.state and gain.term.holds(loss) and len(loss.factors) > 1 for loser, loss in losses
    )


def _disputed(reading: Reading, gains: Sequence[Gain], new: Sequence[Gain]) -> list[Gain]:
    """Gains in which the infected multiply without meeting a susceptible, beside undoubted infections."""

    losers: dict[Key, set[str]] = {}
    for state in set(reading.rows) - reading.infected:
        for term in reading.rows[state]:
            if term.number < 0:
                losers.setdefault(term.key, set()).add(state)

    def is_a_share_of_births(gain: Gain) -> bool:
        """An uninfected state gets the rest of it, as in S' = (1 - p) c I."""
        others = losers.get(gain.term.key, set()) - reading.needs(gain.term)
        return bool(others) and not reading.moves_on(gain.term)

    contacts = [x for x in new if not is_a_share_of_births(x)]
    susceptible = {payer for gain in contacts for payer in gain.payers if payer in reading.needs(gain.term)}
    entered = {gain.state for gain in new}

    def shares_a_rate(a: Gain, b: Gain) -> bool:
        return any(not reading.states_in(factor) for factor, _ in a.term.key & b.term.key)

    def is_birth(gain: Gain) -> bool:
        needs = reading.needs(gain.term)
        order = sum(k for x, k in gain.term.factors if x.op == "name" and x.value in reading.infected)
        if needs & susceptible or order != 1 or reading.whole_of(gain.state, gain.term).number < 0:
            return False
        if gain.state in entered and is_a_share_of_births(gain):
            return True
        if needs - reading.infected:
            return False
        if gain.origin is Origin.REMAINDER:  # logistic growth, shedding that saturates, or a vector's bite
            return not any(x.state == gain.state and shares_a_rate(x, gain) for x in contacts if x.payers)
        return gain.origin is Origin.NOBODY and (gain.state in needs or gain.state in entered)

    found = list(filter(is_birth, gains)) if susceptible else []
    return [gain for gain in found if gain in new] or found


def infer_new_infections(rates: Mapping[str, Expr], infected: Sequence[str]) -> Inferred:
    reading = _reading(rates, infected)
    gains = [
        reading.gain(state, term)
        for state in infected
        for term in reading.rows[state]
        if term.number > 0 and reading.sources(term)
    ]
    new = _new_infections(reading, gains)
    if not new:
        raise SweepError(
            f"no term in the equations of {', '.join(infected)} looks like a new infection. Check that every "
            "infected state is listed, latent ones too, or give the terms under [new_infections]."
        )

    def by_state(some: Collection[Gain]) -> tuple[Expr, ...]:
        return tuple(
            reading.with_reductions(
                state, [x.term for x in some if x.state == state], [x.term for x in gains if x.state == state]
            )
            for state in infected
        )

    terms = by_state(new)
    if not (disputed := _disputed(reading, gains, new)):
        return Inferred(terms=terms, disputed=(), otherwise=(), disputed_are_new=False)
    are_new = disputed[0] in new
    otherwise = by_state(set(new) ^ set(disputed))
    return Inferred(terms=terms, disputed=by_state(disputed), otherwise=otherwise, disputed_are_new=are_new)


def infectable(
    rates: Mapping[str, Expr], infected: Sequence[str], new_infections: Sequence[Expr]
) -> set[str]:
    """The states that lose the new infections; where none does, those that a term needs."""
    reading = _reading(rates, infected, new_infections)
    paying: set[str] = set()
    needed: set[str] = set()
    for state, root in zip(infected, new_infections):
        for term in reading.expansion.terms(root):
            if term.number > 0:
                payers = reading.gain(state, term).payers & reading.needs(term)
                paying |= payers
                needed |= set() if payers else reading.needs(term)
    return (paying | needed) - set(infected)


def _sides(expansion: Expansion, rates: Mapping[str, Expr]) -> dict[Key, dict[str, float]]:
    """How much of each flow each state gains."""
    sides: dict[Key, dict[str, float]] = defaultdict(dict)
    for state, rate in rates.items():
        for term in expansion.terms(rate):
            sides[term.key][state] = term.number
    return sides


def contagions(rates: Mapping[str, Expr], susceptible: Collection[str]) -> dict[str, set[str]]:
    """For each susceptible state, the states that it turns into one for one by a meeting, and those it meets.

    The first must give rise to the second. A predator gains less than its prey loses, and so is neither.
    """
    reading = Reading(rates, ())
    feeds = [
        (x, state) for state, rate in rates.items() for x in reading.states_in(rate) if x not in susceptible
    ]
    found: dict[str, set[str]] = defaultdict(set)
    for key, numbers in _sides(reading.expansion, rates).items():
        term = Term(1.0, tuple(key))
        gainers = {x for x, number in numbers.items() if number > 0 and not reading.is_crowding(x, term)}
        gained = sum(numbers[state] for state in gainers) * (1 + TOLERANCE.flow_slack)
        for state in reading.needs(term).intersection(susceptible):
            met = reading.needs(term) - {state}
            if 0 < -numbers.get(state, 0.0) <= gained and met & reached(gainers, feeds):
                found[state] |= met | gainers
    return found


def transfers(
    rates: Mapping[str, Expr], infected: Collection[str], idle: Collection[str]
) -> list[tuple[str, str]]:
    """Pairs (from, to) where one state gains the very term that another loses.

    `idle` states, which no rate reads, come last: one that repeats another's gain only counts it.
    """
    pairs = []
    for numbers in _sides(Expansion(list(rates.values()), rates, ()), rates).values():
        losers = [state for state, number in numbers.items() if number < 0]
        losers = [state for state in losers if state not in infected] or losers
        left = -sum(numbers[state] for state in losers) * (1 + TOLERANCE.flow_slack)
        for state in sorted(numbers, key=lambda state: state in idle):
            if 0 < numbers[state] <= left:
                left -= numbers[state]
                pairs += [(loser, state) for loser in losers]
    return pairs
