import pytest

from benchmarks.corpus import load_case, measure
from benchmarks.corpus.truth.events import EventProblem, find_event_truth


def truth_of(equations, initial, outputs, t_end, values=None, **keys):
    values = values or {}
    problem = EventProblem(
        equations=equations, parameters=list(values), initial=initial, outputs=outputs, t_end=t_end, **keys
    )
    return find_event_truth(problem, values).values


def test_a_logistic_state_is_halved_at_a_level():
    events = [{"name": "half", "when": "x > 0.8", "set": {"x": "x/2"}}]
    found = truth_of(
        "x' = 0.5*x*(1 - x)", {"x": 0.1}, ["count(half)", "final(x)", "max(x)"], 30, events=events
    )
    assert found == pytest.approx([7, 0.564749155, 0.8], rel=1e-7)


def test_pulses_change_a_parameter_and_a_value_is_read_after_them():
    events = [{"every": 1, "until": 2, "set": {"k": "2*k", "x": "x + 10"}}]
    found = truth_of("x' = k", {"x": 0}, ["at(x, 1)", "final(x)"], 4, {"k": 1}, events=events)
    assert found == pytest.approx([11, 31], rel=1e-7)


def test_series_repeat_and_lag_inside_a_function():
    series = {
        "saw": {"times": [0, 1], "values": [0, 2], "repeat": 4},
        "stair": {"times": [0, 3, 9], "values": [1, 5, 5], "between": "step"},
    }
    equations = "f(a) = 2*a\nx' = f(saw(t - 0.3))\ny' = stair(t)"
    found = truth_of(equations, {"x": 1, "y": 1}, ["final(x)", "final(y)"], 8, series=series)
    assert found == pytest.approx([17, 29], rel=1e-7)


def test_triggered_lockdowns_are_right(tmp_path):
    score = measure(load_case("triggered_lockdown", "events"), 3, folder=tmp_path)
    assert list(score.samples["verdict"]) == ["right"] * 3, score.faults().to_string()
