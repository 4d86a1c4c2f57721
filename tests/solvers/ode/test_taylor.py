"""The Taylor method: each recurrence, series that mislead, switches, and what it hands over."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad, solve_ivp
from solvers.small_models import model

import sweep_engine as se
from sweep_engine.expressions.operations import FUNCTIONS, NOT_SMOOTH


def solved(m, outputs, samples=None, **solve):
    """By series alone, and `ok`."""
    table = se.evaluate(m, samples, outputs, method="taylor", **solve)
    assert set(table["status"]) == {"ok"}
    assert set(table["method"]) == {"taylor"}
    return table.iloc[0] if samples is None else table


SMOOTH = {
    **{
        f"{name}(x)": getattr(np, name)
        for name in ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    **{f"{name}(x)": getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "atanh")},
    "acosh(1 + x)": lambda x: np.acosh(1 + x),
    "gamma_fn(x)": special.gamma,
    "atan2(x, 0.5 - x)": lambda x: np.atan2(x, 0.5 - x),
    "x^1.7 + x^5 + x^-2": lambda x: x**1.7 + x**5 + x**-2,
    "x^x*2^x": lambda x: (2 * x) ** x,
    "(1 - exp(-x))*log(1 + x)": lambda x: -np.expm1(-x) * np.log1p(x),
    "x/(1 + x*x)/3": lambda x: x / (1 + x * x) / 3,
}


def test_every_smooth_function_of_the_language_is_tried():
    assert {text.partition("(")[0] for text in SMOOTH} >= FUNCTIONS.keys() - NOT_SMOOTH


@pytest.mark.parametrize("texts", [list(SMOOTH)[:11], list(SMOOTH)[11:]])
def test_each_recurrence_gives_its_integral_in_few_steps(texts):
    """A wrong coefficient would still give the right value, through the defect, but in thousands of steps."""
    outputs = [f"integral({text})" for text in texts]
    row = solved(model("x' = x*(1 - x)", {"x": 0.2}), outputs, t_end=3, rtol=1e-7)
    for text, output in zip(texts, outputs):
        truth = quad(lambda t, f=SMOOTH[text]: f(special.expit(t - math.log(4))), 0, 3, epsabs=1e-13)[0]
        assert row[output] == pytest.approx(truth, rel=1e-7), text
    assert row.steps <= 14


@pytest.mark.parametrize(("rtol", "most_steps"), [(1e-3, 45), (1e-6, 50), (1e-10, 60), (1e-13, 60)])
def test_the_degree_follows_the_tolerance(rtol, most_steps):
    m = model("x' = v; v' = -x", {"x": 1, "v": 0}, nonnegative=False)
    row = solved(m, ["final(x)"], t_end=12 * math.pi, rtol=rtol, atol=0)
    assert row["final(x)"] == pytest.approx(1, abs=10 * rtol)
    assert row.steps <= most_steps


@pytest.mark.parametrize(
    ("equations", "start", "truth"),
    [
        ("x' = t^20", 1, 1 + 2**21 / 21),  # every coefficient vanishes at t = 0
        ("x' = 1 - x^2", 0, math.tanh(2)),  # every other one does
        ("x' = t^0.5", 0, 2**1.5 / 1.5),
        ("x' = u^n/(1 + u^n); u' = 1", 0, quad(lambda u: u**2.5 / (1 + u**2.5), 0, 2)[0]),
    ],
)
def test_a_series_that_vanishes_or_does_not_exist_is_not_trusted(equations, start, truth):
    m = model(equations, {"x": start} | ({"u": 0} if "u" in equations else {}), n=2.5)
    assert solved(m, ["final(x)"], t_end=2)["final(x)"] == pytest.approx(truth, rel=2e-5)


def test_a_chain_longer_than_the_degree_keeps_relative_accuracy():
    links = "; ".join(f"x{k}' = x{k - 1} - x{k}" for k in range(1, 25))
    m = model(f"x0' = -x0; {links}", {f"x{k}": k == 0 and 1.0 or 0.0 for k in range(25)})
    row = solved(m, ["final(x24)"], t_end=2)
    assert row["final(x24)"] == pytest.approx(2**24 / math.factorial(24) * math.exp(-2), rel=1e-4, abs=0)


def test_a_polynomial_solution_shows_all_its_turns():
    """One step could hold all of it."""
    roots = [1, 2, 3.5, 4, 6, 7.2]
    x = np.polynomial.Polynomial.fromroots(roots).integ(k=0)
    m = model("x' = " + "*".join(f"(t - {r})" for r in roots), {"x": 0}, nonnegative=False)
    row = solved(m, ["max(x)", "time_of_max(x)", "min(x, after=0.5)"], t_end=7.3)
    assert row["max(x)"] == pytest.approx(max(x(np.array(roots))), rel=1e-7)
    assert row["time_of_max(x)"] == pytest.approx(roots[np.argmax(x(np.array(roots)))], rel=1e-6)
    assert row["min(x, after=0.5)"] == pytest.approx(min(x(np.array([0.5, *roots]))), rel=1e-7)


@pytest.mark.parametrize("backend", ["lanes", "xla"])
def test_a_switch_is_found_on_the_polynomial_however_briefly_it_turns(backend):
    m = model(
        "x' = v; v' = -x; a' = max(0, x - c); b' = (x > c)",
        dict.fromkeys("xab", 0) | {"v": 1},
        None,
        False,
        c=0,
    )
    levels = np.array([0.3, 0.9, 0.9999, 1.1])
    outputs = ["final(a)", "final(b)"]
    table = solved(m, outputs, {"c": levels}, t_end=6 * math.pi, rtol=1e-7, backend=backend)
    half = np.acos(levels.clip(max=1))
    np.testing.assert_allclose(table["final(a)"], 6 * (np.sin(half) - levels * half), rtol=1e-3)
    np.testing.assert_allclose(table["final(b)"], 6 * half, rtol=1e-3)
    assert table["steps"].max() < 80


def test_a_staircase_and_a_sawtooth_of_a_state():
    m = model("x' = x; a' = floor(x); b' = mod(x, 1); c' = abs(x - 2)", {"x": 1, "a": 0, "b": 0, "c": 0})
    row = solved(m, ["final(a)", "final(b)", "final(c)"], t_end=math.log(4.5))
    stairs = sum(math.log(4.5 / k) for k in range(1, 5))
    bend = 2 * math.log(2) - 1 + 2.5 - 2 * math.log(2.25)
    np.testing.assert_allclose(row.iloc[:3].to_numpy(float), [stairs, 3.5 - stairs, bend], rtol=1e-5)


def test_a_dip_below_zero_within_one_step_is_a_negative_state():
    m = model("x' = 2*(t - 5)", {"x": 25})
    table = se.evaluate(m, {"x(0)": [24.99, 25.01]}, "final(x)", t_end=40, method="taylor")
    assert list(table["status"]) == ["negative_state", "ok"]


@pytest.mark.parametrize(
    ("equations", "t_end", "truth", "method"),
    [
        ("x' = -1e6*(x - 2 - cos(t))", 10, 2 + math.cos(10), "rosenbrock"),
        ("x' = where(t < 400, -1, 1)*x", 800, 1, "tsit5"),  # it sinks to 1e-174
        ("x' = where(x > 2, -1, 1)", 5, 2, "tsit5"),  # it slides
        ("x' = 1/(1 + exp(2000*(2 - x))) + 1", 2, 4, "tsit5"),  # the exponential overflows
    ],
)
def test_what_a_series_cannot_take_is_handed_over(equations, t_end, truth, method):
    row = se.evaluate(model(equations, {"x": 1}), None, "final(x)", t_end=t_end, method="taylor").iloc[0]
    assert (row["status"], row["method"]) == ("ok", method)
    assert row["final(x)"] == pytest.approx(truth, rel=1e-3)


def test_a_root_of_a_corner_is_expanded_on_each_side():
    row = se.evaluate(model("x' = -sqrt(max(0, x))", {"x": 1}), None, "integral(x)", t_end=6).iloc[0]
    assert (row["method"], row["integral(x)"]) == ("taylor", pytest.approx(2 / 3, rel=1e-6))


def test_derivatives_and_saved_times_match_the_closed_form():
    m = model("x' = r*x*(1 - x/K)", {"x": 2}, r=0.7, K=50)

    def x(t, r=0.7, K=50):
        return K / (1 + (K / 2 - 1) * np.exp(-r * t))

    table = se.local_sensitivities(m, "final(x)", inputs=["r", "K"], t_end=6, method="taylor")
    slopes = [x(6, r=0.7 + 1e-20j).imag * 1e20, x(6, K=50 + 1e-20j).imag * 1e20]
    np.testing.assert_allclose(table["derivative"], slopes, rtol=1e-5)
    path = se.simulate(m, 20, method="taylor")
    assert path.attrs["method"] == "taylor"
    np.testing.assert_allclose(path["x"], x(path["t"]), rtol=2e-6)


def test_auto_takes_the_series_where_it_saves_work():
    def method(equations, **solve):
        m = model(equations, {"x": 0.1, "y": 0.2})
        return se.evaluate(m, None, "final(x)", t_end=1, **solve)["method"][0]

    assert method("x' = x - x*y; y' = x*y - y") == "taylor"
    assert method("x' = x - x*y; y' = x*y - y", step=0.01) == "tsit5"
    assert method("x' = gamma_fn(1 + y); y' = -x*y") == "tsit5"


def test_a_function_without_equations_goes_to_runge_kutta_and_says_so():
    def rates(t, y, p):
        import jax.numpy as jnp

        return [jnp.interp(y[0], jnp.array([0.0, 9.0]), jnp.array([0.0, -9.0]))]

    m = se.Model.from_function(rates, parameters={}, initial={"x": 1})
    with pytest.warns(se.SweepWarning, match="no equations to expand"):
        row = se.evaluate(m, None, "final(x)", t_end=1, method="taylor").iloc[0]
    assert row["method"] == "tsit5"
    assert row["final(x)"] == pytest.approx(math.exp(-1), rel=1e-5)


def test_chaos_is_unresolved_though_it_takes_few_steps():
    m = model("x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z", dict.fromkeys("xyz", 1), None, False)

    def lorenz(t, u):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    truth = solve_ivp(lorenz, (0, 22), [1, 1, 1], "DOP853", rtol=1e-13, atol=1e-13).y[2, -1]
    near, far = (se.evaluate(m, None, "final(z)", t_end=t_end).iloc[0] for t_end in (22, 80))
    assert near["final(z)"] == pytest.approx(truth, rel=1e-3)
    assert far["status"] == "unresolved"
