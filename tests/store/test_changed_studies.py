"""Series, events, arrays and scenarios are part of what a run is."""

import copy
import functools
import json
import operator
import re

import pytest
from runs.studies import CULLED, solve

import sweep_engine as se
from sweep_engine.store.record import describe, fingerprint
from sweep_engine.study.study import plan_study

STUDY = {
    **CULLED,
    "model": {
        **CULLED["model"],
        "parameters": {"k": 0.2, "p": 0, "C": [[1, 2], [3, 4]]},
        "series": {"w": {"times": list(range(400)), "values": [1.0] * 400}},
    },
    "solve": {"t_end": 2, "track": {"a": "y", "b": "2*y"}},
}
SERIES = STUDY["model"]["series"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return solve(STUDY, tmp_path_factory.mktemp("changed"), shard="1/2", chunk_size=12).folder


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (
            ("model", "series", "w", "values"),
            [1.0] * 300 + [2.0] * 100,
            "entry 301 of model.series.w.values was 1.0 and is now 2.0 (the first of 100 that differ)",
        ),
        (
            ("model", "series", "w"),
            {"times": list(range(9)), "values": [1] * 9},
            "model.series.w.times had 400 entries and now has 9; "
            "model.series.w.values had 400 entries and now has 9",
        ),
        (("model", "series"), SERIES | {"v": SERIES["w"]}, "model.series.v is new"),
        (
            ("model", "parameters", "C"),
            [[5, 6], [7, 8]],
            "model.parameters.C_1_1 was 1.0 and is now 5.0 (the first of 4 parameters that differ)",
        ),
        (("model", "events", 0, "at"), 1, "model.events[1].at was 1.5 and is now 1.0"),
        (("scenarios", "cull", "p"), 0.5, "scenarios.cull.p was 0.25 and is now 0.5"),
        (
            ("scenarios",),
            dict(reversed(CULLED["scenarios"].items())),
            'the order of the scenarios was ["none", "cull"] and is now ["cull", "none"]',
        ),
        (
            ("solve", "track"),
            {"b": "2*y", "a": "y"},
            'the order of the tracked columns was ["a", "b"] and is now ["b", "a"]',
        ),
    ],
)
def test_a_change_is_refused_in_a_few_words(folder, keys, value, message):
    study = copy.deepcopy(STUDY)
    functools.reduce(operator.getitem, keys[:-1], study)[keys[-1]] = value
    with pytest.raises(se.SweepError, match=re.escape(f"as it is: {message}. Use another folder.")):
        solve(study, folder)


@pytest.mark.parametrize("name", ["format-1-chosen-step", "format-2", "format-2-scenarios"])
def test_a_stored_study_keeps_its_record_and_fingerprint(name, request):
    run = se.open_run(request.path.parents[1] / "runs" / name)
    stored = json.loads((run.folder / "run.json").read_text())
    described = describe(run.study, plan_study(run.study).design)
    assert described["study"] == stored["study"]
    assert stored["id"].startswith(fingerprint(described))
