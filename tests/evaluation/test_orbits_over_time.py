"""Orbit diagrams of forced models and of models with events, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep_engine as se

pytestmark = pytest.mark.filterwarnings("error::sweep_engine.SweepWarning")

DRIVEN = se.Model(equations="x' = -x + sin(w*t)", parameters={"w": 1}, initial={"x": 1}, nonnegative=False)
# x is dosed, and y follows x.
DOSED = se.Model(
    equations="x' = -x\ny' = 2*(x - y)",
    parameters={"T": 1, "d": 1},
    initial={"x": 0, "y": 0},
    events=[{"every": "T", "set": {"x": "x + 3*d"}}, {"every": "T", "set": {"x": "x - 2*d"}}],
)
MEASLES = se.Model(
    equations="""
    n = 1241*(1 + a*cos(2*pi*t))*S*I
    S' = 0.02*(1 - S) - n
    E' = n - 45.645*E
    I' = 45.625*E - 73.02*I
    """,
    parameters={"a": 0.1},
    initial={"S": 0.06, "E": 0.001, "I": 0.001},
)


def levels(table, value, state, kind="strobe"):
    return table.query("value == @value and state == @state and kind == @kind")["level"].tolist()


def measles_by_scipy(a, years):
    """I at these years, solved in logarithms."""

    def rates(t, u):
        S, E, I = map(math.exp, u)  # noqa: E741
        n = 1241 * (1 + a * math.cos(2 * math.pi * t)) * S * I
        return (0.02 * (1 - S) - n) / S, n / E - 45.645, 45.625 * E / I - 73.02

    start = np.log([0.06, 0.001, 0.001])
    return np.exp(solve_ivp(rates, (0, years[-1]), start, "LSODA", years, rtol=1e-11, atol=1e-11).y[2])


@pytest.mark.parametrize("t_end", [None, 70])
def test_the_period_may_be_a_formula_of_the_parameter(t_end):
    table = se.orbit_diagram(DRIVEN, "w", 1, 2, samples=3, period="2*pi/w", t_end=t_end)
    assert list(table["kind"]) == ["strobe"] * 3
    assert list(table["level"]) == pytest.approx([-w / (1 + w * w) for w in (1, 1.5, 2)], rel=1e-7)


def test_a_strobe_reads_the_state_after_the_events_of_its_time(sweep, tmp_path):
    (path := tmp_path / "dosed.toml").write_text(se.show(DOSED, format="toml"))
    command = "orbits", path, "T", 0.1, 0.7, "--period", "T", "--samples", 7, "--out", tmp_path / "o"
    rows = [row for row in sweep(*command, "--json").json if row["state"] == "x"]
    assert [row["level"] for row in rows] == pytest.approx(1 / (1 - np.exp(-np.arange(1, 8) / 10)), rel=1e-7)
    assert "one point a period" in sweep(*command).out


def test_a_fixed_step_is_shortened_to_divide_the_period():
    table = se.orbit_diagram(DOSED, "d", 1, 2, samples=2, period=1, t_end=60, method="trapezoid", step=0.03)
    assert table.attrs["step"] == pytest.approx(1 / 34)
    assert levels(table, 1, "x") == pytest.approx([1 / (1 - math.exp(-1))], rel=1e-4)


def test_seasonal_measles_doubles_its_period_as_in_scipy():
    table = se.orbit_diagram(MEASLES, "a", 0.02, 0.12, samples=2, period=1)
    assert levels(table, 0.02, "I") == pytest.approx(measles_by_scipy(0.02, [150]), rel=1e-4)
    assert levels(table, 0.12, "I") == pytest.approx(sorted(measles_by_scipy(0.12, [149, 150])), rel=1e-4)
    assert se.plot.orbits(table, "I").get_ylabel() == "I (once a period)"


def test_deep_troughs_are_accurate_and_stay_apart():
    start = {"period": 1, "samples": 2, "t_end": 8, "after": 1}
    table = se.orbit_diagram(MEASLES, "a", 0.6, 0.9, **start)
    expected = sorted(measles_by_scipy(0.9, range(1, 9)))
    assert expected[1] < 1e-6 * expected[-1]
    assert levels(table, 0.9, "I") == pytest.approx(expected, rel=1e-4, abs=0)
    assert se.plot.orbits(table, "I").get_yscale() == "log"


def test_a_series_forces_and_a_state_that_dies_out_is_one_point():
    model = se.Model(
        equations="x' = k*rain(t) - x\nz' = -z/10",
        parameters={"k": 1},
        initial={"x": 0, "z": 1},
        series={"rain": {"times": [0, 1], "values": [1, 0], "between": "step", "repeat": 2}},
    )
    table = se.orbit_diagram(model, "k", 1, 2, samples=2, period=2)
    assert levels(table, 2, "x") == pytest.approx([2 / (math.e + 1)], rel=1e-7)
    assert levels(table, 2, "z") == pytest.approx([math.exp(-200)], rel=1e-4, abs=0)


def test_a_period_that_is_not_the_forcings_gives_a_warning():
    for model, parameter in ((DRIVEN, "w"), (DOSED, "T")):
        with pytest.warns(se.SweepWarning, match="does not repeat"):
            se.orbit_diagram(model, parameter, 1, 2, samples=2, period=1.1, t_end=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0}, "period: it is 0"),
        ({"period": "w - 1"}, "period: it is 0 at w = 1"),
        ({"period": "x"}, "period: 'x' changes with time"),
        ({"period": "W"}, "period: unknown name 'W'"),
        ({"period": 365, "t_end": 1000}, "no whole period of 365"),
        ({"period": 1, "save": 10}, "Leave out save"),
    ],
)
def test_a_period_that_cannot_work_is_refused(options, message):
    with pytest.raises(se.SweepError, match=message):
        se.orbit_diagram(DRIVEN, "w", 1, 2, **options)


def test_both_sides_of_a_jump_and_a_corner_are_extremes():
    table = se.orbit_diagram(DOSED, "T", 1, 1.37, samples=2, t_end=200)
    for T in (1, 1.37):
        top = 1 / (1 - math.exp(-T))
        b = 2 / (1 - math.exp(-2 * T))  # y = 2 top exp(-t) - b exp(-2t)
        assert levels(table, T, "x", "max") == pytest.approx([top], rel=1e-7)
        assert levels(table, T, "x", "min") == pytest.approx([top - 1], rel=1e-7)
        assert levels(table, T, "y", "max") == pytest.approx([top**2 / b], rel=1e-7)
        assert levels(table, T, "y", "min") == pytest.approx([2 * top - b], rel=1e-7)
    with pytest.warns(se.SweepWarning, match="rough"):
        se.orbit_diagram(DOSED, "T", 1, 1.37, samples=2, t_end=200, save=101)


def test_a_harvest_on_a_condition_has_its_threshold_as_the_maximum():
    model = se.Model(
        equations="x' = 0.5*x*(1 - x)",
        parameters={"c": 0.8},
        initial={"x": 0.1},
        events=[{"when": "x > c", "set": {"x": "x/2"}}],
    )
    table = se.orbit_diagram(model, "c", 0.8, 1.2, samples=2, t_end=200)
    assert list(table["kind"]) == ["min", "max", "final"]
    assert list(table["level"]) == pytest.approx([0.4, 0.8, 1], rel=1e-7)


def test_a_phase_portrait_says_what_it_does_with_events():
    with pytest.warns(se.SweepWarning, match="trajectories include the events.*between its events") as told:
        ax = se.plot.phase_portrait(DOSED, starts=1, t_end=1.5)
    assert len(told) == 1
    assert max(line.get_xdata()[-1] for line in ax.lines if len(line.get_xdata()) > 1000) == pytest.approx(
        math.exp(-0.5), rel=1e-5
    )
