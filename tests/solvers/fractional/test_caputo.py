import math
import warnings

import numpy as np
import pytest
from scipy.special import erfcx, gamma

import sweep_engine as se
from sweep_engine.backends.tracing import own_settings
from sweep_engine.solvers.fractional import weights
from sweep_engine.solvers.fractional.memory import Modes

METHODS = ["gl", "pece", "trapezoid"]
RELAXATION = se.Model(equations="y' = -y", initial={"y": 1}, parameters={"a": 0.5}, order="a")
FINALS = ["final(S)", "final(I)", "final(P)"]
DIETHELM = se.Model(
    equations="""y' = 40320/gamma_fn(9 - a)*t^(8 - a) - 3*gamma_fn(5 + a/2)/gamma_fn(5 - a/2)*t^(4 - a/2)
        + 9/4*gamma_fn(a + 1) + (1.5*t^(a/2) - t^4)^3 - abs(y)^1.5""",
    initial={"y": 0},
    parameters={"a": 0.5},
    order="a",
)


def mittag_leffler(a, z):
    return sum(z**k / math.gamma(a * k + 1) for k in range(150))


@pytest.mark.parametrize(("memory", "backend"), [("modes", "lanes"), ("direct", "lanes"), ("modes", "xla")])
@pytest.mark.filterwarnings("ignore:.*is coarse")
def test_gl_reaches_the_end_states_of_the_paper(memory, backend):
    solve = {"t_end": 500, "step": 0.05, "method": "gl", "memory": memory, "backend": backend}
    table = se.evaluate("fractional-eco-epidemic", {"alpha": [0.74, 0.84]}, FINALS, **solve)
    expected = [[3.265111907, 4.056740566, 0.004558434343], [0.9718070105, 2.451128471, 0.001370203941]]
    np.testing.assert_allclose(table[FINALS], expected, rtol=1e-9 if memory == "direct" else 1e-6, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_modes_agree_with_the_direct_sum(method):
    samples, solve = {"alpha": [0.3, 0.55, 0.75, 0.99, 1]}, {"t_end": 4, "step": 0.002, "method": method}
    modes = se.evaluate("fractional-eco-epidemic", samples, FINALS, **solve)
    direct = se.evaluate("fractional-eco-epidemic", samples, FINALS, memory="direct", **solve)
    assert set(modes.status) == {"ok"}
    np.testing.assert_allclose(modes[FINALS], direct[FINALS], rtol=1e-7)


@pytest.mark.parametrize("horizon", [10**4, 10**6, 10**9])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9, 1e-11])
def test_every_weight_is_within_the_stated_tolerance(horizon, tolerance):
    import mpmath

    mpmath.mp.dps = 50
    exact = {
        weights.GRUNWALD: lambda a, j: mpmath.gamma(j + a) / mpmath.gamma(a) / mpmath.gamma(j + 1),
        weights.RECTANGLE: lambda a, j: ((j + 1) ** a - j**a) / mpmath.gamma(a + 1),
        weights.HAT: lambda a, j: (
            (j ** (a + 1) - 2 * (j + 1) ** (a + 1) + (j + 2) ** (a + 1)) / mpmath.gamma(a + 2)
        ),
        weights.OVERHANG: lambda a, j: (
            ((j + 2) ** (a + 1) - (j + 1) ** a * (j + a + 2)) / mpmath.gamma(a + 2)
        ),
    }
    lags = np.unique(np.geomspace(1, horizon, 15).round())
    for order in (0.02, 0.3, 0.74, 0.999):
        with own_settings():
            modes = Modes(np.float64(order), list(exact), horizon, tolerance)
        for formula, mixture in zip(exact.values(), modes.weights):
            found = modes.decay ** (lags[:, None] - 1) @ np.asarray(mixture)
            truth = [float(formula(mpmath.mpf(order), mpmath.mpf(j))) for j in lags]
            # A decay is a double, so its j-th power is only good to j roundings.
            assert np.all(abs(found / truth - 1) < tolerance + lags * 2e-16)


