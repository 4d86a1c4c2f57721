"""The check's own values with events and series, against closed forms and independent solves."""

import math

import pytest
from scipy.special import erfcx
from verification.host import finding, values, verdict

import sweep_engine as se


def model(equations, initial, *events, **fields):
    return se.Model(equations=equations, initial=initial, events=list(events), **fields)


def pulsed(**changes):
    return model(
        "S' = 0.02*(1 - S) - 400*S*I\nI' = 400*S*I - 50.02*I",
        {"S": 0.1, "I": 1e-4},
        {"every": 1, "set": {"S": "(1 - p)*S"} | changes},
        parameters={"p": 0.1},
        infected=["I"],
    )


def test_pulses_act_and_enter_the_periodic_r0_but_not_that_of_the_start():
    outputs = ["final(I)", "R0", "R0(period=1)", "threshold(p, 0, 0.9, period=1)"]
    expected = [7.0612621e-7, 400 / 50.02, 1.276988433, 0.130813756]
    assert values(pulsed(), 10.5, *outputs) == pytest.approx(expected, rel=1e-6)


def test_a_pulse_that_removes_the_infected_counts_as_a_loss():
    (number,) = values(pulsed(I="I/2"), 1, "R0(period=1)")
    assert number == pytest.approx(1.276988433 * 50.02 / (50.02 + math.log(2)), rel=1e-6)


def test_the_periodic_r0_of_a_seasonal_model_with_latency():
    seasonal = model(
        "n = 85*(1 - 0.8*sin(2*pi*t))*S*I\nS' = 0.0113*(1 - S) - n\n"
        "E' = n - 91.0113*E\nI' = 91*E - 36.0113*I",
        {"S": 0.5, "E": 0, "I": 1e-3},
        infected=["E", "I"],
    )
    assert values(seasonal, 1, "R0(period=1)") == pytest.approx([2.188001877], rel=1e-6)


def test_lockdowns_set_a_parameter_and_rt_follows_it():
    locked = model(
        "n = 0.3*(1 - 0.8*lock)*S*I\nS' = -n\nI' = n - 0.1*I",
        {"S": 0.999, "I": 0.001},
        {"name": "close", "when": "I > 0.02", "set": {"lock": 1}},
        {"when": "I < 0.005", "set": {"lock": 0}},
        parameters={"lock": 0},
        infected=["I"],
    )
    found = values(locked, 400, "final(I)", "count(close)", "integral(lock)", "final(Rt)")
    assert found == pytest.approx([0.01583349, 11, 267.19971, 0.6 * 0.5538614], rel=1e-6)


def test_the_events_of_an_instant_act_in_order_and_set_each_other_off():
    cascade = model(
        "x' = 1",
        {"x": 0},
        {"when": "b > 0", "set": {"d": "10*b"}},
        {"when": "x > 1", "set": {"x": -5, "a": 2}},
        {"when": "x > 1", "set": {"b": "x + a + 3"}, "from_trigger": True},
        {"when": "x > 1", "set": {"c": 1}, "persistent": False},
        {"when": "x < 0.5", "set": {"e": "e + 1"}, "at_start": True},
        parameters=dict.fromkeys("abcde", 0),
        nonnegative=False,
    )
    assert values(cascade, 2, *(f"final({x})" for x in "bcde")) == pytest.approx([4, 0, 40, 2])


def test_a_value_is_read_after_an_event_and_an_extreme_on_both_sides():
    """The fourth time is 0.30000000000000004."""
    halved = model("x' = 0*x", {"x": 64}, {"name": "h", "at": 0, "every": 0.1, "set": {"x": "x/2"}})
    outputs = ["at(x, 0)", "max(x)", "at(x, 0.3)", "max(x, after=0.3)", "min(x)", "count(h, after=0.3)"]
    assert values(halved, 0.5, *outputs) == [32, 64, 4, 8, 1, 2]


def test_a_condition_that_holds_for_a_moment_is_found():
    brief = model("x' = 1", {"x": 0}, {"when": "(x - 7)^2 < 1e-8", "set": {"k": "t"}}, parameters={"k": 0})
    assert values(brief, 100, "final(k)") == pytest.approx([7 - 1e-4], rel=1e-9)


def test_an_event_forestalls_a_blow_up_and_acts_below_the_range_of_floats():
    reset = model("x' = x^2", {"x": 1}, {"when": "x > 100", "set": {"x": 1}})
    assert values(reset, 1.49, "final(x)") == pytest.approx([2], rel=1e-6)
    events = {"at": 900, "set": {"x": "x/2"}}, {"at": 1000, "set": {"g": 1}}
    deep = model("x' = g*x", {"x": 1}, *events, parameters={"g": -1})
    assert values(deep, 2000, "final(x)") == pytest.approx([0.5], rel=1e-6)


def test_series_and_functions_are_read():
    series = {
        "saw": {"times": [0, 1], "values": [0, 2], "repeat": 4},
        "stair": {"times": [0, 3, 8], "values": [1, 5, 5], "between": "step"},
    }
    driven = model("f(a) = 2*a\nx' = f(saw(t - 0.3))\ny' = stair(t)", {"x": 0, "y": 0}, series=series)
    assert values(driven, 8, "final(x)", "final(y)", "at(saw(t), 6.5)") == pytest.approx([16, 28, 1])


@pytest.mark.parametrize("cause", [{"at": 1}, {"when": f"x < {erfcx(1)}"}])
def test_a_caputo_state_jumps_and_keeps_its_history(cause):
    """At order 1/2 each jump relaxes as erfcx(sqrt(t))."""
    kicked = model("x' = -x", {"x": 1}, cause | {"set": {"x": "x + 2"}}, order=0.5)
    assert values(kicked, 5, "final(x)") == pytest.approx([erfcx(5**0.5) + 2 * erfcx(2)], rel=1e-4)


def test_a_condition_that_is_only_just_met_gives_no_disagreement():
    def wave(level):
        return model("x' = cos(t)", {"x": 2}, {"name": "top", "when": f"x > {level}"})

    assert "only just met" in finding(wave(3 - 1e-6), 3, "count(top)", 0.0).reason
    assert verdict(wave(2.99), 3, "count(top)", 0.0) == "disagrees"
