"""The rewritings and their comparison, with no kernel."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sweep_engine as se
from benchmarks.corpus import load_case
from benchmarks.corpus.rewritings import REWRITINGS, compare, pose, rewritten
from benchmarks.corpus.rewritings.__main__ import main
from benchmarks.corpus.rewritings.answers import Answers
from benchmarks.corpus.rewritings.comparison import judge
from benchmarks.corpus.rewritings.form import formula
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate

# Between them they have switches, formulas as starts, mixed orders, events, series and functions.
CASES = [
    ("lockdown", "ode"),
    ("cholera", "caputo"),
    ("eco_epidemic", "caputo"),
    ("culling", "events"),
    ("weather_vectors", "events"),
    ("leaky_vaccine", "steady"),
]
POINTS = 40


def assert_equal_models(case, form):
    """At random points, the rates, starts, tests and jumps map back to those of the case's own model."""
    old, new = case.model(), form.model()
    old_inputs = old.values | case.rows(1).iloc[0].to_dict()
    new_inputs = new.values | form.samples.iloc[0].to_dict()
    generator = np.random.default_rng(0)
    time = generator.uniform(0, 300, POINTS)

    def mapped_back(states):
        return np.array(evaluate([form.old_states[x] for x in old.states], dict(zip(new.states, states))))

    to_old = mapped_back(np.eye(len(new.states)))
    old_y = 10 ** generator.uniform(2, 5, (len(old.states), POINTS))
    is_used = to_old.any(axis=0)
    new_y = np.ones((len(new.states), POINTS))
    new_y[is_used] = np.linalg.solve(to_old[:, is_used], old_y)
    orders = np.array(evaluate(old.orders, old_inputs))[:, None] if old.orders else 1
    rates = to_old @ new.rhs(time / form.time_unit, new_y, new_inputs) / form.time_unit**orders
    np.testing.assert_allclose(rates, old.rhs(time, old_y, old_inputs), rtol=1e-7)
    starts = to_old @ evaluate(new.starts, new_inputs)
    np.testing.assert_allclose(starts, evaluate(old.starts, old_inputs), rtol=1e-9, atol=1e-7)

    def after(event, model, values):
        """Where the event's test holds or what its period is, and the states after it."""
        texts = [event.get("when", event.get("every")), *(event["set"].get(x, x) for x in model.states)]
        return np.broadcast_arrays(*evaluate([model.expression(str(text)) for text in texts], values))

    old_point = old_inputs | dict(zip(old.states, old_y), t=time)
    new_point = new_inputs | dict(zip(new.states, new_y), t=time / form.time_unit)
    for old_event, new_event in zip(case.events, form.fields().get("events", []), strict=True):
        old_trigger, *old_states = after(old_event, old, old_point)
        new_trigger, *new_states = after(new_event, new, new_point)
        np.testing.assert_allclose(new_trigger * (1 if "when" in old_event else form.time_unit), old_trigger)
        np.testing.assert_allclose(to_old @ new_states, old_states, rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("rewriting", REWRITINGS)
def test_a_rewriting_changes_the_text_and_keeps_the_model(rewriting):
    tried = 0
    for name, kind in CASES:
        case = load_case(name, kind)
        original = pose(case, "values", 2)
        if form := rewritten(original, rewriting):
            tried += 1
            if rewriting in ("tighter_rtol", "longer_time"):
                assert form.solve != original.solve
            else:
                assert form.fields()["equations"] != original.fields()["equations"] or (
                    form.fields()["events"] != original.fields()["events"]
                )
            assert form.fields() == rewritten(original, rewriting).fields()
            assert_equal_models(case, form)
    assert tried >= 2


def test_a_model_that_is_not_equal_is_noticed():
    case = load_case("lockdown")
    form = pose(case, "values", 1)
    with pytest.raises(AssertionError):
        assert_equal_models(case, form.substituted({"omega": formula("1.001*omega")}))


def test_the_outputs_follow_the_unit_of_time_and_stop_at_the_old_end():
    original = pose(load_case("hospital_capacity"), "values", 1)
    scaled = rewritten(original, "time_unit")
    unit = scaled.time_unit
    assert scaled.output_texts()["peak_time"] == f"time_of_max(I, before=365/{ex.format_number(unit)})"
    assert scaled.factors == {"peak_time": unit, "bed_days": unit, "doses_given": unit}
    longer = rewritten(original, "longer_time").output_texts()
    assert longer["waiting"] == "max(W, before=1825)"
    assert longer["peak_time"] == "time_of_max(I, before=365)"
    assert longer["deaths"] == "at(D, 1825)"


@pytest.fixture
def plant(monkeypatch):
    """Every output is 1, but with an `rtol` the second sample of `deaths` is what the test plants."""
    odd_beta = load_case("lockdown").rows(2)["beta"][1]

    def planted(value, status="ok", warning=None):
        def evaluate(model, samples, outputs, **solve):
            samples = pd.DataFrame(samples)
            table = pd.DataFrame(1.0, samples.index, list(outputs)).assign(status="ok")
            is_odd = (samples["beta"] == odd_beta) & ("rtol" in solve)
            table.loc[is_odd, ["deaths", "status"]] = value, status
            if warning and is_odd.any():
                warnings.warn(warning, se.SweepWarning, stacklevel=2)
            return table

        monkeypatch.setattr(se, "evaluate", evaluate)

    return planted


@pytest.mark.parametrize(
    ("planted", "verdict"),
    [
        ((1.0009,), "agree"),
        ((1.0011,), "disagree"),
        ((np.nan,), "disagree"),
        ((np.nan, "never"), "disagree"),
        ((np.nan, "unresolved"), "flagged"),
        ((2, "unresolved"), "disagree"),
        ((2, "ok", "deaths: a difference cancels."), "flagged"),
        ((2, "ok", "a switch may chatter."), "flagged"),
        ((2, "ok", "lowest: a difference cancels."), "disagree"),
        ((1, "ok", "a false alarm."), "flagged"),
    ],
)
def test_a_planted_value_is_judged_in_its_own_sample(plant, planted, verdict):
    plant(*planted)
    original = pose(load_case("lockdown"), "values", 3)
    comparison = compare(original, replace(original, solve=original.solve | {"rtol": 1e-8}))
    assert list(comparison.verdicts()) == ["agree", verdict, "agree"]


def test_a_note_on_r0_that_both_forms_have_excuses_no_difference():
    original = replace(pose(load_case("leaky_vaccine", "steady"), "values", 1), question="r0")
    note = pd.DataFrame({"R0": ["R0: the model changes with time."]})
    first, second = (Answers(pd.DataFrame({"R0": [value]}), note) for value in (2.0, 4.0))
    assert list(judge(original, first, first)["verdict"]) == ["agree"]
    assert list(judge(original, first, second)["verdict"]) == ["disagree"]


def test_the_command_counts_a_disagreement_and_prints_a_script_for_it(plant, capsys, monkeypatch):
    plant(1.5)
    arguments = "--models lockdown --kinds ode --questions values --rewritings tighter_rtol --samples 3"
    assert main(arguments.split()) == 1
    _, script, total = capsys.readouterr().out.split("\n\n")
    assert total.split() == ["total", "2", "0", "1"]
    assert "# deaths: 1, but 1.5 rewritten" in script
    calls = []
    monkeypatch.setattr(se, "evaluate", lambda *given, **solve: calls.append(solve) or pd.DataFrame())
    exec(script, {})
    assert ["rtol" in solve for solve in calls] == [False, True]
