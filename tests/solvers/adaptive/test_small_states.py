"""A state keeps its relative accuracy at any depth, or the user is told."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import erf
from scipy.integrate import solve_ivp
from solvers.small_models import model, values

import sweep_engine as se

# log x and log y fall by some 2,000 and rise again, and y follows x with a lag.
RETURNING = "x' = -k*cos(t/100)*x; y' = x - 30*y"


@pytest.mark.parametrize(
    ("method", "backend"),
    [
        ("auto", "lanes"),
        ("dop853", "lanes"),
        ("rosenbrock", "lanes"),
        pytest.param("tsit5", "xla", marks=pytest.mark.slow),
    ],
)
def test_a_state_returns_from_far_below_the_smallest_double(method, backend):
    m = model(RETURNING, {"x": 1, "y": 0}, k=20)
    found = values(m, ["final(x)", "final(y)"], t_end=100 * math.pi, method=method, backend=backend)
    assert found == pytest.approx([1, 1 / 50], rel=1e-4)


def test_so_does_its_derivative():
    m = model(RETURNING, {"x": 1, "y": 0}, k=20)
    (slope,) = values(m, ["sensitivity(final(y), k)"], t_end=100 * math.pi)
    assert slope == pytest.approx(-1 / 50**2, rel=1e-3)


def test_a_group_of_states_returns_together_from_such_a_depth():
    m = model("E' = (t > 9000)*2*I - E; I' = E - I/5", {"E": 0, "I": 1})
    rate = (-1.2 + math.sqrt(1.2**2 + 4 * 1.8)) / 2
    weight = (rate + 1) / (2 * rate + 1.2)
    assert values(m, ["final(I)"], t_end=9000 + 1800 / rate) == pytest.approx([weight], rel=1e-3)


def test_a_deep_flow_reaches_a_state_of_zero_when_a_state_switches_it_on():
    m = model(
        "c' = 1 - c/1e9; x' = -x*sign(1500 - t); y' = x*(c > 1000) - y*sign(1500 - t)",
        {"c": 0, "x": 1, "y": 0},
    )
    assert values(m, ["final(y)"], t_end=3000) == pytest.approx([2000], rel=1e-4)


def test_a_flow_that_sets_in_lifts_a_deep_state_at_once():
    m = model("c' = 1; x' = max(0, c - 2000) - x; y' = (t > 2000) - y", {"c": 0, "x": 1, "y": 1})
    found = values(m, ["final(x)", "final(y)"], t_end=2001)
    assert found == pytest.approx([math.exp(-1), 1 - math.exp(-1)], rel=1e-4)


def test_a_quotient_of_tiny_states_does_not_underflow():
    m = model("x' = -x; y' = x*y/(x + y) - 1.5*y", {"x": 1, "y": 1})
    assert values(m, ["final(y)"], t_end=500) == pytest.approx([math.exp(-500)], rel=1e-3)


def test_a_dying_oscillation_keeps_its_phase_and_size():
    m = model("x' = v; v' = -x - v/2", {"x": 1, "v": 0}, nonnegative=False)
    angle = 2000 * math.sqrt(15) / 4
    truth = math.exp(-500) * (math.cos(angle) + math.sin(angle) / math.sqrt(15))
    assert values(m, ["final(x)"], t_end=2000) == pytest.approx([truth], rel=1e-3)


def test_the_end_of_a_long_chain_is_right_from_its_first_moments():
    lines = ["x0' = -x0", *(f"x{k}' = x{k - 1} - x{k}" for k in range(1, 16))]
    m = model(";".join(lines), {f"x{k}": float(k == 0) for k in range(16)})
    truth = [t**15 * math.exp(-t) / math.factorial(15) for t in (0.01, 100)]
    assert values(m, ["at(x15, 0.01)", "final(x15)"], t_end=100) == pytest.approx(truth, rel=1e-4, abs=0)


def test_a_value_below_every_double_is_zero_with_a_warning():
    with pytest.warns(se.SweepWarning, match="below 1e-300"):
        assert values(model("x' = -x", {"x": 1}), ["final(x)"], t_end=1e6) == [0]


def recurring(force):
    return model(f"S' = 1e-4*(1 - S) - S*{force}; I' = S*{force} - 0.2001*I", {"S": 0.999, "I": 1e-3})


def test_one_minus_an_exponential_keeps_its_digits():
    def in_logs(t, y):
        force = -np.expm1(-0.6 * np.exp(y[1]))
        return [1e-4 * (1 - y[0]) - y[0] * force, y[0] * force / np.exp(y[1]) - 0.2001]

    truth = solve_ivp(in_logs, (0, 9000), [0.999, np.log(1e-3)], "LSODA", rtol=1e-11, atol=1e-12).y[0, -1]
    assert values(recurring("(1 - exp(-0.6*I))"), ["final(S)"], t_end=9000) == pytest.approx(
        [truth], rel=1e-4
    )


def test_a_return_that_rounding_decides_is_unresolved_and_spoils_no_other_output():
    row = se.evaluate(recurring("(1 - 0.55^I)"), None, ["max(I, after=1000)", "max(I)"], t_end=9000).iloc[0]
    assert row["status"] == "unresolved"
    assert np.isnan(row.iloc[0]) and row.iloc[1] == pytest.approx(0.278, abs=1e-3)


def test_noise_about_zero_costs_few_steps_and_is_named():
    m = model("x' = v; v' = 0.3 - 1.7*x - v/2; w' = v - w", {"x": 2, "v": 0, "w": 0}, nonnegative=False)
    with pytest.warns(se.SweepWarning, match=r"final\(w\): a difference cancels"):
        row = se.evaluate(m, None, ["final(x)", "final(w)"], t_end=500).iloc[0]
    assert row.iloc[0] == pytest.approx(0.3 / 1.7) and abs(row.iloc[1]) < 1e-12 and row["steps"] < 3000


@pytest.mark.parametrize("output", ["max(x, after=90) - min(x, after=90)", "final(x + 0.3*x - 1.3)"])
def test_a_difference_that_cancels_is_named(output):
    with pytest.warns(se.SweepWarning, match="a difference cancels"):
        se.evaluate(model("x' = k*(1 - x)", {"x": 0}, k=1), {"k": [0.2, 0.25]}, output, t_end=100)


def test_a_python_function_that_returns_from_underflow_is_unresolved():
    def rates(t, y, p):
        return [erf(p.k) * -20 * jnp.cos(y[1] / 100) * y[0], 1.0]

    m = se.Model.from_function(rates, parameters={"k": 9}, initial={"x": 1, "clock": 0})
    table = se.evaluate(m, {"k": [0.1, 9]}, "final(x)", t_end=100 * math.pi)
    assert list(table["status"]) == ["ok", "unresolved"]
    assert table["final(x)"][0] == pytest.approx(1, rel=1e-3)


def test_an_atol_that_had_to_count_in_full_is_named():
    m = model("x' = v; v' = -x - v/2", {"x": 1, "v": 0}, nonnegative=False)
    with pytest.warns(se.SweepWarning, match="only with atol = 1e-06 applied in full"):
        (x,) = values(m, ["final(x)"], t_end=500, atol=1e-6, max_steps=600, method="tsit5")
    assert abs(x) < 1e-5


def test_chaos_is_unresolved_but_its_early_values_stand():
    m = model(
        "x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z", dict.fromkeys("xyz", 1), nonnegative=False
    )
    row = se.evaluate(m, None, ["final(x)", "at(x, 5)"], t_end=100).iloc[0]
    truth = solve_ivp(m.rhs, (0, 5), [1, 1, 1], "DOP853", rtol=1e-12, atol=1e-12).y[0, -1]
    assert row["status"] == "unresolved" and np.isnan(row.iloc[0]) and row.iloc[1] == pytest.approx(truth)


def test_a_test_that_never_holds_is_an_exact_zero_though_its_state_underflows():
    m = se.Model(equations="x' = -10*x", initial={"x": 0.4})
    assert se.evaluate(m, None, "integral(2*(x > 0.5))", t_end=100).iloc[0, 0] == 0
