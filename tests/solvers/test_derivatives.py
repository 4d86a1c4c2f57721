import numpy as np
import pytest

import sweep_engine as se

EPIDEMIC = se.Model(
    equations="S' = -b*S*I\nI' = b*S*I - g*I\nb = beta*(1 + 0.2*cos(t))*where(t > start, 0.8, 1)",
    parameters={"beta": 0.9, "g": 0.2, "start": 3.21},
    initial={"S": 0.99, "I": 0.01},
)
OUTPUTS = ["final(S)", "max(I)", "time_of_max(I)", "mean(I, after=start)", "at(I, 2*start)/g"]


def assert_matches_differences(model, outputs, tolerance, **solve):
    table = se.local_sensitivities(model, outputs, **solve)
    assert set(table.status) == {"ok"}
    for name, x in model.values.items():
        low, high = se.evaluate(model, {name: [x * (1 - 1e-5), x * (1 + 1e-5)]}, outputs, **solve)[
            outputs
        ].to_numpy()
        found = table[table.parameter == name].derivative
        np.testing.assert_allclose(found, (high - low) / (2e-5 * x), rtol=tolerance, atol=1e-7)


@pytest.mark.parametrize(
    ("method", "backend"),
    [("tsit5", "lanes"), ("rosenbrock", "lanes"), pytest.param("tsit5", "xla", marks=pytest.mark.slow)],
)
def test_ode_derivatives_match_finite_differences(method, backend):
    assert_matches_differences(EPIDEMIC, OUTPUTS, 1e-4, t_end=30, rtol=1e-12, method=method, backend=backend)


@pytest.mark.parametrize(("method", "memory"), [("gl", "modes"), ("pece", "direct"), ("trapezoid", "modes")])
@pytest.mark.filterwarnings("ignore:.*is coarse")
def test_caputo_derivatives_match_finite_differences_the_order_included(method, memory):
    fields = {"equations": EPIDEMIC.equations, "initial": EPIDEMIC.initial}
    model = se.Model(**fields, parameters={**EPIDEMIC.parameters, "a": 0.85}, order="a")
    solve = {"t_end": 30, "step": 0.04, "method": method, "memory": memory, "backend": "lanes"}
    assert_matches_differences(model, OUTPUTS, 1e-5, **solve)
    assert se.local_sensitivities(model, OUTPUTS, **solve).attrs["backend"] == "lanes"


def test_a_derivative_is_accurate_while_the_state_rests():
    model = se.Model(equations="x' = r*x", parameters={"r": 0.5}, initial={"x": 0})
    table = se.local_sensitivities(model, "final(x)", inputs=["x(0)"], t_end=40)
    assert table.derivative[0] == pytest.approx(np.exp(20), rel=1e-4)


def test_switches_that_coincide_each_get_their_own_derivative():
    model = se.Model(equations="x' = 2*(t > a) + 5*(t > b)", parameters={"a": 3, "b": 3}, initial={"x": 1})
    assert list(se.local_sensitivities(model, "final(x)", t_end=10).derivative) == pytest.approx([-2, -5, 1])


def test_a_sensitivity_is_a_sweep_output():
    model = se.Model(equations="x' = -k*x", parameters={"k": 1}, initial={"x": 2})
    k = np.array([0, 0.5, 2])
    table = se.evaluate(model, {"k": k}, {"s": "sensitivity(final(x), k)"}, t_end=3, rtol=1e-8)
    np.testing.assert_allclose(table.s, -6 * np.exp(-3 * k), rtol=1e-6)


def test_a_jump_that_depends_on_the_state_is_refused():
    model = se.Model(equations="x' = where(x > c, 1, 2)", parameters={"c": 1}, initial={"x": 0})
    with pytest.raises(se.SweepError, match="do not jump"):
        se.local_sensitivities(model, "final(x)", t_end=3)


def test_derivatives_of_a_stiff_model_need_no_option():
    equations = "A' = k3*B*C - k1*A\nB' = k1*A - k3*B*C - k2*B^2\nC' = k2*B^2"
    model = se.Model(
        equations=equations, parameters={"k1": 0.04, "k2": 3e7, "k3": 1e4}, initial={"A": 1, "B": 0, "C": 0}
    )
    table = se.local_sensitivities(model, "final(A)", inputs=["k1", "k2"], t_end=1e5)
    for row in table.itertuples():
        x = model.values[row.parameter] * np.array([1 - 1e-4, 1 + 1e-4])
        ends = se.evaluate(model, {row.parameter: x}, "final(A)", t_end=1e5, rtol=1e-11)["final(A)"]
        assert row.derivative == pytest.approx((np.diff(ends) / np.diff(x))[0], rel=1e-4)
