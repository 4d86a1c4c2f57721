"""What error control alone does not see: troughs, tiny units, brief switches and aliased forcing."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import erf
from scipy.integrate import solve_ivp

import sweep_engine as se


def model(equations, initial, order=None, **parameters):
    return se.Model(
        equations=equations.replace(";", "\n"), initial=initial, parameters=parameters, order=order
    )


def one(m, outputs, **solve):
    return se.evaluate(m, None, outputs, **solve).iloc[0]


@pytest.mark.parametrize("method", ["auto", "rosenbrock"])
def test_an_epidemic_returns_on_time_from_a_deep_trough(method):
    m = model("S' = mu - b*S*I - mu*S; I' = b*S*I - (0.2 + mu)*I", {"S": 0.999, "I": 1e-3}, b=1, mu=1e-4)
    betas, times = [0.3, 0.6, 1.5], np.linspace(1000, 9000, 80_001)
    table = se.evaluate(m, {"b": betas}, ["max(I, after=1000)", "final(S)"], t_end=9000, method=method)
    for b, (peak, susceptible) in zip(betas, table.to_numpy()[:, :2]):

        def in_logs(t, y, b=b):
            return [1e-4 * (1 - y[0]) - b * y[0] * np.exp(y[1]), b * y[0] - 0.2001]

        S, log_I = solve_ivp(
            in_logs, (0, 9000), [0.999, np.log(1e-3)], "LSODA", times, rtol=1e-11, atol=1e-12
        ).y
        assert log_I.min() < np.log(1e-30)
        assert (peak, susceptible) == pytest.approx((np.exp(log_I.max()), S[-1]), rel=1e-3)


def test_a_pulse_in_a_python_function_is_met_if_it_lasts_a_thousandth_of_the_run():
    def pulse(t, y, p):
        return [jnp.interp(t, jnp.array([0, 61, 61.2, 61.4, 100]), jnp.array([0.0, 0, 5, 0, 0]))]

    with pytest.warns(se.SweepWarning, match="can be missed"):
        row = one(se.Model.from_function(pulse, parameters={}, initial={"x": 1}), "final(x)", t_end=100)
    assert row["final(x)"] == pytest.approx(2, rel=1e-3)


def test_a_velocity_that_comes_to_rest_is_no_trough():
    m = se.Model(equations="x' = v\nv' = x - x^3 - v/2", initial={"x": 2, "v": 0}, nonnegative=False)
    row = one(m, "final(x^2)", t_end=5000)
    assert row.iloc[0] == pytest.approx(1) and row["steps"] < 5000


def test_tiny_units_and_tiny_seeds_keep_their_accuracy():
    m = model("x' = r*x*(1 - x)", {"x": 1}, r=1)
    table = se.evaluate(m, {"x(0)": [1e-20, 1e-15], "r": [1, -0.1]}, "final(x)", t_end=46)
    truth = [1 / (1 + 1e20 * np.exp(-46)), 1e-15 * np.exp(-4.6)]
    np.testing.assert_allclose(table["final(x)"], truth, rtol=1e-5)
    fast = one(model("x' = 0", {"x": 1}), "mean(sin(1e15*t)^2)", t_end=1e-13)
    assert fast.iloc[0] == pytest.approx(0.5 - np.sin(200) / 400, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*below 1e-300")
def test_a_step_across_saturated_uptake_is_not_a_negative_state():
    m = model("x' = -x/(K + x) - leak", {"x": 100}, K=1, leak=0)
    table = se.evaluate(m, {"K": [1e-4, 1e-6, 1], "leak": [0, 0, 2]}, "final(x)", t_end=500)
    assert list(table["status"]) == ["ok", "ok", "negative_state"]
    assert abs(table["final(x)"][:2]).max() < 1e-10


def test_a_large_slow_state_does_not_hide_stiffness():
    equations = "T' = -b*T*V; I' = b*T*V - 3.6*I; V' = 3860*I - 0.2*V"
    row = one(model(equations, {"T": 4e8, "I": 0, "V": 10}, b=1.53e-7), "max(V)", t_end=100)
    assert (row["status"], row["method"]) == ("ok", "rosenbrock") and row["steps"] < 2000


def test_a_brief_excursion_over_a_level_is_counted():
    caps = np.array([0.98, 0.9998, 0.999998])
    m = se.Model(
        equations="x' = y\ny' = -x", initial={"x": 0, "y": 1}, parameters={"cap": 0}, nonnegative=False
    )
    table = se.evaluate(m, {"cap": caps}, "integral(x > cap)", t_end=3, rtol=1e-9)
    np.testing.assert_allclose(table.iloc[:, 0], 2 * np.arccos(caps), rtol=1e-2)


def test_a_narrow_band_of_a_state_is_not_stepped_over():
    row = one(model("x' = -x", {"x": 1}), "integral(0.5 < x < 0.501)", t_end=3)
    assert row.iloc[0] == pytest.approx(np.log(0.501 / 0.5), rel=1e-3)


def test_a_pulse_on_a_clock_state_is_not_stepped_over():
    row = one(model("c' = 1; x' = exp(-(c - 100)^2)", {"c": 0, "x": 0}), "final(x)", t_end=365)
    assert row.iloc[0] == pytest.approx(np.sqrt(np.pi), rel=1e-5)


def test_a_singular_output_spoils_no_other():
    row = one(model("S' = -S; I' = S", {"S": 1, "I": 0}), ["final(S)", "mean(S/I)"], t_end=1)
    assert row.iloc[0] == pytest.approx(np.exp(-1), rel=1e-5)
    assert np.isnan(row.iloc[1]) and row["status"] == "non_finite"


def test_a_chosen_step_is_not_fooled_by_forcing_in_phase_with_the_grid():
    row = one(model("x' = cos(2*pi*t)", {"x": 1}, order=1), "final(x)", t_end=500)
    assert row.iloc[0] == pytest.approx(1, rel=1e-3)


def test_a_peak_on_a_grid_sees_a_pulse_between_two_points():
    row = one(model("x' = 1", {"x": 0}, order=1), "max(x*(5.01 < t < 5.02))", t_end=10, step=0.1)
    assert row.iloc[0] == pytest.approx(5.02)


def test_a_sensitivity_is_refused_where_a_python_function_hides_a_moving_switch():
    def of(rate):
        m = se.Model.from_function(
            lambda t, y, p: [erf(9 * p.k) * rate(t, p)], parameters={"k": 1}, initial={"x": 0}
        )
        return one(m, "sensitivity(final(x), k)", t_end=2).iloc[0]

    with pytest.raises(se.SweepError, match="switches of this Python function"):
        of(lambda t, p: jnp.where(t > p.k, 1.0, 0.0))
    assert of(lambda t, p: p.k * jnp.interp(t, jnp.array([0, 2.0]), jnp.array([0, 2.0]))) == pytest.approx(2)
