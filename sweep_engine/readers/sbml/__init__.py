"""SBML, levels 1 to 3, as the fields of a Model. What an ODE cannot express is refused by name.

A species id means what it means in the file's formulas: a concentration, unless the species has only
substance units or its compartment is a point. With v the reaction rates and V the compartment,

    amount' = factor * sum(stoichiometry * v)        concentration' = (amount' - concentration * V') / V

Where V can jump, as when an event sets it, the state is the amount, which does not jump with it.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from sweep_engine.equations.functions import formula
from sweep_engine.equations.statements import check_state_count, resolve
from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.readers.draft import Draft
from sweep_engine.readers.sbml.document import place, read_document
from sweep_engine.readers.sbml.events import read_events
from sweep_engine.readers.sbml.rates import has_slope, without_rate_of
from sweep_engine.readers.sbml.symbols import Symbols, references
from sweep_engine.readers.sbml.triggers import write_conditions
from sweep_engine.system.event import Event


def _renamed(table: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    return {names.get(key, key): value for key, value in table.items()}


class Network:
    def __init__(self, model: Any) -> None:
        species = model.getListOfSpecies()
        check_state_count(
            sum(not (x.getBoundaryCondition() or x.getConstant()) for x in species) - model.getNumRules()
        )
        self.model = model
        self.symbols = Symbols(model)
        self.out = Draft(names=self.symbols.names)
        self.fixed: dict[str, Expr] = {}  # constants that a formula gives at the start
        self.unset: dict[str, Any] = {}  # constants without a value, which matter only if they are used
        self.laws: dict[str, Expr] = {}
        self.flows: dict[str, list[Expr]] = {}
        self.events = read_events(model, self.symbols)
        self.targets = {name for event in self.events for name, _ in event.changes}
        self.amounts: dict[str, tuple[str, Expr]] = {}  # by concentration: the state for it, and the size
        self._sources: dict[str, set[str]] = {}

    def draft(self) -> Draft:
        for reaction in self.model.getListOfReactions():
            with located(place(reaction)):
                self._add_reaction(reaction)
        for name, element in self.symbols.elements.items():
            with located(place(element)):
                self._add_symbol(name, element)
        for event in self.events:
            self._add_event(event)
        self._write_out_rates()
        if self.events:
            self._keep_starts()
        if not self.out.rates:
            self.out.rates[self.out.names.fresh("time")] = ex.number(1)
            self.out.comments.append("Nothing in the file has a rate of change, so the one state is a clock.")
        self._freeze_constants()
        self._check_unset()
        if self.events:
            write_conditions(self.out)
            self._name_values()
        return self.out

    def _add_constant(self, name: str, value: float | None, element: Any) -> None:
        if value is None:
            self.unset[name] = element
        elif math.isfinite(value):
            self.out.parameters[name] = value
        elif name in self.targets:
            raise SweepError(f"an event sets it, so it needs a finite value to start from, not {value}.")
        else:
            self.out.helpers[name] = ex.number(value)
        if element.getName() not in ("", name):
            self.out.descriptions[name] = element.getName()
        if hasattr(element, "isSetValue") and element.isSetUnits():
            self.out.units[name] = element.getUnits()

    def _add_fixed(self, name: str, start: Expr, element: Any) -> None:
        """A formula that is only a number stays a parameter, so that it can be varied."""
        if any(node.op in ("name", "rate_of") for node in ex.walk([start])):
            self.fixed[name] = start
        else:
            self._add_constant(name, float(evaluate([start], {})[0]), element)

    def _add_reaction(self, reaction: Any) -> None:
        law = reaction.getKineticLaw()
        name = self.symbols.name(reaction.getId()) if reaction.getId() else self.out.names.fresh("reaction")
        if law is None or not law.isSetMath():
            self.unset[name] = reaction
        else:
            local = {}
            for parameter in map(law.getParameter, range(law.getNumParameters())):
                own = self.out.names.fresh(f"{name}_{parameter.getId()}")
                self._add_constant(own, parameter.getValue() if parameter.isSetValue() else None, parameter)
                local[parameter.getId()] = ex.name(own)
            self.out.helpers[name] = self.laws[name] = self.symbols.formula(law.getMath(), local)
        for sign, reference in references(reaction):
            count = self._stoichiometry(reference)
            flow = ex.name(name) if count is ex.number(1) else ex.product([count, ex.name(name)])
            species = self.symbols.name(reference.getSpecies(), "species")
            if not self.symbols.elements[species].getBoundaryCondition():
                self.flows.setdefault(species, []).append(flow if sign > 0 else Expr("neg", [flow]))

    def _stoichiometry(self, reference: Any) -> Expr:
        if self.model.getLevel() > 2:
            if reference.isSetId():
                return ex.name(self.symbols.name(reference.getId()))
            if not reference.isSetStoichiometry():
                raise SweepError(f"'{reference.getSpecies()}' has no stoichiometry. Give it one.")
        elif reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.symbols.formula(reference.getStoichiometryMath().getMath())
        return ex.number(reference.getStoichiometry() / (reference.getDenominator() or math.nan))

    def _add_symbol(self, name: str, element: Any) -> None:
        symbols = self.symbols
        kind = self.symbols.kind(name)
        if name in self.flows and (
            name in symbols.rules or name in symbols.rate_rules or element.getConstant()
        ):
            raise SweepError(
                'reactions change it, but it is constant or has a rule. Set boundaryCondition="true".'
            )
        if name in symbols.rules:
            self.out.helpers[name] = symbols.rules[name]
        elif kind == "species":
            self._add_species(name, element)
        elif kind != "reaction":
            attribute = {"compartment": "Size", "parameter": "Value"}.get(kind, "Stoichiometry")
            has_default = kind == "compartment" and self.model.getLevel() == 1
            given = has_default or getattr(element, f"isSet{attribute}")()
            value = getattr(element, f"get{attribute}")() if given else None
            if name in symbols.rate_rules:
                start = symbols.assignments.get(name, None if value is None else ex.number(value))
                self._add_state(name, start, symbols.rate_rules[name])
            elif name in symbols.assignments:
                self._add_fixed(name, symbols.assignments[name], element)
            else:
                self._add_constant(name, value, element)

    def _add_state(self, name: str, start: Expr | None, rate: Expr) -> None:
        if start is None:
            raise SweepError("it has no initial value. Give it one, or an initial assignment.")
        self.out.initial[name] = start
        self.out.rates[name] = rate

    def _add_species(self, name: str, species: Any) -> None:
        compartment = self.symbols.name(species.getCompartment(), "compartment")
        size = ex.name(compartment)
        pointlike = self.symbols.is_pointlike(compartment)
        is_amount = species.getHasOnlySubstanceUnits() or pointlike
        motion = "fixed" if is_amount else self._motion(compartment)
        in_amount = species.isSetInitialAmount()
        value = species.getInitialAmount() if in_amount else species.getInitialConcentration()
        given = value if in_amount or species.isSetInitialConcentration() else None
        conversion = "x" if in_amount == is_amount or pointlike else "x/y" if in_amount else "x*y"
        assigned = self.symbols.assignments.get(name)
        start = assigned or (None if given is None else formula(conversion, ex.number(given), size))
        if name in self.symbols.rate_rules:
            self._add_ruled(name, start, None if is_amount else compartment)
        elif motion != "fixed" or not (species.getBoundaryCondition() or species.getConstant()):
            self._add_reacting(name, start, None if is_amount else size, motion)
        elif assigned:
            self._add_fixed(name, assigned, species)
        elif conversion == "x" or given is None:
            self._add_constant(name, given, species)
        else:
            own = self.out.names.fresh(f"{name}_{'amount' if in_amount else 'concentration'}")
            self._add_constant(own, given, species)
            self.fixed[name] = formula(conversion, ex.name(own), size)

    def _add_ruled(self, name: str, start: Expr | None, compartment: str | None) -> None:
        """A concentration follows its rate rule, but an event that changes the size keeps the amount."""
        rule = self.symbols.rate_rules[name]
        sources = self._sources_of(compartment) if compartment else set()
        if compartment and sources & self.targets and name not in sources:
            size = ex.name(compartment)
            growth = ex.product([ex.name(name), Expr("rate_of", [size])])
            self._add_amount(name, start, formula("x*y + z", rule, size, growth), size)
        else:
            self._add_state(name, start, rule)

    def _add_reacting(self, name: str, start: Expr | None, size: Expr | None, motion: str) -> None:
        """`size` is the compartment of a concentration, and None for an amount."""
        flow = ex.total(self.flows.get(name, []))
        factor = self.symbols.elements[name].getConversionFactor() or self.model.getConversionFactor()
        if factor and name in self.flows:
            flow = ex.product([ex.name(self.symbols.name(factor, "parameter")), flow])
        if size is None or motion == "fixed" and name not in self.flows:
            self._add_state(name, start, flow)
        elif motion == "fixed":
            self._add_state(name, start, formula("x/y", flow, size))
        elif motion == "continuous":
            dilution = ex.product([ex.name(name), Expr("rate_of", [size])])
            self._add_state(name, start, formula("(x - y)/z", flow, dilution, size))
        else:
            self._add_amount(name, start, flow, size)

    def _add_amount(self, name: str, start: Expr | None, rate: Expr, size: Expr) -> None:
        """A concentration jumps when its compartment does, so only the amount obeys an ODE."""
        amount = self.out.names.fresh(f"{name}_amount")
        self._add_state(amount, start and ex.product([start, size]), rate)
        self.out.helpers[name] = formula("x/y", ex.name(amount), size)
        self.amounts[name] = amount, size

    def _rule(self, name: str) -> Expr | None:
        """The formula that gives an id at all times: an assignment rule, or a kinetic law."""
        return self.symbols.rules.get(name) or self.laws.get(name)

    def _needs(self, name: str) -> list[str]:
        if rule := self._rule(name):
            return ex.names_in([rule])
        if name not in self.symbols.elements or self.symbols.kind(name) != "species":
            return []
        species = self.symbols.elements[name]
        return [] if species.getHasOnlySubstanceUnits() else [self.symbols.name(species.getCompartment())]

    def _sources_of(self, name: str) -> set[str]:
        """The id, and all that its present value is computed from."""
        if name not in self._sources:
            seen = {name}
            waiting = [name]
            while waiting:
                needs = self._needs(waiting.pop())
                waiting += [x for x in needs if x not in seen]
                seen.update(needs)
            self._sources[name] = seen
        return self._sources[name]

    def _motion(self, compartment: str) -> str:
        """How a compartment's size may change: "fixed", "continuous" or "jumping"."""
        sources = self._sources_of(compartment)
        if sources & self.targets:
            return "jumping"
        if not any(x == "t" or x in self.symbols.rate_rules or x in self.flows for x in sources):
            return "fixed"
        rules = filter(None, map(self._rule, sources))
        return "continuous" if all(map(has_slope, ex.walk(rules))) else "jumping"

    def _reads(self, values: Iterable[Expr], names: set[str]) -> bool:
        return any(self._sources_of(name) & names for name in ex.names_in(values))

    def _add_event(self, event: Event) -> None:
        """A concentration that is set becomes an amount by the size that the event finds when it acts."""
        changes = dict(event.changes)
        others = {name for other in self.events if other is not event for name, _ in other.changes}
        early = bool(event.from_trigger and others and self._reads(changes.values(), self.targets))
        if early and self._reads((self.amounts[x][1] for x in changes if x in self.amounts), others):
            changes = dict(zip(changes, self.out.hold(event, {f"new_{x}": y for x, y in changes.items()})))
            early = False
        for name in [x for x in changes if x in self.amounts]:
            amount, size = self.amounts[name]
            changes[amount] = ex.product([changes.pop(name), size])
        self.out.events.append(dataclasses.replace(event, changes=tuple(changes.items()), from_trigger=early))

    def _keep_starts(self) -> None:
        """A formula for the start becomes a state with no rate if an event sets it or what it is made of."""
        formulas = {**self.out.helpers, **self.out.initial, **self.fixed}
        starts = resolve(formulas, "initial values")
        spoiled = ex.depending_on(starts.values(), self.targets)
        for name in [x for x in self.fixed if x in self.targets or starts[x] in spoiled]:
            self._add_state(name, self.fixed.pop(name), ex.number(0))

    def _name_values(self) -> None:
        """Events set the input `k_value`. The id k is a helper, so it is not taken for a constant."""
        out = self.out
        own = {name: out.names.fresh(f"{name}_value") for name in out.parameters if name in self.targets}
        out.helpers |= {name: ex.name(value) for name, value in own.items()}
        out.parameters = _renamed(out.parameters, own)
        out.descriptions = _renamed(out.descriptions, own)
        out.units = _renamed(out.units, own)
        for number, event in enumerate(out.events):
            changes = _renamed(dict(event.changes), own)
            out.events[number] = dataclasses.replace(event, changes=tuple(changes.items()))

    def _write_out_rates(self) -> None:
        tables = (self.out.helpers, self.out.rates, self.out.initial, self.fixed)
        roots = [node for table in tables for node in table.values()]
        written = iter(without_rate_of([*roots, *self.out.event_parts], self.out))
        for table in tables:
            table.update(zip(list(table), written))
        self.out.events = [
            event.rewritten(lambda parts: [next(written) for _ in parts]) for event in self.out.events
        ]

    def _freeze_constants(self) -> None:
        """An initial assignment to a constant becomes a helper that reads the states at the start."""
        inlined = ex.substitute(self.fixed.values(), self.out.moving_helpers("assignment rules"))
        at_start = {"t": ex.number(0), **{state: ex.name(f"{state}(0)") for state in self.out.rates}}
        self.out.helpers = {**dict(zip(self.fixed, ex.substitute(inlined, at_start))), **self.out.helpers}

    def _check_unset(self) -> None:
        out = self.out
        used = [*out.helpers.values(), *out.rates.values(), *out.initial.values(), *out.event_parts]
        for name in ex.names_in([*used, *map(ex.name, sorted(out.changed))]):
            if (element := self.unset.get(name)) is None:
                continue
            if element.getElementName() != "compartment":
                missing = "kinetic law" if element.getElementName() == "reaction" else "value"
                raise SweepError(f"{place(element)}: it is used, but has no {missing}. Give it one.")
            warnings.warn(f"{place(element)}: it has no size, so 1 is used.", SweepWarning, stacklevel=2)
            self.out.parameters[name] = 1


def fields_in(text: str, default_name: str) -> tuple[dict[str, Any], bool]:
    """The fields, and whether every state is a species."""
    document = read_document(text)
    source = document.getModel()
    network = Network(source)
    draft = network.draft()
    species = {x for x in network.symbols.elements if network.symbols.kind(x) == "species"}
    return draft.fields(source.getId() or default_name, source.getName()), species.issuperset(draft.rates)
