"""Builds the model from a listing: parses what the rates need, and names all that is missing at once."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from sweep_engine.equations.statements import Function, check_state_count, resolve
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions import hints
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.code.vectors import States
from sweep_engine.readers.pasted.formulas import FormulaParser
from sweep_engine.readers.pasted.languages import MADONNA
from sweep_engine.readers.pasted.listing import Definition, Listing
from sweep_engine.readers.pasted.scope import Scope
from sweep_engine.readers.pasted.source import spelled
from sweep_engine.readers.pasted.spelling import Vocabulary

_START_ENDINGS = ("0", "_0", "_init", "_initial", "_ini", "init")


@dataclass(frozen=True, kw_only=True)
class Given:
    """What a model file or a call of `Model` says beside the pasted text."""

    names: Collection[str] = ()  # of parameters, or as their spelling should be
    series: Collection[str] = ()
    started: Collection[str] = ()  # states with an initial value
    needed: Collection[str] = ()  # words of other formulas, whose definitions must be kept
    reads_products: bool = True


@dataclass(kw_only=True)
class Parts:
    rates: dict[str, Expr] = field(default_factory=dict)
    quantities: dict[str, Expr] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    starts: dict[str, Expr] = field(default_factory=dict)
    orders: dict[str, Expr] = field(default_factory=dict)

    def change(self, by_name: Mapping[str, Expr]) -> None:
        for table in (self.rates, self.quantities, self.starts, self.orders):
            table.update(zip(table, ex.substitute(table.values(), by_name)))
        for name, (arguments, body) in self.functions.items():
            free = {key: x for key, x in by_name.items() if key not in arguments}
            self.functions[name] = Function(arguments, ex.substitute([body], free)[0])

    def reached(self, roots: Iterable[Expr]) -> set[str]:
        """The names that these use, directly or through helpers and functions."""
        found = set[str]()
        pending = list(roots)
        while pending:
            for node in ex.walk([pending.pop()]):
                if node.op in ("name", "call") and node.value not in found:
                    found.add(node.value)
                    if node.value in self.functions:
                        pending.append(self.functions[node.value].body)
                    elif node.value in self.quantities:
                        pending.append(self.quantities[node.value])
        return found


class Assembly:
    def __init__(self, listing: Listing, states: States, given: Given) -> None:
        self.listing = listing
        self.source = listing.source
        self.states = states
        self.given = given
        self.parts = Parts()
        self.lines = dict[str, int]()
        language = self.source.language
        vocabulary = Vocabulary(by_likeness=not language.is_code, in_any_case=language is MADONNA)
        self._merge_spellings(vocabulary)
        check_state_count(len(listing.rates))
        arities = {name: len(x[0].arguments) for name, x in listing.quantities.items() if x[0].arguments}
        state_vectors = {listing.access.entries[entry].vector for entry in states.same}
        self.scope = Scope(
            source=self.source,
            vocabulary=vocabulary,
            states=listing.rates,
            arities=dict.fromkeys(given.series, 1) | arities,
            vectors=listing.vectors | {x: list(states.same) for x in state_vectors},
            same=states.same,
            time=listing.time,
            reads_products=given.reads_products,
        )

    def _merge_spellings(self, vocabulary: Vocabulary) -> None:
        """What is defined takes the spelling of the given names, and an initial value that of its state."""
        listing = self.listing
        vocabulary.add([*self.given.names, *self.given.series, *self.given.started])
        given = dict(vocabulary.names)

        def preferred(name: str) -> str:
            known = vocabulary.name_of(name)
            return known if known in given else name

        listing.rates = {preferred(name): x for name, x in listing.rates.items()}
        quantities = dict[str, list[Definition]]()
        for name, found in listing.quantities.items():
            quantities.setdefault(preferred(name), []).extend(found)
        listing.quantities = quantities
        vocabulary.add([*listing.rates, *quantities])
        of_states = Vocabulary(by_likeness=True, in_any_case=vocabulary.in_any_case)
        of_states.add([*listing.rates, *self.states.same])
        t0 = vocabulary.name_of("t0")
        if t0 in quantities and any(x.since_t0 for x in listing.starts.values()):
            listing.first_time = quantities[str(t0)][0].formula[0]
        starts = {}
        for name, start in listing.starts.items():
            state = of_states.name_of(name) or vocabulary.name_of(name)
            if (state := self.states.same.get(state or "", state)) not in listing.rates:
                raise self.source.fail(
                    start.at, f"'{name}' has an initial value, but no equation such as {name}' = ..."
                )
            starts[str(state)] = start
        listing.starts = starts

    def _single(self, name: str) -> Definition | None:
        """The one definition of a name. A place in a vector that is not given defines nothing."""
        entries = self.listing.access.entries
        found = [
            x
            for x in self.listing.quantities.get(name, ())
            if x.alias not in entries or x.alias in self.listing.quantities or x.alias in self.states.same
        ]
        by_text = {spelled(x.formula): x for x in found if x.fault or self._source_of(x) != name}
        found = list(by_text.values())
        for definition in found:
            if definition.fault:
                raise self.source.fail(definition.at, definition.fault)
        if len(found) > 1:
            first, second = sorted(found, key=lambda x: x.at.line)[:2]
            raise self.source.fail(
                second.at,
                f"'{name}' is given twice, here and on line {first.at.line}. Keep one, or rename one.",
            )
        self._check_one_owner(name)
        return found[0] if found else None

    def _check_one_owner(self, member: str) -> None:
        """A record may have one name outside the model's function, and another as its argument."""
        owners = self.listing.access.records.get(member, set())
        for records in (owners - self.listing.arguments, owners & self.listing.arguments):
            if len(records) > 1:
                one, other = sorted(records)[:2]
                raise SweepError(
                    f"both {one} and {other} have a member {member}. Give each a name of its own."
                )

    def _source_of(self, definition: Definition) -> str | None:
        """The name at the end of a chain through vectors, as from `beta = p[0]` and `p = [beta, gamma]`."""
        name = definition.alias
        for _ in range(3):  # the argument, the list that was passed, and its entry
            if name in self.listing.access.entries and len(self.listing.quantities.get(name, ())) == 1:
                name = self.listing.quantities[name][0].alias
        return name

    def _parse(
        self, definition: Definition, arguments: Mapping[str, str] | None = None, *, is_helper: bool = False
    ) -> Expr:
        """In print, `k = a + b > 0` remarks on k. Only a helper can be a test, and there of what changes."""
        value = FormulaParser(definition.formula, self.scope, arguments).whole()
        if brackets.places(definition.formula, COMPARISONS.values()) and value.op in COMPARISONS:
            names = set(ex.names_in([value]))
            changes = not names.isdisjoint(["t", *self.listing.rates, *(arguments or {}).values()])
            if not (is_helper and (changes or names and self.source.language.is_code)):
                raise self.source.fail(
                    definition.at, "this ends in an inequality. Take that out, and keep the value."
                )
        return value

    def _define(self, name: str) -> list[Expr]:
        """Parses the name's definition, if it has one, and returns the new formulas."""
        if (definition := self._single(name)) is None:
            if name in self.listing.quantities and name not in self.given.names:
                self.scope.missing.setdefault(name, self.listing.quantities[name][0].at)
            return []
        self.lines[name] = definition.at.line
        if not definition.arguments:
            self.parts.quantities[name] = self._parse(definition, is_helper=True)
            return [self.parts.quantities[name]]
        own = {x: f"{x}_" if x == "t" else x for x in definition.arguments}
        body = self._parse(definition, own, is_helper=True)
        self.parts.functions[name] = Function(tuple(own.values()), body)
        return [ex.substitute([body], dict.fromkeys(own.values(), ex.number(0)))[0]]

    def _define_all(self, roots: list[Expr]) -> None:
        while roots:
            for node in ex.walk([roots.pop()]):
                name = node.value if node.op in ("name", "call") else None
                if name and name not in self.lines and name != "t" and name not in self.listing.rates:
                    self.lines[name] = 0
                    roots += self._define(name)

    def _start_of(self, state: str) -> Definition | None:
        """A state that is also given a value is refused, unless that is its entry in a list of states."""
        others = self.listing.quantities.get(state, [])
        for other in others:
            if other.fault or not other.is_member and other.alias not in self.listing.access.entries:
                fault = other.fault or f"'{state}' is a state. For its initial value write {state}(0) = ..."
                raise self.source.fail(other.at, fault)
        if len({spelled(x.formula) for x in others if x.is_member}) > 1 and state not in self.listing.starts:
            raise self.source.fail(others[-1].at, f"'{state}' is given two initial values. Keep one.")
        return self.listing.starts.get(state) or next((x for x in others if x.is_member), None)

    def _starts_by_name(self) -> None:
        """`S0` is S(0) if the rates do not use it. `R0` may be a reproduction number instead."""
        parts = self.parts
        in_rates = parts.reached(parts.rates.values())
        found = {}
        for state in self.unstarted():
            names = (self.scope.name_of(state + ending) for ending in _START_ENDINGS)
            if name := next((x for x in names if x in self.listing.quantities and x not in in_rates), None):
                found[state] = str(name)
        self._define_all([ex.name(name) for name in found.values()])
        formulas = [*parts.starts.values(), *(parts.quantities.get(x, ex.number(0)) for x in found.values())]
        terms = {term for node in ex.walk(formulas) if node.op == "add" for term in node.args}
        for state, name in found.items():
            is_count = Expr("neg", [ex.name(name)]) in terms or parts.quantities.get(name) is ex.number(0)
            if state != "R" or name[-1] != "0" or is_count:
                parts.starts[state] = ex.name(name)
                self.source.assume("These are taken for initial values: {}.", f"{name} as {state}(0)")

    def unstarted(self) -> list[str]:
        return [x for x in self.parts.rates if x not in self.parts.starts and x not in self.given.started]

    def _passing_entries(self) -> list[str]:
        """Entries of vectors that only hand a value on. `p[1]` within a formula is a parameter, `p_1`."""
        formulas = [*self.parts.rates.values(), *self.parts.quantities.values()]
        in_formulas = {arg.value for node in ex.walk(formulas) for arg in node.args if arg.op == "name"}
        return [name for name in self.listing.access.entries if name not in in_formulas]

    def _write_out(self, names: Iterable[str]) -> None:
        """Puts the formulas of these quantities in place of their names."""
        definitions = {
            name: self.parts.quantities.pop(name) for name in names if name in self.parts.quantities
        }
        self.parts.change(resolve(definitions, "helpers"))

    def _name_starts(self) -> None:
        """A quantity that only gives one state its initial value becomes that initial value."""
        parts = self.parts
        kept = parts.reached([*parts.rates.values(), *parts.orders.values()]) | set(self.given.needed)
        names = [x.value for x in parts.starts.values() if x.op == "name"]
        changes = {}
        for state, start in parts.starts.items():
            if start.value in parts.quantities and start.value not in kept and names.count(start.value) == 1:
                parts.starts[state] = parts.quantities.pop(start.value)
                changes[start.value] = ex.name(f"{state}(0)")
        parts.change(changes)

    def _check_times(self) -> None:
        parts = self.parts
        used = parts.reached(parts.rates.values())
        if "dt" in used and "dt" not in self.given.names:
            raise SweepError(
                "the rates hold a step, dt. Take it out: a rate is a change in one unit of time."
            )
        for change in self.listing.quantities.get("t", ()):
            is_other = self.listing.time != "t" and not self.source.language.is_code
            if is_other or any(token.text == "t" for token in change.formula):
                raise self.source.fail(change.at, "t is time here. Give this quantity another name.")
        first = self.listing.first_time
        if "t" in used and first and not (first.kind == "number" and float(first.text) == 0):
            raise self.source.fail(
                first,
                "time starts at 0 here, and the rates depend on it. Start these times at 0, and in the rates "
                "write (t + start) for t.",
            )
        for name, token in self.scope.shifted.items():
            if not parts.reached([ex.name(name)]).isdisjoint(["t", *parts.rates]):
                raise self.source.fail(
                    token,
                    f"{name} changes with time. If this is {name} at another time, {hints.NO_DELAYS}.",
                )

    def build(self) -> Parts:
        listing, parts = self.listing, self.parts
        order = self.states.order or sorted(listing.rates, key=lambda x: listing.rates[x].at.line)
        for state in dict.fromkeys([*order, *listing.rates]):
            rate = listing.rates[state]
            parts.rates[state] = self._parse(rate)
            if rate.order:
                parts.orders[state] = self._parse(Definition(at=rate.at, formula=list(rate.order)))
            if start := self._start_of(state):
                parts.starts[state] = self._parse(start)
        needed = [x for word in self.given.needed if (x := self.scope.name_of(word))]
        if not self.source.language.is_code:
            needed += [x for x in listing.quantities if x not in listing.access.entries]
        roots = [*parts.rates.values(), *parts.starts.values(), *parts.orders.values(), *map(ex.name, needed)]
        self._define_all(roots)
        self._starts_by_name()
        self._check_times()
        self._write_out([*self.states.rate_names, *self._passing_entries()])
        self._name_starts()
        parts.quantities = dict(sorted(parts.quantities.items(), key=lambda pair: self.lines[pair[0]]))
        return parts