@pytest.mark.parametrize(("method", "order"), [("gl", 1), ("pece", 1.5), ("trapezoid", 1.5)])
def test_order_on_a_solution_that_is_not_smooth(method, order):
    finals = [
        se.evaluate(RELAXATION, None, "final(y)", t_end=1, step=h, method=method) for h in (2**-11, 2**-12)
    ]
    errors = [abs(table["final(y)"][0] - erfcx(1)) for table in finals]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.06)


@pytest.mark.parametrize(("method", "order"), [("gl", 1), ("pece", 1.5), ("trapezoid", 2)])
def test_order_on_a_smooth_solution(method, order):
    finals = [
        se.evaluate(DIETHELM, None, "final(y)", t_end=1, step=h, method=method) for h in (2**-11, 2**-12)
    ]
    errors = [abs(table["final(y)"][0] - 0.25) for table in finals]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.07)


def diethelm_error(t, y):
    return np.linalg.norm(y - (t**8 - 3 * t**4.25 + 2.25 * t**0.5))


def trapezoid_by_hand(step, newton_tolerance):
    t = np.arange(round(1 / step) + 1) * step
    forcing = 40320 / gamma(8.5) * t**7.5 - 3 * gamma(5.25) / gamma(4.75) * t**3.75 + 2.25 * gamma(1.5)
    forcing += (1.5 * t**0.25 - t**4) ** 3
    y, c = np.zeros_like(t), step**0.5 / gamma(2.5)
    for n in range(1, len(t)):
        f, k = forcing - abs(y) ** 1.5, n - np.arange(1, n)
        hats = (k - 1) ** 1.5 - 2 * k**1.5 + (k + 1) ** 1.5
        known = c * (((n - 1) ** 1.5 - n**0.5 * (n - 1.5)) * f[0] + hats @ f[1:n] + forcing[n])
        y[n] = y[n - 1]
        while abs(residual := y[n] - known + c * abs(y[n]) ** 1.5) > newton_tolerance:
            y[n] -= residual / (1 + 1.5 * c * y[n - 1] ** 0.5)
    return t, y


@pytest.mark.parametrize(("step", "published"), [(2**-4, 0.082268), (2**-6, 0.015195), (2**-8, 0.0033047)])
@pytest.mark.filterwarnings("ignore:.*is coarse")
def test_pece_has_the_errors_published_for_garrappas_code(step, published):
    t, y = se.simulate(DIETHELM, 1, step=step, method="pece").to_numpy().T
    assert diethelm_error(t, y) == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize(("step", "published"), [(2**-4, 0.0056191), (2**-6, 0.00067723), (2**-8, 8.4355e-5)])
def test_trapezoid_is_the_published_rule_with_its_equations_solved_in_full(step, published):
    """The published errors include a Newton iteration stopped at 1e-6, which moves the last one by 0.9%."""
    assert diethelm_error(*trapezoid_by_hand(step, 1e-6)) == pytest.approx(published, rel=1e-3)
    y = se.simulate(DIETHELM, 1, step=step, method="trapezoid").y
    np.testing.assert_allclose(y, trapezoid_by_hand(step, 1e-14)[1], atol=1e-9)


@pytest.mark.parametrize(
    ("method", "backend"),
    [("pece", "lanes"), ("trapezoid", "lanes"), pytest.param("trapezoid", "xla", marks=pytest.mark.slow)],
)
def test_mixed_orders_with_a_singular_jacobian(method, backend):
    m = se.Model(
        equations="""x' = (((y - 0.5)*(z - 0.3))^(1/6) + sqrt(t))/sqrt(pi)
                     y' = gamma_fn(2.2)*(x - 1)
                     z' = gamma_fn(2.8)/gamma_fn(2.2)*(y - 0.5)""",
        initial={"x": 1, "y": 0.5, "z": 0.3},
        order={"x": 0.5, "y": 0.2, "z": 0.6},
    )
    errors = []
    for step in (2**-9, 2**-10):
        t, *states = se.simulate(m, 5, step=step, method=method, backend=backend, save=6).to_numpy().T
        errors.append(abs(np.array(states) / [t + 1, t**1.2 + 0.5, t**1.8 + 0.3] - 1).max())
    assert errors[1] < (5e-3 if method == "pece" else 1e-4)
    assert errors[0] / errors[1] > 2


