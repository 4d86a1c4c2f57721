"""Doses, ceilings and crossings whose scale no state shows. Each truth is a closed form."""

import math

import numpy as np
import pytest

import sweep_engine as se


def solved(equations, initial, output, t_end, values=None, order=None, **options):
    values = values or {"unused": [1.0]}
    model = se.Model(equations=equations, initial=initial, parameters=dict.fromkeys(values, 1.0), order=order)
    return se.evaluate(model, values, {"y": output}, t_end=t_end, **options)


def value(*arguments, **options):
    table = solved(*arguments, **options)
    assert table["status"].to_list() == ["ok"]
    return table["y"][0]


@pytest.mark.parametrize(
    "dose",
    [
        "4*t*exp(-2*t)",
        "2*t*exp(-t^2)",
        "where(t > 500, 4*(t - 500)*exp(-2*(t - 500)), 0)",
        "where(t < 500, 4*(500 - t)*exp(2*(t - 500)), 0)",
        "(t > 500)*2*exp(-2*(t - 500))",
    ],
)
def test_a_dose_that_rises_from_nothing_is_not_stepped_over(dose):
    assert value(f"x' = {dose}", {"x": 1}, "final(x)", 3650) == pytest.approx(2, rel=1e-4)


def test_a_dose_with_no_exponent_is_met_by_a_short_first_step():
    assert value("x' = 42*t/(1 + t)^8", {"x": 1}, "final(x)", 1e7) == pytest.approx(2, rel=1e-4)


def test_a_step_holds_one_crest_of_a_fast_wave():
    crests = math.floor(50 * 200 / (2 * math.pi) + 0.75)
    truth = 1 + crests * 2 * math.acos(0.9999) / 50
    assert value("x' = sin(50*t) > 0.9999", {"x": 1}, "final(x)", 200) == pytest.approx(truth, rel=1e-3)


def test_a_caputo_model_sees_such_a_dose():
    equations = "x' = where(t > 500, 4*(t - 500)*exp(-2*(t - 500)), 0)"
    since = 3150.0  # by then the dose, of mean time 1, acts as an impulse
    truth = 1 + (since - 1) ** -0.05 / math.gamma(0.95)
    assert value(equations, {"x": 1}, "final(x)", 3650, order=0.95) == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize(
    ("equations", "start", "t_end", "truth"),
    [
        ("x' = -0.3*x*(1e7 - x)/1e7", 1e7 - 1, 60, 1e7 / (1 + math.exp(18) / (1e7 - 1))),
        ("x' = 0.12*where(t < 200, 1, -1)*x*(1 - x)", 0.01, 400, 0.01),
        ("x' = (40 - t)*x*(1 - x)", 0.5, 80, 0.5),
    ],
)
def test_a_state_comes_down_from_its_ceiling_on_time(equations, start, t_end, truth):
    assert value(equations, {"x": start}, "final(x)", t_end) == pytest.approx(truth, rel=1e-3)


def test_the_sign_of_a_parameter_decides_whether_a_ceiling_matters():
    s = np.array([-0.3, 0.3])
    table = solved("x' = s*x*(1 - x)", {"x": 1 - 1e-7}, "final(x)", 60, {"s": s})
    assert table["y"].to_numpy() == pytest.approx(1 / (1 + np.exp(-60 * s) / (1e7 - 1)), rel=1e-3)


def test_a_trajectory_shows_only_the_states_of_the_model():
    model = se.Model(equations="x' = 10*sin(t)*x*(1 - x)", initial={"x": 0.5})
    path = se.simulate(model, t_end=2 * math.pi)
    assert list(path) == ["t", "x"]
    assert path["x"].iloc[-1] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("equations", "start", "test", "t_end", "truth"),
    [
        ("x' = x*(1 - x/1e7)", 10, "x > 1e7 - 1", 60, math.log((1e7 - 1) * (1e6 - 1))),
        ("x' = 1 - x", 0, "x > 1 - 1e-9", 40, math.log(1e9)),
        ("x' = -0.001*x", 1, "abs(x - 0.5) < 1e-5", 1000, -1000 * math.log(0.50001)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*so narrowly")
def test_a_shallow_or_brief_crossing_has_its_time(equations, start, test, t_end, truth):
    assert value(equations, {"x": start}, f"first_time({test})", t_end) == pytest.approx(truth, rel=1e-3)


def test_the_time_of_a_trough_that_underflows_has_a_warning():
    with pytest.warns(se.SweepWarning, match="below 1e-300"):
        solved("x' = (t - 50)*x", {"x": 1}, "time_of_min(x)", 100)


def test_a_state_in_tiny_units_can_go_negative():
    assert solved("x' = -1e-12", {"x": 1e-12}, "final(x)", 2)["status"].to_list() == ["negative_state"]


def test_a_diffrax_method_has_derivatives():
    slope = value("x' = -z*x", {"x": 1}, "sensitivity(final(x), z)", 2, {"z": [1.0]}, method="diffrax:Tsit5")
    assert slope == pytest.approx(-2 * math.exp(-2), rel=1e-4)
