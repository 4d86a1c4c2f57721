import math

import numpy as np
import pytest
from scipy import integrate

import sweep_engine as se

RANDOM = np.random.default_rng(5)


def summing(series, rate="u(t)", **fields):
    return se.Model(
        equations=f"x' = {rate}", initial={"x": 0}, series={"u": series}, nonnegative=False, **fields
    )


@pytest.mark.parametrize("how", [{}, {"method": "rosenbrock"}, {"backend": "xla"}], ids=str)
@pytest.mark.slow
def test_ten_years_of_daily_values_with_one_spike_are_summed_exactly(how):
    values = np.where(np.arange(3651) == 2000, 1e3, RANDOM.uniform(size=3651))
    model = summing({"times": np.arange(3651), "values": values})
    found = se.evaluate(model, None, ["final(x)", "max(u)", "at(u, 7.25)"], t_end=3650, **how).iloc[0]
    expected = [np.trapezoid(values), 1e3, 0.75 * values[7] + 0.25 * values[8]]
    assert found.iloc[:3].tolist() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("between", ["linear", "step"])
def test_uneven_times_repeat_and_take_a_swept_lag(between):
    times = np.sort(RANDOM.uniform(1, 9, 150))
    values = RANDOM.uniform(size=150)
    model = summing(
        {"times": times, "values": values, "between": between, "repeat": 10},
        "u(t - lag)",
        parameters={"lag": 0},
    )
    gaps = np.diff(times, append=times[0] + 10)
    cycle = gaps @ (values if between == "step" else (values + np.roll(values, -1)) / 2)
    table = se.evaluate(model, {"lag": [0, 3.3, -21]}, "final(x)", t_end=30)
    assert table["final(x)"].tolist() == pytest.approx([3 * cycle] * 3, rel=1e-8)


def test_a_function_of_a_series_follows_quadrature():
    times = np.arange(0, 101, 5)
    celsius = RANDOM.uniform(5, 45, len(times))
    rate = "briere(u(t), 2e-4, 13, hi)\nbriere(T, c, lo, hi) = max(0, c*T*(T - lo)*sqrt(max(0, hi - T)))"
    model = summing({"times": times, "values": celsius}, rate, parameters={"hi": 40})
    T = np.interp(np.linspace(0, 100, 400_001), times, celsius)
    exact = integrate.trapezoid(
        np.maximum(0, 2e-4 * T * (T - 13) * np.sqrt(np.maximum(0, 40 - T))), dx=1 / 4000
    )
    table = se.evaluate(model, None, ["final(x)", "briere(20, 1, 13, 24)"], t_end=100)
    assert table.iloc[0, :2].tolist() == pytest.approx([exact, 280], rel=1e-5)


def test_a_series_drives_a_caputo_model_and_can_be_read_at_a_state():
    ramp = {"times": [0, 1, 4], "values": [0, 1, 1]}
    found = se.evaluate(summing(ramp, order=0.5), None, "final(x)", t_end=4)["final(x)"][0]
    assert found == pytest.approx((4**1.5 - 3**1.5) / math.gamma(2.5), rel=2e-3)
    found = se.evaluate(summing(ramp, "1 + u(x)"), None, "final(x)", t_end=2)["final(x)"][0]
    assert found == pytest.approx(1 + 2 * (2 - math.log(2)), rel=1e-5)


def test_a_time_outside_the_data_is_refused_or_gets_a_status():
    model = summing({"times": [0, 10], "values": [1, 1]}, "u(t + lead)", parameters={"lead": 0})
    with pytest.raises(se.SweepError, match="series.u: the run needs it at 11, but its data go from 0 to 10"):
        se.simulate(model, 11)
    assert se.evaluate(model, {"lead": [2, 2.1, -1]}, "final(x)", t_end=8)["status"].tolist() == [
        "ok",
        *["invalid_input"] * 2,
    ]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"times": [0, 2, 1], "values": [1, 2, 3]}, "series.u: the time 1 .entry 3. follows 2"),
        ({"times": [0, 1, 1], "values": [1, 2, 3]}, "is repeated"),
        ({"times": [0, 1], "values": [1, 2, 3]}, "2 times but 3 values"),
        ({"times": [0, 1], "values": [1, math.nan]}, "entry 2 is nan"),
        ({"times": [0, 9], "values": [1, 2], "repeat": 5}, "more than repeat"),
        ({"times": [0, 9], "values": [1, 2], "between": "cubic"}, "between"),
    ],
)
def test_a_bad_series_gets_one_message(series, message):
    with pytest.raises(se.SweepError, match=message):
        summing(series)


def test_an_argument_hides_a_name_of_the_model_only_inside_its_function():
    text = "f(k, x) = k*g(x) + h\ng(y) = y + k\nh = x\nx' = f(2, 3)"
    model = se.Model(equations=text, parameters={"k": 10}, initial={"x": "g(1)"})
    assert model.rhs(0, [100.0]).tolist() == [2 * 13 + 100]
    assert se.simulate(model, 1)["x"][0] == 11
    indexed = se.Model(equations="sq(z) = z^2\nx[i]' = sq(x[i])", initial={"x": [2, 3]})
    assert indexed.rhs(0, [2.0, 3.0]).tolist() == [4, 9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f(a) = f(a - 1)\nx' = f(x)", "calls itself"),
        ("f(a) = g(a)\ng(a) = f(a)\nx' = 1", "functions form a cycle"),
        ("f(a) = h\nh = f(1)\nx' = h", "form a cycle"),
        ("f(a, b) = a\nx' = f(x)", "line 2: f takes 2 arguments, not 1"),
        ("f(a, a) = a\nx' = 1", "one name"),
        ("exp(a) = a\nx' = 1", "built-in function"),
        ("f(a) = a\nx' = f", "is a function. Call it: f.a."),
        ("f(a) = b\nx' = 1", "line 1: unknown name 'b'"),
    ],
)
def test_a_bad_function_gets_one_message(text, message):
    with pytest.raises(se.SweepError, match=message):
        se.Model(equations=text, initial={"x": 1})


def test_a_polynomial_of_a_series_is_as_sure_after_years_as_at_first():
    zigzag = {"times": np.arange(3001), "values": 19 + 6 * (np.arange(3001) % 2)}
    model = summing(zigzag, "1e-4*u^2*(u - 13)*(u - 17) - 0.17*x")
    table = se.evaluate(model, None, ["at(x, 300)", "final(x)"], t_end=3000)
    assert table["status"][0] == "ok"
    assert table["final(x)"][0] == pytest.approx(table["at(x, 300)"][0], rel=1e-6)
