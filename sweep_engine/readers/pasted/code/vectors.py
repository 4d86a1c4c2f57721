"""Finds the states of a program, whose rates stand in a vector or under names such as `dSdt`."""

import re
from dataclasses import dataclass

from sweep_engine.equations.statements import check_state_count
from sweep_engine.readers.pasted.listing import ALLOCATION, Definition, Listing
from sweep_engine.readers.pasted.source import made, spelled

RATES = "(rates)"  # the list that the model function returns
START = "(start)"  # the list that the solver is given
_SURE_RATE = re.compile(r"d_?(?P<a>[^\W\d_]\w*?)_?dt|(?P<b>\w+?)_?(?:dot|prime)|dot_?(?P<c>[^\W\d_]\w*)")
_NOT_A_LIST = "return a plain list of the rates, with any factor inside each."
_SHORT_RATE = re.compile(r"d_?(?!t$)([^\W\d_]\w*)")
_START_NAMES = re.compile(
    r"(?i)[yux]_?(?:0|ini|init|start)|ics?|inits?|initial|state|(?:init|initial|start)_?(?:states?|val\w*|cond\w*)"
)


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The names of a model function's vectors."""

    states: str | None = None
    rates: str | None = None


def stem_of_rate(name: str) -> str | None:
    """`S` of `dSdt`, `Sdot` or `dS`."""
    if match := _SURE_RATE.fullmatch(name) or _SHORT_RATE.fullmatch(name):
        return match[match.lastindex or 1]
    return None


