"""States that empty, switches that chatter, and features narrower than a step."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import erf
from solvers.small_models import model, values

import sweep_engine as se
from sweep_engine.backends.batch import Batch
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status


@pytest.mark.parametrize("method", ["auto", "dop853", "rosenbrock"])
def test_a_power_below_one_empties_on_time_and_stays_empty(method):
    m = model("x' = -x^n; y' = x^n", {"x": 1, "y": 0}, n=0.5)
    n = np.array([0.3, 0.5, 0.7])
    table = se.evaluate(m, {"n": n}, ["final(x)", "final(y)", "first_time(x <= 0)"], t_end=50, method=method)
    np.testing.assert_allclose(table.iloc[:, :3].T, [0 * n, n**0, 1 / (1 - n)], rtol=1e-5)


@pytest.mark.parametrize("doses", ["nu*S/(S + 1e-9)", "nu*(S > 0)", "nu*heaviside(S)", "where(S > 0, nu, 0)"])
def test_a_fixed_number_of_doses_takes_all_that_there_is_and_no_more(doses):
    m = model(f"S' = births - {doses}; V' = {doses}", {"S": 6e7, "V": 0}, nu=6e5, births=0)
    table = se.evaluate(m, {"births": [0, 1000]}, ["final(V)", "final(S)"], t_end=300)
    assert set(table["status"]) == {"ok"}
    np.testing.assert_allclose(table["final(V)"], [6e7, 6.03e7], rtol=1e-6)
    assert table["final(S)"].between(0, 1e-11).all()


def test_a_solution_leaves_a_switch_when_it_stops_attracting():
    m = model("x' = 1 - where(x > 1, 2 - t/5, 0)", {"x": 0})
    found = values(m, ["at(x, 4)", "final(x)", "integral(x > 1)"], t_end=10)
    assert found == pytest.approx([1, 3.5, 5 + 5 * math.log(1.8)], rel=1e-4)


@pytest.mark.slow
def test_two_switches_slide_at_once_however_they_are_spelled():
    m = model("x' = (x <= 1) - (x > 1); y' = 1 - 3*heaviside(y - 2*x); z' = y", {"x": 0, "y": 0, "z": 0})
    assert values(m, ["final(x)", "final(y)", "final(z)"], t_end=10) == pytest.approx([1, 2, 18], rel=1e-5)


def test_a_switch_that_cannot_slide_is_named():
    with pytest.warns(se.SweepWarning, match=r"may chatter \(S > R\)"):
        m = model("S' = 1 - 2*(S > R); R' = 0.1", {"S": 1, "R": 0.5}, order=0.9)
        table = se.evaluate(m, None, "final(S)", t_end=10)
    assert table["status"][0] != "ok"


@pytest.mark.parametrize(("method", "advised"), [("tsit5", True), ("rosenbrock", False), ("auto", False)])
def test_no_hint_advises_the_method_that_failed(method, advised):
    with pytest.warns(se.SweepWarning) as caught:
        se.simulate(model("x' = cos(1e4*t)", {"x": 1}), 5, max_steps=200, method=method)
    text = " ".join(str(x.message) for x in caught)
    assert "max_steps" in text and "rosenbrock" not in text and ('"auto"' in text) == advised


@pytest.mark.parametrize(
    ("equations", "gain"),
    [
        ("y' = 100*exp(-((t + x - 900.3)/0.01)^2)", math.sqrt(math.pi) / 3),
        ("y' = 100*exp(-((x - 700.7)/0.01)^2)", math.sqrt(math.pi) / 2),
        ("y' = 1e4/(1 + ((t - 333.3)/1e-4)^2)", math.pi),
        ("y' = 500*(tanh((t - 333.3)/1e-4) - tanh((t - 333.301)/1e-4))", 1),
        ("y' = 1000*max(0, 1 - 1000*abs(x - 700.7))", 0.5),
        ("y' = exp(1e8*(cos(2*pi*t/365) - 1))", 2.5 * 365 / math.sqrt(2e8 * math.pi)),
        ("y' = 100*(mod(t + x, 700) < 0.03)", 5),
    ],
)
def test_a_narrow_pulse_is_found_wherever_it_hides(equations, gain):
    m = model(f"x' = 2 + 0*y; {equations}", {"x": 0, "y": 1})
    assert values(m, ["final(y)"], t_end=1000) == pytest.approx([1 + gain], rel=2e-4)


@pytest.mark.parametrize(
    ("equation", "start", "end"),
    [("x' = -(x - 3)/(1e-7 + x - 3)", 4, 3), ("x' = -x^2/(1e-12 + x^2)", 1, 1e-12 / 9)],
)
def test_a_sharp_saturation_is_not_stepped_over(equation, start, end):
    found = values(model(equation, {"x": start}, nonnegative=False), ["final(x)"], t_end=10)
    assert found == pytest.approx([end], rel=1e-4, abs=0)


def test_a_python_function_that_could_hide_a_pulse_says_so():
    m = se.Model.from_function(lambda t, y, p: [erf(jnp.sin(t))], initial={"x": 0})
    with pytest.warns(se.SweepWarning, match="a pulse shorter than"):
        se.evaluate(m, None, "final(x)", t_end=1)


def test_chattering_is_seen_long_before_the_steps_run_out():
    m = se.Model(equations="x' = where(x > 2, -1, 1)", initial={"x": 1})
    solver = Outputs.parse(m, {"x": "final(x)"}).solver(SolveOptions(t_end=5))
    first = solver.task(solver.method).run(Batch(values=m.values, count=1))
    assert first.status[0] == Status.CHATTERS and first.steps[0] < 1000
