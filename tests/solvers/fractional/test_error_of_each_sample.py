"""Each Caputo sample is judged by itself, and no order is ignored."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfcx, gamma
from solvers.small_models import model, values

import sweep_engine as se

RELAXATION = model("x' = -k*x", {"x": 1}, order="a", a=1, k=1)
HALF = RELAXATION.with_values(a=0.5)


@pytest.mark.parametrize("backend", ["lanes", "xla"])
def test_slow_and_stiff_samples_are_all_right(backend):
    k = np.logspace(-2, 8, 11)
    table = se.evaluate(HALF, {"k": k}, ["final(x)", "at(x, 0.01)"], t_end=100, backend=backend)
    assert set(table["method"]) == {"l123"}
    np.testing.assert_allclose(table.iloc[:, :2].T, [erfcx(10 * k), erfcx(0.1 * k)], rtol=1e-3)


def test_saved_times_and_integrals_match_the_closed_form():
    table = se.evaluate(HALF, None, "integral(x)", t_end=4, save=9)
    np.testing.assert_allclose(table["x"][0], erfcx(np.sqrt(table.attrs["t"])), rtol=1e-3)
    assert table["integral(x)"][0] == pytest.approx(erfcx(2) - 1 + 4 / math.sqrt(math.pi), rel=1e-3)


@pytest.mark.parametrize("order", [0.1, 0.4, 0.9, 0.999])
def test_a_switch_in_time_starts_a_power_law_of_its_own(order):
    m = model("x' = (t > 7)*(t < 7.01)", {"x": 0}, order="a", a=order)
    truth = (3**order - 2.99**order) / gamma(1 + order)
    assert values(m, ["final(x)"], t_end=10) == pytest.approx([truth], rel=2e-3)


def test_a_state_of_order_one_beside_a_fractional_one_keeps_its_relative_accuracy():
    m = model("x' = -x; y' = -y", {"x": 1, "y": 1}, order={"x": 0.5})
    assert values(m, ["final(x)", "final(y)"], t_end=100) == pytest.approx(
        [erfcx(10), math.exp(-100)], rel=2e-3, abs=0
    )


@pytest.mark.parametrize("method", ["gl", "pece", "trapezoid"])
def test_a_named_rule_gives_each_sample_its_own_grid(method):
    k = np.array([0.01, 0.4])
    table = se.evaluate(HALF, {"k": k}, "at(x, 0.5)", t_end=100, method=method)
    np.testing.assert_allclose(table["at(x, 0.5)"], erfcx(k * math.sqrt(0.5)), rtol=5e-3)
    assert table["steps"][0] < table["steps"][1]


@pytest.mark.parametrize(("method", "budget"), [("auto", 260), ("trapezoid", 600)])
def test_a_sample_that_the_budget_cannot_settle_is_not_ok(method, budget):
    m = model("x' = k*y; y' = -k*x", {"x": 1, "y": 0}, order=0.99, nonnegative=False, k=1)
    table = se.evaluate(
        m,
        {"k": [1e-3, 2.2]},
        "final(x)",
        t_end=10,
        method=method,
        max_steps=budget,
        rtol=1e-3 if method == "trapezoid" else None,
    )
    assert table["status"][0] == "ok" and table["status"][1] in ("unresolved", "max_steps")
    assert np.isnan(table["final(x)"][1])


def test_a_given_step_that_is_coarse_for_one_row_of_many_warns():
    k = np.full(1000, 0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        se.evaluate(HALF, {"k": k}, "at(x, 0.1)", t_end=10, step=0.02)
    k[503] = 5
    with pytest.warns(se.SweepWarning, match="the step 0.02 is coarse"):
        table = se.evaluate(HALF, {"k": k}, "at(x, 0.1)", t_end=10, step=0.02)
    assert set(table["steps"]) == {500}


def test_a_given_step_that_misses_a_pulse_warns():
    m = model("x' = 100*exp(-((t - 500.37)/0.01)^2)", {"x": 1}, order=0.9)
    with pytest.warns(se.SweepWarning, match="coarse"):
        se.evaluate(m, None, "final(x)", t_end=1000, step=1)
    assert values(m, ["final(x)"], t_end=1000) == pytest.approx(
        [1 + math.sqrt(math.pi) * 499.63**-0.1 / gamma(0.9)], rel=1e-3
    )


def test_an_order_is_solved_as_caputo_wherever_it_arrives():
    outputs = ["change(final(x), a=0.5)", "sensitivity(final(x), a)"]
    assert values(RELAXATION, outputs, t_end=5) == pytest.approx([-97.1, -0.3606], rel=1e-3)
    table = se.evaluate(RELAXATION, {"a": [1] * 70 + [0.5]}, "final(x)", t_end=5)
    assert list(table["final(x)"][-2:]) == pytest.approx([math.exp(-5), erfcx(math.sqrt(5))], rel=1e-3)
    assert list(table["method"][-2:]) == ["taylor", "l123"]


@pytest.mark.parametrize("output", ["change(final(x), a=0.5)", "sensitivity(final(x), a)"])
def test_an_ode_method_is_refused_where_an_order_would_be_ignored(output):
    with pytest.raises(se.SweepError, match="tsit5 solves ODEs"):
        se.evaluate(RELAXATION, None, output, t_end=5, method="tsit5")


def test_it_is_refused_for_a_late_row_before_the_run_begins(tmp_path):
    design = {"method": "table", "table": pd.DataFrame({"a": [1.0] * 100 + [0.5]})}
    study = se.Study(
        model=RELAXATION, design=design, solve={"t_end": 5, "method": "tsit5"}, outputs="final(x)"
    )
    with pytest.raises(se.SweepError, match="order below 1"):
        se.run(study, tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(se.SweepError, match="with respect to the Caputo order"):
        se.local_sensitivities(RELAXATION, "final(x)", t_end=5, method="tsit5")