@pytest.mark.parametrize("method", METHODS)
def test_an_order_for_each_sample_and_order_one_for_a_state(method):
    m = se.Model(
        equations="y' = -y\nz' = -z", initial={"y": 1, "z": 1}, parameters={"a": 0.5}, order={"y": "a"}
    )
    orders = [0.3, 0.5, 0.9, 1, 0, 1.2]
    table = se.evaluate(m, {"a": orders}, ["final(y)", "final(z)"], t_end=1, step=1e-4, method=method)
    truth = [[mittag_leffler(a, -1), np.exp(-1)] for a in orders[:4]]
    np.testing.assert_allclose(table.iloc[:4, :2], truth, rtol=1e-4 if method == "gl" else 3e-6)
    assert list(table.status[4:]) == ["invalid_input"] * 2


def test_order_one_agrees_with_the_ode_solvers_on_every_output():
    m = se.load_model("fractional-eco-epidemic").with_values(alpha=1)
    outputs = [
        "final(S)",
        "max(I)",
        "time_of_max(I)",
        "min(S, after=3.3)",
        "mean(I, after=1.0005, before=7.7)",
    ]
    outputs += ["integral(P)", "at(I, 2.3456)", "max(P, after=0.00025)"]
    ode = se.evaluate(m, None, outputs, t_end=8, method="tsit5", rtol=1e-10)[outputs]
    for method in ("pece", "trapezoid"):
        found = se.evaluate(m, None, outputs, t_end=8, method=method, step=0.001)[outputs]
        np.testing.assert_allclose(found, ode, rtol=2e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:.*is coarse")
def test_a_pulse_shorter_than_the_step_still_counts(method):
    m = se.Model(equations="x' = (t > s)*(t < s + 2)", initial={"x": 0}, parameters={"s": 1}, order=0.7)
    s = np.linspace(20, 200, 23)
    found = se.evaluate(m, {"s": s}, "final(x)", t_end=365, step=5, method=method)["final(x)"]
    np.testing.assert_allclose(found, ((365 - s) ** 0.7 - (363 - s) ** 0.7) / gamma(1.7), rtol=1e-2)


def test_the_estimated_error_is_the_true_one_and_a_large_one_warns():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = se.evaluate(RELAXATION, None, {"y": "final(y)"}, t_end=1, step=0.01, method="gl")
    assert table.attrs["step_errors"]["y"] == pytest.approx(abs(table.y[0] / erfcx(1) - 1), rel=0.1)
    with pytest.warns(se.SweepWarning, match="the step 0.25 is coarse.*y is off by"):
        se.evaluate(RELAXATION, None, {"y": "final(y)"}, t_end=1, step=0.25, method="gl")


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_chosen_step_meets_the_tolerance(rtol):
    table = se.evaluate(RELAXATION, None, {"y": "final(y)"}, t_end=100, rtol=rtol, method="trapezoid")
    assert rtol / 20 < abs(table.y[0] / erfcx(10) - 1) < rtol


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_adaptive_steps_meet_the_tolerance_and_their_estimate_is_no_understatement(rtol):
    table = se.evaluate(RELAXATION, None, {"y": "final(y)"}, t_end=100, rtol=rtol)
    assert abs(table.y[0] / erfcx(10) - 1) < table.attrs["step_errors"]["y"] < rtol


@pytest.mark.parametrize(
    ("equation", "method", "status"),
    [
        ("y' = k*y^2", "gl", "blow_up"),
        ("y' = k*y^2", "pece", "blow_up"),
        ("y' = k*y^2", "trapezoid", "no_convergence"),
        ("y' = -k", "pece", "negative_state"),
        ("y' = log(1 - k*t)", "gl", "negative_state"),
        ("y' = sqrt(1 - k*t) - 1 + k", "trapezoid", "non_finite"),
    ],
)
def test_each_failure_has_its_status(equation, method, status):
    m = se.Model(equations=equation, initial={"y": 1}, parameters={"k": 1}, order=0.8)
    table = se.evaluate(m, {"k": [0, 1]}, "final(y)", t_end=5, step=0.001, method=method)
    assert list(table.status) == ["ok", status]
    np.testing.assert_array_equal(table["final(y)"], [1, np.nan])
