"""Where R0 may not be the number that a reader expects, a sweep says so as `sweep r0` does."""

import pytest
from dynamics.published_models import model
from pytest import approx

import sweep_engine as se

IMMUNISED = model(
    "S' = -beta*S*I; I' = beta*S*I - gamma*I; R' = gamma*I",
    {"S": "1 - p - 1e-6", "I": 1e-6, "R": "p"},
    {"beta": 0.3, "gamma": 0.1, "p": 0.5},
    infected=["I"],
)


@pytest.mark.parametrize(("deaths", "second"), [("D' = d*(I1 + I2)", 0), ("D' = -D", 0.001)])
def test_a_strain_that_would_use_up_a_closed_population_is_left_out(deaths, second):
    source = model(
        f"""S' = -b1*S*I1 - b2*S*I2 + w*R - v*S + a*V; V' = v*S - a*V; R' = g*(I1 + I2) - w*R
        I1' = b1*S*I1 - (g + d)*I1; I2' = b2*S*I2 - (g + d)*I2; {deaths}""",
        {"S": 0.999 - second, "V": 0, "I1": 0.001, "I2": second, "R": 0, "D": 0},
        {"b1": 4, "b2": 0.303, "g": 0.1, "d": 0.001, "w": 0.01, "v": 0.027, "a": 0.003},
        infected=["I1"],
    )
    with pytest.warns(se.SweepWarning, match="without I2"):
        assert se.evaluate(source).R0[0] == approx(4 * 0.1 / 0.101)


def test_another_infection_is_named_in_the_samples_that_have_it():
    source = model(
        "S' = m - b1*S*I1 - b2*S*I2 - m*S; I1' = b1*S*I1 - (g + m)*I1; I2' = b2*S*I2 - (g + m)*I2",
        {"S": 0.998, "I1": 0.001, "I2": 0.001},
        {"b1": 0.4, "b2": 0.3, "g": 0.1, "m": 0.01},
        infected=["I1"],
    )
    with pytest.warns(se.SweepWarning, match="In 1 of 2 samples.*not free of I2"):
        assert list(se.evaluate(source, {"b2": [0.3, 0.05]}).R0) == approx([0.4 / 0.3, 0.4 / 0.11])
    with pytest.warns(se.SweepWarning, match="not free of I2"):
        assert se.threshold(source, "b1", 0.1, 1) == approx(0.3)


def test_a_state_without_susceptibles_is_told():
    source = model("S' = -b*S*I - v*S; I' = b*S*I - I", {"S": 1, "I": 0}, {"b": 2, "v": 0.1}, infected=["I"])
    with pytest.warns(se.SweepWarning, match="In 1 of 2 samples.*no susceptibles are left"):
        assert list(se.evaluate(source, {"v": [0, 0.1]}).R0) == approx([2, 0])


def test_the_immune_who_count_as_susceptible_are_told_in_the_run_and_its_report(tmp_path):
    study = se.Study(model=IMMUNISED, vary={"p": {"values": [0, 0.5, 0.9]}}, design={"method": "grid"})
    with pytest.warns(se.SweepWarning, match=r"In 2 of 3 samples.*start in R.*at\(Rt, 0\)"):
        se.run(study, tmp_path / "run")
    assert "at(Rt, 0)" in (tmp_path / "run" / "report.html").read_text()