class States:
    """Adds to a listing the rates and initial values that it holds by place or by name."""

    def __init__(self, listing: Listing, roles: Roles, started: set[str]) -> None:
        """`started` are the names that have an initial value from elsewhere."""
        self.listing = listing
        self.source = listing.source
        self.quantities = listing.quantities
        self.entries = listing.access.entries
        self.roles = roles
        self.started = {*started, *listing.starts}
        self.same = dict[str, str]()  # for each entry of the state vector, its state
        self.rate_names = set[str]()  # quantities that only stand for a rate
        self.order = list[str]()  # of the states in their vector
        definitions = [*listing.rates.values(), *(x for found in listing.quantities.values() for x in found)]
        self.used = {token.text for x in definitions for token in x.formula if token.kind == "name"}

    def _defined_entries(self, vector: str | None) -> dict[int, str]:
        found = {
            x.place: name
            for name, x in self.entries.items()
            if x.vector == vector and name in self.quantities
        }
        return dict(sorted(found.items()))

    def _is_computed(self, name: str) -> bool:
        """Whether it has a definition of its own, other than a place in a vector."""
        found = self.quantities.get(name, ())
        return any(
            not (x.is_member or x.alias in self.entries and x.alias not in self.quantities) for x in found
        )

    def _vector_of_rates(self) -> str | None:
        if self.roles.rates:
            found = self.quantities.get(self.roles.rates, [])
            is_other = len(found) == 1 and self._defined_entries(found[0].alias)
            return found[0].alias if is_other else self.roles.rates
        vectors = {x.vector for name, x in self.entries.items() if name in self.quantities}
        named = [
            x for x in sorted(vectors) if stem_of_rate(x) or x in ("yp", "xp", "f", "F", "rhs", "out", "res")
        ]
        return named[0] if len(named) == 1 and not self.listing.rates else None

    def _vector_of_states(self, rates: str) -> str | None:
        if self.roles.states:
            return self.roles.states
        stem = stem_of_rate(rates)
        if any(x.vector == stem for x in self.entries.values()):
            return stem
        given = {x.vector for name, x in self.entries.items() if name not in self.quantities}
        usual = given & {"y", "x", "u", "Y", "X", "z", "state"}
        return min(usual or given) if len(usual or given) == 1 else None

    def _vector_of_starts(self, states: str | None, count: int) -> list[str]:
        vectors = self.listing.vectors
        for given in self.quantities.get(START, ()):
            if not given.alias or given.alias in self.quantities:
                raise self.source.fail(
                    given.at, "give the solver a plain list of initial values, or the name of one."
                )
        if START in vectors and len(vectors[START]) != count:
            at = self.quantities[vectors[START][0]][0].at
            raise self.source.fail(at, f"there are {len(vectors[START])} initial values for {count} rates.")
        names = [x for x in vectors if x in (states, f"{states}0") or _START_NAMES.fullmatch(x)]
        fitting = [START] if START in vectors else [x for x in names if len(vectors[x]) == count]
        return vectors[fitting[0]] if len(fitting) == 1 else []

    def _key_of(self, entry: str) -> str | None:
        """`S` for the first entry of `c(S = 1, I = 0)`."""
        for _ in range(3):  # the solver's argument, the list that it names, the key
            found = self.quantities.get(entry, ())
            if any(x.is_member for x in found):
                return entry
            entry = (found[0].alias if found else None) or ""
        return None

    def _state_at(self, entry: str | None, rate: Definition, key: str | None) -> str | None:
        """The name that the program gives to the state in this place."""
        plain = (x for x in self.quantities if x not in self.entries)
        named = [x for x in plain if entry and any(y.alias == entry for y in self.quantities[x])]
        stem = stem_of_rate(rate.alias or "")
        if named or key:
            return named[0] if named else key
        return stem if stem and not self._is_computed(stem) else entry

    def _from_vectors(self, rates: str) -> None:
        states = self._vector_of_states(rates)
        entries = self._defined_entries(rates)
        check_state_count(len(entries))
        self.listing.check_unchanged(rates)
        self.listing.check_unchanged(states)
        starts = self._vector_of_starts(states, len(entries))
        for place, (index, entry) in enumerate(entries.items()):
            rate = self.quantities[entry][0]
            own = self.listing.access.entry(states, index) if states else None
            state = self._state_at(own, rate, self._key_of(starts[place]) if starts else None)
            if state is None or state in self.listing.rates:
                raise self.source.fail(rate.at, "it is not clear whose rate this is. Write it as S' = ...")
            self.listing.rates[state] = Definition(at=rate.at, formula=[made(rate.at, entry, "name")])
            self.rate_names |= {entry, rate.alias or ""} if stem_of_rate(rate.alias or "") else {entry}
            self.order.append(state)
            self.same |= {own: state} if own else {}
        for state, entry in zip(self.order, entries.values()):
            rate = self.quantities[entry][0]
            if (stem := stem_of_rate(rate.alias or "")) in self.order and stem != state:
                raise self.source.fail(
                    rate.at,
                    f"{rate.alias} stands in the place of {state}. Put the rates in the order of the states.",
                )
        self._take_starts(starts, self.order)

    def _take_starts(self, entries: list[str], states: list[str]) -> None:
        for state, entry in zip(states, entries):
            if state not in self.listing.starts and not self._key_of(entry):
                at = self.quantities[entry][0].at
                self.listing.starts[state] = Definition(at=at, formula=[made(at, entry, "name")])

    def _from_one_number(self, rate: str) -> None:
        state = self.roles.states
        at = self.quantities[rate][0].at
        is_vector = any(entry.vector == state for entry in self.entries.values())
        if not state or is_vector or self.listing.rates:
            raise self.source.fail(at, _NOT_A_LIST)
        self.listing.rates[state] = Definition(at=at, formula=[made(at, rate, "name")])
        self.rate_names.add(rate)
        if START in self.quantities:
            self.listing.starts.setdefault(state, self.quantities[START][0])

    def _is_rate(self, name: str, stem: str, has_rates: bool) -> bool:
        if stem in self.listing.rates or name in self.entries:
            return False
        found = self.quantities[name]
        if any(x.arguments or x.is_member for x in found) or ALLOCATION.match(spelled(found[0].formula)):
            return False
        is_formula = any(token.kind == "name" for token in found[0].formula)
        is_started = stem in self.started or any(x.is_member for x in self.quantities.get(stem, ()))
        is_sure = bool(_SURE_RATE.fullmatch(name))  # `dS` might be a death rate
        if self._is_computed(stem):
            return is_sure and not has_rates and self._is_number(stem)
        if is_sure:
            return is_started or stem in self.used or name not in self.used
        is_symbol = len(stem) == 1 or stem[0].isupper()
        is_last = is_symbol and not has_rates and name not in self.used
        if is_formula:
            return is_started or stem in self.used or is_last
        return is_started and name not in self.used

    def _is_number(self, name: str) -> bool:
        return all(token.kind != "name" for x in self.quantities[name] for token in x.formula)

    def _from_names(self) -> None:
        has_rates = bool(self.listing.rates)
        found = [(x, stem) for x in self.quantities if (stem := stem_of_rate(x)) and x not in self.rate_names]
        for name, stem in [pair for pair in found if self._is_rate(*pair, has_rates)]:
            at = self.quantities[name][0].at
            if stem in self.listing.rates:
                raise self.source.fail(at, f"{name} would be a second rate of {stem}. Rename one of them.")
            self.listing.rates[stem] = Definition(at=at, formula=[made(at, name, "name")])
            self.rate_names.add(name)
            self.source.assume("These are taken for rates of change: {}.", f"{name} as {stem}'")

    def find(self) -> None:
        rates = self._vector_of_rates()
        if rates and self._defined_entries(rates):
            self._from_vectors(rates)
            return
        if rates and rates in self.quantities:
            self._from_one_number(rates)
            return
        self._from_names()
        unpacked = [x for x in self.listing.rates if x in self.quantities and not self._is_computed(x)]
        places = {x: self.entries.get(self.quantities[x][0].alias or "") for x in unpacked}
        self.same = {entry.name: state for state, entry in places.items() if entry}
        if len(self.same) == len(self.listing.rates):
            self.order = sorted(places, key=lambda state: places[state] or ())
            self._take_starts(self._vector_of_starts(None, len(self.order)), self.order)
