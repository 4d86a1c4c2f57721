"""Small SBML models against their closed forms."""

import math
import sys

import libsbml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from readers.sbml_text import (
    compartment,
    math_of,
    parameter,
    reaction,
    reference,
    rule,
    sbml,
    species,
    tag,
)

from sweep_engine import SweepError, SweepWarning
from sweep_engine.model.importing import read_sbml
from sweep_engine.model.model_file import from_table, to_table

DECAY = (compartment(), species("A", initialAmount=6), parameter("k", 0.5), reaction("k*A", reference("A")))


def test_a_species_is_a_concentration_and_a_kinetic_law_an_amount_a_time(value_at):
    model = read_sbml(sbml(*DECAY))
    assert value_at(model, "A", 2) == pytest.approx(3 * math.exp(-0.5))
    assert value_at(model.with_values(V=4), "A*V", 0) == 6


def test_a_species_with_only_substance_units_is_an_amount(value_at):
    amount = species("A", initialConcentration=3, hasOnlySubstanceUnits=True)
    model = read_sbml(sbml(compartment(), amount, *DECAY[2:]))
    assert value_at(model, "A", 2) == pytest.approx(6 * math.exp(-1))


def test_a_species_in_a_compartment_without_dimensions_is_an_amount(value_at):
    model = read_sbml(sbml(compartment(None, dimensions=0), *DECAY[1:]))
    assert value_at(model, "A", 2) == pytest.approx(6 * math.exp(-1))


def test_a_point_that_level_3_gives_a_size_holds_concentrations(value_at):
    model = read_sbml(sbml(compartment(2, dimensions=0), *DECAY[1:]))
    assert value_at(model, "A", 2) == pytest.approx(3 * math.exp(-0.5))


def test_transport_conserves_the_amount_across_compartments(value_at):
    other = (compartment(5, id="W"), species("B", compartment="W", initialConcentration=1))
    model = read_sbml(sbml(*DECAY[:3], *other, reaction("k*A", reference("A"), reference("B"))))
    assert value_at(model, "A*V + B*W", 3) == pytest.approx(11)


def test_boundary_species_are_parameters_and_local_parameters_shadow_global_ones(value_at):
    source = species("X", initialConcentration=4, boundaryCondition=True)
    law = reaction("k*X", reference("X"), reference("A", 3), local=tag("localParameter", id="k", value=2))
    model = read_sbml(sbml(*DECAY[:3], source, law))
    assert model.states == ("A",)
    assert model.parameters == {"R_k": 2, "V": 2, "X": 4, "k": 0.5}
    assert value_at(model, "A", 1) == pytest.approx(3 + 3 * 8 / 2)


def test_a_boundary_amount_is_read_as_a_concentration(value_at):
    model = read_sbml(sbml(*DECAY, species("X", initialAmount=4, boundaryCondition=True)))
    assert value_at(model.with_values(X_amount=10), "X", 0) == 5


@pytest.mark.parametrize(
    ("kind", "formula", "size"),
    [
        ("rateRule", "V", 2 * math.e),
        ("assignmentRule", "2*exp(time^2)/(1 + time) + sin(time)^2", math.e + math.sin(1) ** 2),
        ("assignmentRule", "piecewise(2, time < 0.5, 8)", 8),
    ],
)
def test_a_growing_compartment_dilutes_its_species(value_at, kind, formula, size):
    model = read_sbml(
        sbml(
            compartment(constant=False),
            species("A", initialConcentration=3),
            species("X", initialConcentration=5, boundaryCondition=True),
            rule(kind, "V", formula),
            reaction("1", "", reference("A")),
        )
    )
    assert value_at(model, "A", 1) == pytest.approx(7 / size)
    assert value_at(model, "X", 1) == pytest.approx(10 / size)


@pytest.mark.parametrize("growth", [("rateRule", "V", "1"), ("assignmentRule", "V", "2 + time")])
def test_a_rate_rule_on_a_species_gives_its_concentration_undiluted(value_at, growth):
    model = read_sbml(sbml(compartment(constant=False), DECAY[1], rule(*growth), rule("rateRule", "A", "2")))
    assert value_at(model, "A", 1) == pytest.approx(5)


@pytest.mark.parametrize("name", ["sin", "ln", "min", "sum"])
def test_a_state_named_as_a_function_keeps_its_initial_value(value_at, name):
    state = parameter(name, 5, constant=False), rule("rateRule", name, "1")
    model = read_sbml(sbml(*state, parameter("c"), rule("initialAssignment", "c", f"<ci>{name}</ci>")))
    assert value_at(model, f"100*c + {name}_", 2) == pytest.approx(507)


