"""Rt, incidence, and R0 where time enters. The values are from closed forms and DOP853 at 1e-12."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize

import sweep_engine as se

SIR = se.Model(
    equations="S' = -b*S*I\nI' = b*S*I - 0.1*I",
    parameters={"b": 0.3},
    initial={"S": 0.99, "I": 0.01},
    infected=["I"],
)
PULSES = se.Model(
    equations="S' = 0.02*(1 - S) - 400*S*I\nI' = 400*S*I - 50.02*I",
    parameters={"p": 0.1, "T": 1},
    initial={"S": 0.1, "I": 1e-4},
    infected=["I"],
    events=[{"every": "T", "set": {"S": "(1 - p)*S"}}],
)
MEASLES = se.Model(
    equations="""
        n = 85*(1 - a*sin(2*pi*t))*S*I
        S' = 0.0113*(1 - S) - n
        E' = n - 91.0113*E
        I' = 91*E - 36.0113*I
    """,
    parameters={"a": 0.167},
    initial={"S": 0.4, "E": 0, "I": 1e-3},
    infected=["E", "I"],
)


def test_rt_and_incidence_of_sir():
    outputs = ["at(Rt, 20)", "first_time(Rt < 1)", "first_time(I > 0.1)"]
    row = se.evaluate(
        SIR, None, outputs, t_end=70, save=11, track={"weekly": "incidence(b*S*I)", "Rt": "Rt"}
    ).iloc[0]
    assert row[outputs].tolist() == pytest.approx([1.7533748, 26.632580, 12.598313], rel=2e-6)
    assert row["weekly"][[0, 3]].tolist() == pytest.approx([0, 0.267368773], rel=2e-6)
    np.testing.assert_allclose(row["Rt"], 3 * row["S"])


@pytest.mark.parametrize("how", [{}, {"method": "l123"}, {"method": "pece", "step": 0.003}], ids=str)
def test_incidence_is_the_integral_since_the_last_saved_time(how):
    t_end = 6 if how else 200  # long enough for it to fall far below the rounding error of the total
    decay = se.Model(equations="x' = -x", initial={"x": 1})
    path = se.simulate(decay, t_end, save=8, track="incidence(x)", **how)
    np.testing.assert_allclose(
        path["incidence(x)"][1:], -np.diff(np.exp(-path["t"])), rtol=2e-3 if how else 1e-4
    )


@pytest.mark.parametrize(
    ("equations", "infected", "formula"),
    [
        ("S' = -b*S*I/N\nE' = b*S*I/N - E\nI' = E - g*I\nN = S + E + I + 0.5", "E,I", "b*S/(g*N)"),
        ("S' = 0\nE' = 0\nI' = b*I*(2 - I) - g*I", "I", "b*(2 - I)/g"),
        ("S' = -n\nE' = n - E\nI' = E - g*I\nn = S*(1 - exp(-b*I))", "E,I", "S*(1 - exp(-b*I))/(g*I)"),
        (
            "S' = -n\nE' = 0\nI' = n - g*I - min(I, 0.1)\nn = where(I > 0.15, b/2, b)*S*I",
            "I",
            "n/(g*I + min(I, 0.1))",
        ),
        ("S' = 0\nE' = b*I*(1 - E) - E\nI' = b*E*(2 - I) - g*I", "E,I", "sqrt(b*b*(1 - E)*(2 - I)/g)"),
    ],
)
def test_rt_holds_the_present_totals_and_coefficients(equations, infected, formula):
    model = se.Model(
        equations=equations,
        parameters={"b": 2, "g": 0.3},
        initial={"S": 1, "E": 0.1, "I": 0.01},
        infected=infected,
    )
    path = se.simulate(model, 6, save=13, track={"Rt": "Rt", "by hand": formula})
    np.testing.assert_allclose(path["Rt"], path["by hand"], rtol=1e-9)


def test_rt_of_several_groups_is_the_largest_eigenvalue_and_can_trigger_an_event():
    C = np.array([[3, 1, 0.2], [0.5, 2, 1], [0, 1, 0.5]])
    model = se.Model(
        equations="n[i] = S[i]*sum(C[i,j]*I[j])\nS[i]' = -n[i]\nI[i]' = n[i] - I[i]",
        parameters={"C": C, "seen": 0},
        initial={"S": [1, 1, 1], "I": [0.01, 0, 0]},
        infected=["I"],
        events=[{"when": "Rt < 1", "set": {"seen": "t"}}],
    )

    def rates(t, y):
        return np.r_[-y[:3] * (C @ y[3:]), y[:3] * (C @ y[3:]) - y[3:]]

    path = integrate.solve_ivp(
        rates, (0, 9), [1, 1, 1, 0.01, 0, 0], rtol=1e-11, atol=1e-14, dense_output=True
    ).sol

    def rt(t):
        return abs(np.linalg.eigvals(path(t)[:3, None] * C)).max()

    row = se.evaluate(model, None, ["at(Rt, 2)", "final(seen)"], t_end=9).iloc[0]
    assert row.iloc[:2].tolist() == pytest.approx(
        [rt(2), optimize.brentq(lambda t: rt(t) - 1, 0, 9)], rel=1e-5
    )


def test_r0_takes_the_coefficients_of_the_start_and_says_so():
    found = se.r0(Path(__file__).parents[2] / "cases/steady/lockdown.toml")
    assert pytest.approx(3) == found.R0
    assert "coefficients of t = 0" in found.notes[0] and "period" not in found.notes[0]
    with pytest.warns(se.SweepWarning, match=r"t = 0.*R0\(period=T\)"):
        assert se.evaluate(MEASLES, {"a": [0.8]})["R0"][0] == pytest.approx(2.360077153)
    assert not se.r0(MEASLES.with_values(a=0)).notes


def test_the_periodic_r0_of_seasonal_measles():
    table = se.evaluate(MEASLES, {"a": [0, 0.167, 0.8, 1.5]}, {"R0": "R0(period=1)"})
    assert table["R0"][:3].tolist() == pytest.approx([2.360077153, 2.353379954, 2.188001877], rel=2e-9)
    assert table["status"].tolist() == ["ok"] * 3 + ["r0_conditions"]


def pulsed_r0(p, T):
    """The mean of S over a period, times beta/gamma."""
    decay = math.exp(-0.02 * T)
    return 400 / 50.02 * (1 - p * (1 - decay) / (0.02 * T * (1 - (1 - p) * decay)))


def test_the_pulse_that_eradicates_is_one_command(sweep, tmp_path):
    found = se.r0(PULSES, period="T")
    assert pytest.approx(1.276988433, rel=2e-9) == found.R0
    by_period = math.log(pulsed_r0(0.1, 1.0001) / pulsed_r0(0.1, 0.9999)) / 2e-4
    assert found.elasticities["T"] == pytest.approx(by_period, abs=1e-5)
    (path := tmp_path / "pulses.toml").write_text(se.show(PULSES, format="toml"))
    assert sweep("threshold", path, "p", 0, 1, "--period", 1, "--json").json["values"] == pytest.approx(
        [0.130813756]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_period_may_be_swept():
    periods = [0.01, 0.7, 3, 40]
    outputs = {"R0": "R0(period=T)", "p": "threshold(p, 0, 1, period=T)", "twice": "R0(period=2*T)"}
    table = se.evaluate(PULSES, {"T": periods}, outputs)
    exact = [pulsed_r0(0.1, T) for T in periods]
    assert table["R0"].tolist() == pytest.approx(exact, rel=1e-7)
    assert table["twice"].tolist() == pytest.approx(exact, rel=1e-7)
    assert [pulsed_r0(p, T) for p, T in zip(table["p"][:3], periods)] == pytest.approx([1] * 3, rel=1e-7)
    assert table["status"].tolist() == ["ok"] * 3 + ["no_threshold"]


def test_culling_the_infected_and_a_closed_population_enter_the_periodic_r0():
    model = se.Model(
        equations="S' = w*R - b*S*I/N\nI' = b*S*I/N - g*I\nR' = g*I - w*R\nN = S + I + R",
        parameters={"b": 0.5, "g": 0.1, "w": 0.01},
        initial={"S": 9e6, "I": 10, "R": 1e6},
        infected=["I"],
        events=[{"at": 100, "every": 30, "set": {"I": "0.2*I", "S": "S + 0.8*I"}}],
    )
    assert pytest.approx(0.5 / (0.1 - math.log(0.2) / 30), rel=1e-8) == se.r0(model, period=30).R0


@pytest.mark.parametrize(
    ("model", "period", "message"),
    [
        (MEASLES, 0.7, "does not repeat after 0.7"),
        (PULSES, 1.5, "does not repeat"),
        (PULSES, 0, "a period is a time above 0"),
        (PULSES, "S", "changes with time"),
        ("fractional-eco-epidemic", 1, "Caputo model has no periodic"),
    ],
)
def test_a_period_that_does_not_fit_is_refused(model, period, message):
    with pytest.raises(se.SweepError, match=message):
        se.r0(model, period=period)


def test_no_periodic_r0_is_taken_at_a_state_that_an_event_keeps_solutions_from():
    model = se.Model(
        equations="S' = mu - beta*S*I - mu*S\nI' = beta*S*I - (g + mu)*I",
        parameters={"beta": 0.14, "g": 0.1, "mu": 0.02, "level": 0.9},
        initial={"S": 0.5, "I": 1e-9},
        infected=["I"],
        events=[{"when": "S > level", "set": {"S": 0.5}}],
    )
    table = se.evaluate(model, {"level": [0.9, 2]}, {"R0": "R0(period=10)"})
    assert list(table["status"]) == ["unresolved", "ok"]
    assert table["R0"][1] == pytest.approx(0.14 / 0.12)
