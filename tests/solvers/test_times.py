"""Outputs that are times: first and last times, and the times of extremes."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfcx, lambertw
from solvers.small_models import model, values

import sweep_engine as se

BUMP = model("x' = exp(-t) - x", {"x": 0}, level=0.2)  # x = t exp(-t)


@pytest.mark.parametrize(
    "solve", [{}, {"method": "rosenbrock"}, {"backend": "xla"}, {"method": "trapezoid", "step": 1e-3}]
)
def test_first_and_last_times_match_the_closed_form_or_are_never(solve):
    levels = np.array([0.2, 0.3678, 1e-3, 0.4])
    outputs = {"first": "first_time(x > level)", "last": "last_time(x > level)", "top": "max(x)"}
    table = se.evaluate(BUMP, {"level": levels}, outputs, t_end=20, **solve)
    assert list(table["status"]) == ["ok", "ok", "ok", "never"]
    for name, branch in (("first", 0), ("last", -1)):
        np.testing.assert_allclose(table[name], [*-lambertw(-levels[:3], branch).real, np.nan], rtol=3e-4)
    np.testing.assert_allclose(table["top"], 1 / math.e, rtol=1e-5)


def test_windows_joined_tests_and_switches_in_time():
    outputs = ["first_time(x > 0.2, after=1)", "last_time(x > 0.2, before=2)", "last_time(x > 0)"]
    outputs += ["first_time(t > 3 and t < 3.001 or x > 1)", "first_time(1 - (x > 0.2), after=1)"]
    assert values(BUMP, outputs, t_end=20) == pytest.approx([1, 2, 20, 3, 2.5426414], rel=1e-5)


def test_a_first_time_of_a_caputo_model_and_its_derivative():
    m = model("y' = -k*y", {"y": 1}, order=0.5, k=1)
    time = brentq(lambda t: erfcx(math.sqrt(t)) - 0.3, 0, 10)
    found = values(m, ["first_time(y < 0.3)", "sensitivity(first_time(y < 0.3), k)"], t_end=10)
    assert found == pytest.approx([time, -2 * time], rel=2e-3)


def test_a_first_time_survives_a_later_failure_and_never_yields_to_one():
    m = model("x' = x^2", {"x": 1})
    row = se.evaluate(m, None, ["first_time(x > 2)", "first_time(x < 0)"], t_end=2).iloc[0]
    assert (
        row.iloc[0] == pytest.approx(0.5, rel=1e-5) and np.isnan(row.iloc[1]) and row["status"] == "blow_up"
    )


@pytest.mark.parametrize(
    ("output", "words"), [("first_time(x)", "takes a test"), ("last_time(x == 0.2)", ">=")]
)
def test_what_is_no_test_is_refused(output, words):
    with pytest.raises(se.SweepError, match=words):
        se.evaluate(BUMP, None, output, t_end=1)


def test_prcc_of_an_evaluated_table_ranks_never_last():
    samples = {"level": np.linspace(0.01, 0.7, 40), "x(0)": np.random.default_rng(0).uniform(0, 1e-3, 40)}
    table = se.evaluate(BUMP, samples, {"day": "first_time(x > level)"}, t_end=5)
    with pytest.warns(se.SweepWarning, match="ranks them last"):
        found = se.prcc(samples, table["day"])
    by_hand = se.prcc(samples, table["day"].fillna(99).to_numpy())
    assert list(found["n"]) == [40, 40] and list(found["prcc"]) == list(by_hand["prcc"])


@pytest.mark.filterwarnings("ignore:.*so flat")
def test_a_corner_and_the_edge_of_a_flat_top_have_their_time_and_derivative():
    m = model("x' = k; y' = -y", {"x": 0, "y": 1}, k=1)
    w = lambertw(1).real
    outputs = [
        "time_of_max(min(x, y))",
        "sensitivity(time_of_max(min(x, y)), k)",
        "time_of_max(min(1 - y, 0.7))",
    ]
    assert values(m, outputs, t_end=3) == pytest.approx([w, -w / (1 + w), -math.log(0.3)], rel=1e-5)


def test_the_time_of_a_plateau_is_doubted():
    with pytest.warns(se.SweepWarning, match="so flat"):
        se.evaluate(model("x' = x*(1 - x)", {"x": 0.1}), None, "time_of_max(x)", t_end=200)