def test_a_species_conversion_factor_takes_the_place_of_the_models(value_at):
    both = species("A", initialAmount=0), species("B", initialAmount=0, conversionFactor="g")
    law = reaction("1", "", reference("A") + reference("B"))
    model = read_sbml(
        sbml(compartment(), *both, parameter("f", 3), parameter("g", 7), law, conversionFactor="f")
    )
    assert [value_at(model, x, 2) for x in "AB"] == pytest.approx([3, 7])


def test_a_rule_can_set_a_stoichiometry(value_at):
    law = reaction("1", "", reference("A", None, id="n", constant=False))
    model = read_sbml(sbml(*DECAY[:2], rule("assignmentRule", "n", "4*time"), law))
    assert value_at(model, "A", 3) == pytest.approx(3 + 18 / 2)


def test_an_initial_assignment_holds_the_starting_value_and_follows_the_inputs(value_at):
    extras = parameter("h", constant=False), rule("assignmentRule", "h", "A + time"), parameter("c", 99)
    starts = rule("initialAssignment", "c", "2*h"), rule("initialAssignment", "A", "10*k")
    model = read_sbml(
        sbml(*DECAY, *extras, *starts, parameter("y", 0, constant=False), rule("rateRule", "y", "c"))
    )
    assert value_at(model, "y", 3) == pytest.approx(30)
    assert value_at(model.with_values(k=1), "y", 3) == pytest.approx(60)
    assert value_at(model.with_values({"A(0)": 1}), "y", 3) == pytest.approx(6)


def test_functions_may_call_each_other_and_their_arguments_shadow_ids(value_at):
    f = tag("functionDefinition", math_of("lambda(A, k, g(k) - A)"), id="f")
    g = tag("functionDefinition", math_of("lambda(A, A^2)"), id="g")
    model = read_sbml(
        sbml(f, g, *DECAY, parameter("y", constant=False), rule("assignmentRule", "y", "f(k, A)"))
    )
    assert value_at(model, "y", 0) == 8.5


def test_rate_of_is_the_derivative_of_what_the_id_means(value_at):
    rules = rule("assignmentRule", "y", "rateOf(A) + rateOf(k)"), rule("initialAssignment", "c", "rateOf(A)")
    model = read_sbml(sbml(*DECAY, parameter("y", constant=False), parameter("c"), *rules))
    assert value_at(model, "y", 2) == pytest.approx(-0.75 * math.exp(-0.5))
    assert value_at(model, "c", 2) == -0.75


def test_ids_may_be_t_pi_or_the_names_of_functions(value_at):
    ids = {"t": 2, "pi": 3, "exp": 5, "or": 7, "sum": 11, "t_": 13}
    total = "".join(f"<ci>{name}</ci>" for name in ids)
    time = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    rate = rule("rateRule", "y", f"<apply><plus/>{total}<pi/>{time}</apply>")
    model = read_sbml(sbml(*(parameter(*x) for x in ids.items()), parameter("y", 0, constant=False), rate))
    assert value_at(model, "y", 2) == pytest.approx(2 * (41 + math.pi) + 2)


@pytest.mark.parametrize(
    ("formula", "expected"),
    {
        "plus() + times() + plus(4)": 5,
        "lt(1, 2, 3) + 2*lt(1, 3, 2) + 4*eq(2, 2, 2) + 8*(1 != 2)": 13,
        "and() + 2*or() + 4*xor(true, true, true) + 8*xor(true, true) + 16*not(false)": 21,
        "implies(false, false) + 2*implies(true, false) + 4*or(false, 3) + 8*and(2, 3)": 13,
        "piecewise(1, false, 2, true, 3, true, 4) + piecewise(10)": 12,
        "quotient(-7, 2) + 10*rem(-7, 2)": -13,
        "max(1, 5, 2) + min(3)": 8,
        "log(2, 8) + log10(100) + ln(exponentiale) + root(3, 27) + sqrt(4)": 11,
        "factorial(5) + ceil(1.2) + floor(-1.2) + abs(-2)": 122,
        "sec(1) + csch(1) + arccot(2)": 1 / math.cos(1) + 1 / math.sinh(1) + math.atan(0.5),
        "arcsech(0.5) + arctanh(0.5)": math.acosh(2) + math.atanh(0.5),
        "avogadro": 6.02214179e23,
        "(-2)^2 - -3 + (1 < INF)": 8,
        '<cn type="rational">1<sep/>4</cn>': 0.25,
        '<cn type="e-notation">-1.5<sep/>-3</cn>': -0.0015,
    }.items(),
)
def test_mathml_operators_have_their_defined_values(value_at, formula, expected):
    model = read_sbml(sbml(parameter("y", constant=False), rule("assignmentRule", "y", formula)))
    assert value_at(model, "y", 0) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(("level", "version"), [(1, 2), (2, 1), (2, 4), (3, 1)])
def test_every_level_gives_the_same_solution(value_at, level, version):
    document = libsbml.readSBMLFromString(sbml(*DECAY[:3], reaction("k*A", reference("A", 2))))
    assert document.setLevelAndVersion(level, version, False)
    model = read_sbml(libsbml.writeSBMLToString(document))
    assert value_at(model, "A", 2) == pytest.approx(3 * math.exp(-1))


