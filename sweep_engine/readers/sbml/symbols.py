"""The identifiers of an SBML model and the formulas attached to them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from sweep_engine.equations.functions import Functions, argument
from sweep_engine.equations.writing import Names
from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import FUNCTIONS
from sweep_engine.expressions.tokens import NAME
from sweep_engine.readers.sbml.document import place
from sweep_engine.readers.sbml.mathml import convert


def references(reaction: Any) -> list[tuple[int, Any]]:
    """Each reactant with -1 and each product with 1."""
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return [(sign, reference) for sign, side in sides for reference in side]


class Symbols:
    """`elements` holds everything that a formula can name, by its name in the Model."""

    def __init__(self, model: Any) -> None:
        reactions = list(model.getListOfReactions())
        found = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
        found += [reaction for reaction in reactions if reaction.getId()]
        if model.getLevel() > 2:
            found += [x for reaction in reactions for _, x in references(reaction) if x.isSetId()]
        self.names = Names(element.getId() for element in found)
        # In a Model t is time, and the start of a state called exp, exp(0), would be a call.
        changing = {x.getId() for x in model.getListOfSpecies()}
        changing |= {rule.getVariable() for rule in model.getListOfRules() if rule.isRate()}
        if model.getNumEvents():  # which can make a state of anything that a formula starts
            changing |= {start.getSymbol() for start in model.getListOfInitialAssignments()}
        reserved = ["t", *sorted(changing & {*FUNCTIONS, "ln", "sum"})]
        self._aliases = {identifier: self.names.fresh(identifier) for identifier in reserved}
        self.elements: dict[str, Any] = {}
        for element in found:
            name = self._aliases.get(element.getId()) or element.getId()
            if name in self.elements or not re.fullmatch(NAME, name) or len(name) > 250:
                raise SweepError(f"{place(element)}: its id is missing, malformed or used twice.")
            self.elements[name] = element
        self._random: set[str] = set()
        definitions = [x for x in model.getListOfFunctionDefinitions() if x.getBody() is not None]
        self._functions = Functions({x.getId(): self._function(x) for x in definitions})
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.rules = self._formulas([x for x in rules if not x.isRate()], "getVariable", {})
        self.rate_rules = self._formulas([x for x in rules if x.isRate()], "getVariable", self.rules)
        starts = [x for x in model.getListOfInitialAssignments() if x.isSetMath()]
        self.assignments = self._formulas(starts, "getSymbol", self.rules)

    def name(self, identifier: str, kind: str = "") -> str:
        """The name in the Model."""
        name = self._aliases.get(identifier, identifier)
        if name not in self.elements or kind not in ("", self.kind(name)):
            known = [x for x in self.elements if kind in ("", self.kind(x))]
            raise SweepError(f"the model has no {kind or 'id'} '{identifier}'.{did_you_mean(name, known)}")
        return name

    def kind(self, name: str) -> str:
        tag = self.elements[name].getElementName()
        return "species" if tag == "specie" else tag  # as level 1 spells it

    def is_pointlike(self, compartment: str) -> bool:
        """No dimensions and no size, so it holds amounts. Level 3 lets a point have a size."""
        element = self.elements[compartment]
        sized = element.isSetSize() or compartment in self.rules or compartment in self.assignments
        return element.getSpatialDimensionsAsDouble() == 0 and not (sized and element.getLevel() > 2)

    def formula(self, math: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        return self._functions.inline(self._convert(math, local or {}))

    def _convert(self, math: Any, local: Mapping[str, Expr]) -> Expr:
        expression = convert(math, lambda x: local[x] if x in local else ex.name(self.name(x)))
        for node in ex.walk([expression]) if self._random else ():
            if node.op == "call" and node.value in self._random:
                raise SweepError(f"'{node.value}' draws from a distribution, which is not supported.")
        return expression

    def _function(self, definition: Any) -> tuple[int, Expr]:
        """Tools mark, by annotation, functions whose body only stands in for rateOf or a random draw."""
        count = definition.getNumArguments()
        annotation = definition.getAnnotationString()
        if "sbml.org/annotations/symbols" in annotation and "Derivative" in annotation and count == 1:
            return 1, Expr("rate_of", [argument(0)])
        if "sbml.org/annotations/distribution" in annotation:
            self._random.add(definition.getId())
        local = {definition.getArgument(k).getName(): argument(k) for k in range(count)}
        with located(place(definition)):
            return count, self._convert(definition.getBody(), local)

    def _formulas(self, elements: Iterable[Any], target: str, rivals: Mapping[str, Expr]) -> dict[str, Expr]:
        found: dict[str, Expr] = {}
        for element in elements:
            with located(place(element)):
                name = self.name(getattr(element, target)())
                if name in found or name in rivals or self.kind(name) == "reaction":
                    raise SweepError(f"'{name}' is already set by another rule or formula.")
                found[name] = self.formula(element.getMath())
        return found
