"""Writes small SBML files."""

import libsbml

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    "assignmentRule": "Rules",
    "rateRule": "Rules",
    "algebraicRule": "Rules",
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def math_of(formula):
    if formula.startswith("<"):
        return MATH.format(formula)
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def tag(kind, inside="", **attributes):
    pairs = {key: str(x).lower() if isinstance(x, bool) else x for key, x in attributes.items()}
    text = " ".join(f'{key}="{x}"' for key, x in pairs.items() if x is not None)
    return f"<{kind} {text}>{inside}</{kind}>\n"


def compartment(size=2, *, id="V", constant=True, dimensions=3):
    return tag("compartment", id=id, size=size, constant=constant, spatialDimensions=dimensions)


def species(id, **attributes):
    defaults = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag("species", id=id, **{"compartment": "V", **defaults, **attributes})


def parameter(id, value=None, *, constant=True, **attributes):
    return tag("parameter", id=id, value=value, constant=constant, **attributes)


def rule(kind, target, formula):
    return tag(kind, math_of(formula), **{"symbol" if kind == "initialAssignment" else "variable": target})


def reference(name, count=1, **attributes):
    return tag("speciesReference", species=name, stoichiometry=count, **{"constant": True, **attributes})


def reaction(law, reactants="", products="", *, id="R", local="", **attributes):
    parts = {"listOfReactants": reactants, "listOfProducts": products}
    parts["kineticLaw"] = law and math_of(law) + (local and tag("listOfLocalParameters", local))
    return tag(
        "reaction", "".join(tag(k, x) for k, x in parts.items() if x), id=id, reversible=False, **attributes
    )


def sbml(*elements, version=2, root="", **attributes):
    lists = dict.fromkeys(LISTS.values(), "")
    for element in elements:
        lists[LISTS[element[1:].split()[0]]] += element
    body = "".join(tag(f"listOf{name}", inside) for name, inside in lists.items() if inside)
    head = (
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version{version}/core" level="3" version="{version}"'
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n{head} {root}>\n{tag("model", body, **attributes)}</sbml>'
    )
