"""One study gives one table, however the work is cut."""

import numpy as np
import pytest
from runs.studies import CUBIC, GROWTH, LOGISTIC, SAVING, assert_same, solve

STUDIES = {
    "R0": {"model": "sir", "vary": {"*": "50%"}, "design": {"samples": 300}},
    "stiff": {
        "model": {"equations": "y' = -k*(y - cos(t))", "parameters": {"k": 1}, "initial": {"y": 1}},
        "vary": {"k": {"dist": "loguniform", "low": 1, "high": 1e6}},
        "design": {"samples": 300},
        "solve": {"t_end": 1, "save": 3},
        "outputs": {"end": "final(y)"},
    },
    "caputo": {
        **SAVING,
        "model": {**LOGISTIC, "order": "a", "parameters": {"k": 1, "c": 10, "a": 0.9}},
        "vary": {"k": [0.5, 2], "a": [0.5, 1]},
        "solve": {"t_end": 2, "save": 5, "method": "pece"},
    },
    "dynamics": {
        "model": CUBIC,
        "vary": {"k": [-1, 3]},
        "design": {"samples": 300},
        "outputs": ["fold(p, -9, 9)", "stable_count()", "equilibrium(y)"],
    },
    "failing": {**SAVING, "vary": {"c": [-3, 3]}},
}


@pytest.mark.parametrize(
    ("name", "backend"), [*((name, "lanes") for name in STUDIES), ("stiff", "xla"), ("caputo", "xla")]
)
def test_bits_do_not_depend_on_chunks_threads_or_shards(tmp_path, name, backend):
    study = STUDIES[name]
    whole = solve(study, tmp_path / "whole", threads=1, backend=backend)
    cut = solve(study, tmp_path / "cut", chunk_size=37, threads=3, backend=backend)
    for shard in (2, 0, 1):
        shared = solve(study, tmp_path / "shards", shard=(shard, 3), backend=backend)
    assert (whole.chunks, cut.chunks, shared.chunks, whole.backend) == (1, 9, 12, backend)
    for other in (cut, shared):
        assert_same(other.samples, whole.samples)
        if "solve" in study:
            assert_same(other.trajectories, whole.trajectories)
    if name == "stiff":
        assert set(whole.samples["method"]) == {"taylor" if backend == "lanes" else "tsit5", "rosenbrock"}
    if name == "failing":
        assert 0 < whole.status["ok"] < 300
        assert (whole.samples["end"].isna() == (whole.samples["status"] != "ok")).all()


@pytest.mark.parametrize(("name", "tolerance"), [("R0", 1e-13), ("stiff", 1e-6), ("caputo", 1e-12)])
def test_backends_agree_to_the_tolerance_of_the_solver(tmp_path, name, tolerance):
    lanes, xla = (solve(STUDIES[name], tmp_path / x, backend=x) for x in ("lanes", "xla"))
    assert_same(lanes.samples[list(lanes.inputs)], xla.samples[list(lanes.inputs)])
    assert lanes.status == xla.status == {"ok": 300}
    np.testing.assert_allclose(lanes.column(lanes.outputs[0]), xla.column(xla.outputs[0]), rtol=tolerance)


def test_rows_hold_the_solution_for_their_own_inputs(tmp_path):
    run = solve(SAVING, tmp_path, chunk_size=64)
    assert list(run.samples["sample"]) == list(range(300))
    rows = run.trajectories.merge(run.samples, on="sample")
    assert len(rows) == 1500
    np.testing.assert_allclose(rows.y, rows.c / (1 + (rows.c - 1) * np.exp(-rows.k * rows.t)), rtol=1e-5)
    np.testing.assert_allclose(rows.end, rows.c / (1 + (rows.c - 1) * np.exp(-rows.k * 2)), rtol=1e-5)


def test_a_run_says_when_its_chunks_come_from_two_backends(tmp_path):
    solve(GROWTH, tmp_path, shard="0/2", backend="lanes")
    assert solve(GROWTH, tmp_path, backend="xla").backend == "lanes+xla"
