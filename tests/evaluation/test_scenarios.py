"""Scenarios in memory, against closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from runs.studies import GROWTH, write_study
from scipy.special import erfcx

import sweep_engine as se
from sweep_engine.evaluation.scenarios import under

DECAY = se.Model(
    equations="y' = -k*y\nz' = 0*z", parameters={"k": 1, "n": 10}, initial={"y": "n - z(0)", "z": 2}
)
K = np.array([0.5, 1.0, 2.0])


def test_changes_read_the_sample_and_a_formula_for_an_initial_value_stays_until_it_is_replaced():
    scenarios = {
        "none": {},
        "fixed": {"k": 3},
        "swapped": {"k": "n/10", "n": "10*k"},
        "seeded": {"z(0)": 5},
        "halved": {"y(0)": "y(0)/2", "z(0)": 5},
    }
    table = se.evaluate(
        DECAY, {"k": K}, {"end": "final(y)", "rate": "k"}, scenarios=scenarios, t_end=1, save=2
    )
    truths = [8 * np.exp(-K), 8 * np.exp(-3), (10 * K - 2) * np.exp(-1), 5 * np.exp(-K), 4 * np.exp(-K)]
    assert list(table)[:11] == [*(f"{x}[{name}]" for x in ("end", "rate") for name in scenarios), "status"]
    for name, truth in zip(scenarios, truths):
        np.testing.assert_allclose(table[f"end[{name}]"], truth, rtol=1e-5)
        np.testing.assert_allclose(np.stack(table[f"y[{name}]"])[:, 1], truth, rtol=1e-5)
    assert list(table["rate[fixed]"]) == [3, 3, 3]


def test_a_column_leads_to_its_text_and_its_values():
    study = se.Study(model=DECAY, outputs={"end": "final(y)"}, scenarios={"a": {}, "b": {"y(0)": "k*y(0)"}})
    column = study.columns["end[b]"]
    model, values = under(study.model, column.changes, {**DECAY.values, "k": 3.0})
    assert (column.text, values["y(0)"], "y(0)" in model.values) == ("final(y)", 24, True)


def test_a_failure_spoils_only_its_scenario_but_a_missing_input_spoils_all():
    scenarios = {"first": {"k": "1/(k - 1)^2"}, "second": {"k": 2}, "third": {"n": -1}}
    table = se.evaluate(DECAY, {"k": [1, 2, np.nan]}, {"end": "final(y)"}, scenarios=scenarios, t_end=1)
    assert list(table["status"]) == ["invalid_input", "negative_state", "invalid_input"]
    assert list(table["status[second]"]) == ["ok", "ok", "invalid_input"]
    np.testing.assert_allclose(table["end[first]"], [np.nan, 8 / np.e, np.nan], rtol=1e-5)
    np.testing.assert_allclose(table["end[second]"], [8 / np.e**2, 8 / np.e**2, np.nan], rtol=1e-5)


def test_a_scenario_may_change_a_caputo_order():
    model = se.Model(equations="y' = -k*y", parameters={"k": 1, "a": 1}, initial={"y": 1}, order="a")
    scenarios = {"ode": {}, "half": {"a": 0.5}}
    table = se.evaluate(model, {"k": K}, {"end": "final(y)"}, scenarios=scenarios, t_end=1)
    np.testing.assert_allclose(table["end[ode]"], np.exp(-K), rtol=5e-3)
    np.testing.assert_allclose(table["end[half]"], erfcx(K), rtol=5e-3)
    assert 0 < table.attrs["step_errors"]["end[half]"] < 5e-3
    with pytest.raises(se.SweepError, match=r"scenarios\.half: method: tsit5 solves ODEs"):
        se.evaluate(model, None, "final(y)", scenarios=scenarios, t_end=1, method="tsit5")
    with pytest.raises(se.SweepError, match=r"scenarios\.big: the order comes to 2"):
        se.evaluate(model, None, "final(y)", scenarios={"big": {"a": "2*a"}}, t_end=1)


def test_a_table_of_scenarios_is_analysed_without_its_diagnostics():
    samples = pd.DataFrame({"k": np.linspace(0.5, 2, 9)})
    table = se.evaluate(DECAY, samples, {"end": "final(y)"}, scenarios={"a": {}, "b": {"n": 6}}, t_end=1)
    assert list(se.prcc(samples, table)["output"]) == ["end[a]", "end[b]"]
    tables = se.analyze(samples.join(table), outputs="end").tables
    assert set(tables["prcc"]["parameter"]) == {"k"}
    assert tables["differences"]["share_averted"].item() == pytest.approx(0.5, rel=1e-5)


PULSED = {**GROWTH["model"], "events": [{"every": "c", "set": {"y": "y/2"}}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios": {}}, "scenarios: the table is empty"),
        ({"scenarios": ["a"]}, "scenarios: this is a table"),
        ({"scenarios": {"k": 0.5}}, "scenarios.k: a scenario is a table"),
        ({"scenarios": {"a[1]": {}}}, "scenarios.'a[1]': a name is"),
        ({"scenarios": {" ": {}}}, "scenarios.' ': a name is"),
        ({"scenarios": {"a": {}, "a ": {}}}, "scenarios.a: this is given twice"),
        (
            {"scenarios": {"a": {"K": 1}}},
            "scenarios.a.K: 'K' is not a parameter of logistic. Did you mean 'k'?",
        ),
        ({"scenarios": {"a": {"y": 1}}}, "scenarios.a.y: 'y' is a state. For its initial value write y(0)"),
        ({"scenarios": {"a": {"k": "2*q"}}}, "scenarios.a.k: "),
        ({"scenarios": {"a": {"k": "k*(t > 5)"}}}, "scenarios.a.k: 't' changes with time"),
        ({"scenarios": {"a": {"k": [1, 2]}}}, "scenarios.a.k: expected a finite number"),
        ({"scenarios": {"a": {"k": "1/0"}}}, "scenarios.a: k comes to inf"),
        (
            {"scenarios": {"a": {"c": 0}}, "model": PULSED},
            "scenarios.a: an event gets a time below 0, or a period",
        ),
        (
            {"scenarios": {"a": {}}, "outputs": {"x": "k", "x[a]": "c"}},
            "outputs.x[a]: this is also the column",
        ),
        (
            {"scenarios": {"a": {}}, "solve": {"t_end": 1, "track": {"y[a]": "y"}}},
            "solve.track.y[a]: this is",
        ),
        (
            {"scenarios": {"a": {}}, "analysis": {"thresholds": {"end[b]": 1}}},
            "analysis.thresholds: no output",
        ),
    ],
)
def test_bad_scenarios_are_refused_with_file_and_key(tmp_path, keys, message):
    with pytest.raises(se.SweepError, match=re.escape(f"growth.toml: {message}")):
        se.load_study(write_study(tmp_path, GROWTH | keys))
