"""SBML's events against values worked out from its specification."""

import math

import libsbml
import numpy as np
import pytest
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

import sweep_engine as se
from sweep_engine.model.importing import read_sbml
from sweep_engine.model.model_file import from_table, to_table

pytestmark = pytest.mark.filterwarnings("ignore:.*holds from the start")


def variable(name, value=0):
    return parameter(name, value, constant=False)


def event(when, *, id=None, at_start=False, persistent=True, from_trigger=True, more="", **changes):
    trigger = tag("trigger", when and math_of(when), initialValue=not at_start, persistent=persistent)
    assignments = "".join(
        rule("eventAssignment", name, x) if x else tag("eventAssignment", variable=name)
        for name, x in changes.items()
    )
    inside = trigger + more + (assignments and tag("listOfEventAssignments", assignments))
    return tag("event", inside, id=id, useValuesFromTriggerTime=from_trigger)


def values(model, outputs, samples=None):
    table = se.evaluate(model, samples, list(outputs), t_end=3, rtol=1e-10)
    assert set(table["status"]) == {"ok"}
    return {output: table[output].iloc[-1] for output in outputs}


def check(text, expected):
    model = read_sbml(text)
    assert from_table(to_table(model)).key == model.key
    assert values(model, expected) == pytest.approx(expected, rel=1e-8)


CLOCK = variable("x"), rule("rateRule", "x", "1")


def test_a_trigger_in_time_holds_at_its_bound_only_if_it_includes_it():
    expected = {  # the value at t = 0, 1, 2 and 3
        "time >= 1": [0, 1, 1, 1],
        "time > 1": [0, 0, 1, 1],
        "1 < clock - 1": [0, 0, 0, 1],
        "!(time <= 2)": [0, 0, 0, 1],
        "time > 0": [0, 1, 1, 1],
        "time == 1 || time == 2.5": [0, 1, 1, 2],
    }
    elements = [variable("clock"), rule("assignmentRule", "clock", "time")]
    for k, trigger in enumerate(expected):
        elements += [
            variable(f"n{k}"),
            rule("rateRule", f"n{k}", "0"),
            event(trigger, **{f"n{k}": f"n{k} + 1"}),
        ]
    row = se.evaluate(read_sbml(sbml(*elements)), None, "final(t)", t_end=3, save=4).iloc[0]
    np.testing.assert_array_equal([row[f"n{k}"] for k in range(len(expected))], list(expected.values()))


def test_a_trigger_fires_each_time_it_turns_true_and_at_the_start_only_if_it_was_false_before():
    text = sbml(
        *CLOCK,
        variable("phase"),
        rule("rateRule", "phase", "0"),
        event("true", id="first", at_start=True),
        event("x < 1", id="never"),
        event("xor(x > 0.5, x > 1, x > 2)", id="twice", phase="phase + 1"),
        event("piecewise(phase == 2, rateOf(x) > 0, false)", id="after"),
        event("", phase="7"),
        event("x > 1", phase=""),
    )
    counts = {"count(first)": 1, "count(never)": 0, "count(twice)": 2, "count(after)": 1}
    check(text, {**counts, "final(phase)": 2})


def test_events_of_one_instant_read_when_they_say_and_may_be_cancelled():
    text = sbml(
        *(variable(name, 1) for name in "abcde"),
        event("time >= 1", a="b + 4", b="a + 1"),
        event("time >= 1", c="10*a"),
        event("time >= 1", d="10*a", from_trigger=False),
        event("time >= 1 && a < 2", e="e + 10", persistent=False),
        event("time >= 1 && a < 2", e="e + 100"),
    )
    check(text, {"final(a)": 5, "final(b)": 2, "final(c)": 10, "final(d)": 50, "final(e)": 101})


def test_a_new_size_keeps_amounts_and_a_concentration_is_set_in_the_size_that_its_event_finds():
    text = sbml(
        compartment(2, constant=False),
        *(species(name, initialConcentration=3) for name in ("reacts", "ruled", "same", "later")),
        species("fixed", initialConcentration=3, constant=True, boundaryCondition=True),
        species("amount", initialAmount=6, hasOnlySubstanceUnits=True),
        rule("rateRule", "ruled", "1"),
        reaction("1", "", reference("reacts", id="n", constant=False)),
        event("time >= 1", V="8", same="4", n="5", amount="amount + 1"),
        event("time >= 1", later="V + 5"),
    )
    expected = {"reacts": (6 + 1 + 10) / 8, "ruled": 1 + 2, "same": 1, "later": 7, "fixed": 0.75, "amount": 7}
    check(text, {f"final({name})": value for name, value in expected.items()})


def test_an_initial_assignment_follows_the_inputs_and_not_the_events():
    starts = {"twice": "2*k", "both": "3*k", "sum": "x + k"}
    model = read_sbml(
        sbml(
            variable("k", 1),
            variable("x"),
            *(variable(name) for name in starts),
            rule("initialAssignment", "x", "k"),
            *(rule("initialAssignment", name, start) for name, start in starts.items()),
            rule("rateRule", "x", "k"),
            event("time >= 1", k="10", both="both + 1"),
        )
    )
    expected = {"final(twice)": 4, "final(both)": 7, "final(sum_)": 4, "final(x)": 2 + 2 + 20}
    assert values(model, expected, {"k_value": [1, 2]}) == pytest.approx(expected)


def test_level_2_has_persistent_events_that_read_at_the_trigger_and_wait_at_the_start():
    decay = compartment(), species("A", initialAmount=2), reaction("V*A", reference("A"))
    text = sbml(*decay, event("A < 0.5", A="1"), version=1).replace("reversible", 'fast="false" reversible')
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(2, 1, False)
    model = read_sbml(libsbml.writeSBMLToString(document))
    (read,) = model.event_list
    assert (read.persistent, read.at_start) == (True, False)
    assert values(model, ["final(A)"])["final(A)"] == pytest.approx(math.exp(4 * math.log(2) - 3))


def test_a_delay_of_zero_and_a_lone_priority_change_nothing():
    def read(more):
        return read_sbml(sbml(*CLOCK, event("x > 1", x="0", more=more), event("x < 0", x="1"))).events

    assert read(tag("delay", math_of("0")) + tag("priority", math_of("x"))) == read("")
    assert read(tag("delay") + tag("priority")) == read("")


RANKED = event("x > 1", id="E", x="0", more=tag("priority", math_of("1")))
REFUSALS = {
    "the delay of event 'E' is not": [event("x > 1", id="E", x="0", more=tag("delay", math_of("1")))],
    "the delay of an event is not": [
        parameter("d", 0),
        event("x > 1", x="0", more=tag("delay", math_of("d"))),
    ],
    "the priority of event 'E' is not": [RANKED, RANKED.replace('"E"', '"F"')],
    "continuously changing quantity for equality": [event("x == 1", x="0")],
    "'k', which is constant": [parameter("k", 1), event("x > 1", k="0")],
    "'h', which a rule": [variable("h"), rule("assignmentRule", "h", "x"), event("x > 1", h="0")],
    "sets 'x' twice": [event("x > 1", x="0", y="1").replace('"y"', '"x"')],
    "no id 'xx'": [event("x > 1", xx="0")],
    "'k': it is used, but has no value": [variable("k", None), event("x > 1", k="0")],
    "finite value to start from": [variable("k", "INF"), event("x > 1", k="0")],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_the_rest_is_refused_by_name_and_line(load, message):
    with pytest.raises(se.SweepError, match=rf"model\.xml: line \d+.*{message}"):
        load(sbml(*CLOCK, *REFUSALS[message]), ".xml")
