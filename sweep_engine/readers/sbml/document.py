"""Opens SBML text with libSBML, and refuses the features that an ODE cannot express."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from sweep_engine.errors import SweepError, SweepWarning, import_extra
from sweep_engine.readers.sbml.packages import core_of, parse_xml

# libSBML recurses through elements, and through the terms of a sum, and would overflow its stack.
MAX_XML_DEPTH = 500
MAX_TERMS = 5000

# Faults of metaids, SBO terms, unit names, annotations and notes change no equation.
_HARMLESS = {*range(10307, 10312), *range(10401, 10405), *range(10801, 10805), 99701}
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_WHOLE = r"\s*[-+]?[0-9]+\s*"
_REAL = r"\s*[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|nan)\s*"
# What <cn> may hold, by its type. A bar stands for <sep/>.
_NUMBERS = {"integer": _WHOLE, "rational": rf"{_WHOLE}\|{_WHOLE}", "e-notation": rf"{_REAL}\|{_WHOLE}"}


def place(element: Any) -> str:
    """Such as "line 12, reaction 'R1'"."""
    kind = element.getElementName()
    name = element.getId()
    return f"line {element.getLine()}, {kind}" + (f" '{name}'" if name else "")


def _check_number(text: str, attributes: dict[str, str]) -> None:
    """libSBML reads as much of a number as it can and drops the rest, so 1,5 would be 1."""
    kind = attributes.get("type", "real").strip()
    base = attributes.get("base", "10").strip()
    if base != "10" or not re.fullmatch(_NUMBERS.get(kind, _REAL), text, re.IGNORECASE):
        found = text.replace("|", "<sep/>").strip()[:40]
        raise SweepError(f"{found!r} is not a base-10 number of type '{kind[:20]}'. Correct this <cn>.")


@dataclass
class _Open:
    tag: str
    attributes: dict[str, str]
    children: int = 0
    text: list[str] = field(default_factory=list)


def _check_xml(text: str) -> None:
    """Finds, before libSBML starts, what would crash it or what it would pass over."""
    parser = expat.ParserCreate(namespace_separator=" ")
    path = [_Open("", {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        parent = path[-1]
        if len(path) == 1 and tag != "sbml":
            raise SweepError(f"this XML starts with <{tag[:60]}>, not <sbml>.")
        parent.children += 1
        parent.text.append("|")
        if len(path) > MAX_XML_DEPTH or parent.tag in ("apply", "piecewise") and parent.children > MAX_TERMS:
            raise SweepError(
                f"the limits are {MAX_XML_DEPTH} levels of XML and {MAX_TERMS} terms in one operation."
            )
        path.append(_Open(tag, attributes))

    def end(_: str) -> None:
        closed = path.pop()
        if closed.tag == "cn" and not any(x.tag in ("annotation", "notes") for x in path):
            _check_number("".join(closed.text), closed.attributes)

    def refuse_entities(*_: Any) -> None:
        raise SweepError("XML entity declarations are not supported. Write the values in place.")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda data: path[-1].text.append(data)
    parser.EntityDeclHandler = refuse_entities
    parse_xml(parser, text)


def _check_features(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise SweepError(
                f"{place(rule)}: algebraic rules are not supported. Solve it for one variable "
                "and write that as an assignment rule."
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise SweepError(
                f'{place(reaction)}: fast reactions are not supported. Use fast="false" and large rates.'
            )
    for constraint in list(model.getListOfConstraints())[:1]:
        warnings.warn(f"{place(constraint)}: constraints are not checked.", SweepWarning, stacklevel=2)


def read_document(text: str) -> Any:
    """The libSBML document, which owns its model and must outlive it."""
    libsbml = import_extra("libsbml", "sbml")
    # The text is decoded already, whatever encoding it declares. Line numbers stay as they were.
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?", lambda x: _DECLARATION + "\n" * x[0].count("\n"), text, count=1)
    _check_xml(text)
    document = libsbml.readSBMLFromString(_DECLARATION + core_of(text))
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _HARMLESS:
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:300]
            raise SweepError(
                f"line {error.getLine()}: this is not valid SBML: {error.getShortMessage()}. {detail}"
            )
    if document.getModel() is None:
        raise SweepError("this SBML file holds no <model>.")
    _check_features(document.getModel())
    return document