def test_stoichiometry_math_of_level_2_is_used(value_at):
    law = reaction("1", "", reference("A", None, id="n", constant=False))
    document = libsbml.readSBMLFromString(sbml(*DECAY[:2], rule("assignmentRule", "n", "4*time"), law))
    assert document.setLevelAndVersion(2, 4, False)
    text = libsbml.writeSBMLToString(document)
    assert "stoichiometryMath" in text
    assert value_at(read_sbml(text), "A", 3) == pytest.approx(12)


def test_states_are_nonnegative_only_if_the_reactions_keep_them_so():
    assert read_sbml(sbml(*DECAY)).nonnegative
    assert not read_sbml(sbml(*DECAY[:3], reaction("k", reference("A")))).nonnegative


REFUSALS = {
    "algebraic rules": sbml(*DECAY, tag("algebraicRule", math_of("k - 1"))),
    "reaction 'R': delays": sbml(*DECAY[:3], reaction("delay(A, 1)", reference("A"))),
    "fast reactions": sbml(*DECAY[:3], reaction("k", reference("A"), fast=True), version=1),
    "no kinetic law": sbml(*DECAY[:3], reaction("", reference("A"))),
    "parameter 'k': it is used, but has no value": sbml(*DECAY[:2], parameter("k"), DECAY[3]),
    "species 'A': it has no initial value": sbml(DECAY[0], species("A"), *DECAY[2:]),
    "no id 'kk'. Did you mean 'k'": sbml(*DECAY[:3], reaction("kk", reference("A"))),
    "used twice": sbml(*DECAY, parameter("A", 1)),
    "has a rule": sbml(*DECAY, rule("rateRule", "A", "1")),
    "not valid SBML": sbml(*DECAY).replace("listOfReactants", "listOfReagents"),
    "not valid XML": sbml(*DECAY)[:-20],
    "not <sbml>": "<html/>",
    "entity declarations": '<!DOCTYPE sbml [<!ENTITY k "0.5">]><sbml/>',
    "'1,5' is not a base-10 number": sbml(*DECAY[:3], reaction("<cn>1,5</cn>")),
    "number of type 'integer'": sbml(*DECAY[:3], reaction('<cn type="integer">1.5</cn>')),
    "number of type 'e-notation'": sbml(*DECAY[:3], reaction('<cn type="e-notation">1<sep/>2.5</cn>')),
    "'10' is not a base-10": sbml(*DECAY[:3], reaction('<cn type="integer" base="16">10</cn>')),
    "levels of XML": sbml(*DECAY[:3], reaction("<apply><minus/>" * 600 + "<pi/>" + "</apply>" * 600)),
    "terms in one": sbml(*DECAY[:3], reaction("<apply><plus/>" + "<pi/>" * 6000 + "</apply>")),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_right_is_refused_by_name_and_line(load, message):
    with pytest.raises(SweepError, match=rf"model\.xml: line \d+.*{message}"):
        load(REFUSALS[message], ".xml")


def test_constraints_and_missing_sizes_are_warned_of():
    with pytest.warns(SweepWarning, match="constraints are not checked"):
        read_sbml(sbml(*DECAY, tag("constraint", math_of("A > 0"))))
    with pytest.warns(SweepWarning, match="no size, so 1 is used"):
        assert read_sbml(sbml(compartment(None), *DECAY[1:])).parameters["V"] == 1


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(SweepError, match=r"pip install .*\[sbml\]"):
        read_sbml(sbml(*DECAY))


@pytest.mark.parametrize("encoding", ["UTF-16", "ISO-8859-1", "GBK"])
def test_the_file_may_have_another_encoding_and_the_model_round_trips(load, encoding):
    text = sbml(*DECAY[:2], parameter("k", 0.5, name="décès", units="hertz"), DECAY[3])
    model = load(text.replace("UTF-8", encoding).encode(encoding), ".sbml")
    assert (model.descriptions, model.units) == ({"k": "décès"}, {"k": "hertz"})
    assert from_table(to_table(model)).key == model.key


@settings(max_examples=150)
@given(st.data())
def test_a_damaged_file_gives_a_model_or_a_clean_error(data):
    f = tag("functionDefinition", math_of("lambda(x, x^2)"), id="f")
    text = sbml(f, *DECAY, parameter("y", 1, constant=False), rule("rateRule", "y", "f(rateOf(A))"))
    pieces = text.replace('"', '\0"\0').replace("<", "\0<").replace(">", ">\0").split("\0")
    for _ in range(data.draw(st.integers(1, 2))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(st.sampled_from(["", "NaN", *pieces]))
    try:
        assert read_sbml("".join(pieces)).rates
    except SweepError as error:
        assert str(error)
