import json
import shutil
from pathlib import Path

import fsspec
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from runs.studies import GROWTH, LOGISTIC, SAVING, assert_same, solve, stamps, write_python_study, write_study

import sweep_engine as se
from sweep_engine.study import make_design

FORMAT_1 = Path(__file__).parents[1] / "runs" / "format-1"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"design": {"samples": 300, "seed": 4}}, "design.seed was 3 and is now 4"),
        ({"design": {"samples": 301, "seed": 3}}, "design.samples was 300 and is now 301"),
        ({"vary": {"k": [0.5, 3], "c": [5, 20]}}, "vary.k.high was 2.0 and is now 3.0"),
        ({"vary": {"c": [5, 20], "k": [0.5, 2]}}, "the order of the inputs"),
        ({"solve": {"t_end": 2, "rtol": 1e-8}}, "solve.rtol was absent and is now 1e-08"),
        ({"outputs": {"end": "max(y)"}}, 'outputs.end was "final(y)" and is now "max(y)"'),
        ({"set": {"y(0)": 2}}, "model.initial.y was 1.0 and is now 2.0"),
        ({"model": {**LOGISTIC, "equations": "y' = k*y/c"}}, 'is now "y\' = k*y/c"'),
        ({"model": {**LOGISTIC, "order": 0.9}}, "model.order was absent"),
    ],
)
def test_a_changed_study_is_refused_by_name(sweep, tmp_path, change, named):
    out = tmp_path / "run"
    solve(GROWTH, out, shard="0/2")
    before = stamps(out)
    refusal = sweep("run", write_study(tmp_path, GROWTH | change), "--out", out)
    assert refusal.code == 2 and named in refusal.err
    assert stamps(out) == before


def test_other_words_or_another_analysis_solve_nothing_again(tmp_path):
    se.run(GROWTH, tmp_path, report=False)
    before = stamps(tmp_path / "samples")
    model = {**LOGISTIC, "equations": "# growth\ny'=k * y * (1-y/c)", "description": "Verhulst"}
    se.run({**GROWTH, "model": model, "name": "new", "analysis": {"prcc": False}}, tmp_path, report=False)
    assert stamps(tmp_path / "samples") == before
    run = se.open_run(tmp_path)
    assert run.study.name == "new" and list(run.analysis.tables) == ["summary"]
    assert not (tmp_path / "prcc.parquet").exists()


def test_the_analysis_replaces_no_file_of_the_user(tmp_path):
    solve(GROWTH, tmp_path)
    (tmp_path / "summary.parquet").write_text("mine")
    with pytest.raises(se.SweepError, match="summary.parquet .* left as it is"):
        se.run(GROWTH, tmp_path, report=False)
    assert (tmp_path / "summary.parquet").read_text() == "mine"


def test_a_damaged_table_of_the_analysis_is_made_again(tmp_path):
    prcc = se.run(GROWTH, tmp_path, report=False).analysis.tables["prcc"]
    (tmp_path / "prcc.parquet").write_bytes(b"PAR1")
    se.run(GROWTH, tmp_path, report=False)
    assert_same(pd.read_parquet(tmp_path / "prcc.parquet"), prcc)


def test_changed_rows_of_a_table_are_refused(tmp_path):
    study = {**GROWTH, "vary": {}, "design": {"table": pd.DataFrame({"k": [1.0, 2, 3, 4, 5]})}}
    solve(study, tmp_path)
    study["design"]["table"].loc[1, "k"] = 2.5
    with pytest.raises(se.SweepError, match="the rows of design.table differ"):
        solve(study, tmp_path)


def test_a_sampler_that_draws_other_rows_is_refused(tmp_path, monkeypatch):
    solve(GROWTH, tmp_path, shard="0/2")
    latin = make_design.LatinColumn
    monkeypatch.setattr(make_design, "LatinColumn", lambda seed, name, size: latin(seed + 1, name, size))
    with pytest.raises(se.SweepError, match="draws other values of k"):
        solve(GROWTH, tmp_path)


def test_a_python_model_is_not_imported_to_open_its_run_and_must_not_change(sweep, tmp_path):
    study, out = write_python_study(tmp_path), tmp_path / "run"
    solve(study, out, shard="0/2")
    assert solve(study, out).complete
    (tmp_path / "imported").unlink()
    run = se.open_run(out)
    assert run.study.model.function and run.study.model.descriptions == {"k": "rate"}
    np.testing.assert_allclose(run.column("end"), np.exp(-2 * run.column("k")), rtol=1e-5)
    assert sweep("analyze", out, "--json").json[0]["prcc"] == pytest.approx(-1)
    assert sweep("status", out).code == 0
    with pytest.raises(se.SweepError, match="does not hold its model's Python code"):
        se.simulate(run.study.model, t_end=1)
    assert not (tmp_path / "imported").exists()
    code = tmp_path / "decay.py"
    code.write_text(code.read_text().replace("-loss(", "-2 * loss("))
    assert "the model's Python code differs" in sweep("run", study, "--out", out).err


def _python_model(kind, changed):
    table = np.linspace(1, 2, 2000)
    table[1000] += changed and kind != "states"

    def lookup(k):
        return jnp.asarray(table)[(k * 500).astype(int)]

    def rates(t, y, p):
        if kind == "equations":
            return -(1 + changed) * p["k"] * y
        return -(jax.jit(lookup) if kind == "jitted table" else lookup)(p["k"]) * y[0] * jnp.ones(2)

    initial = {"x": 2, "y": 1} if changed and kind == "states" else {"y": 1, "x": 2}
    return se.Model.from_function(rates, parameters={"k": 1}, initial=initial)


@pytest.mark.parametrize(
    ("kind", "named"),
    [
        ("equations", "model.equations was"),
        ("table", "Python code differs"),
        ("jitted table", "Python code differs"),
        ("states", "order of the Python model's names"),
    ],
)
def test_every_kind_of_change_to_a_python_model_is_refused(tmp_path, kind, named):
    def begin(changed):
        study = {**GROWTH, "model": _python_model(kind, changed), "vary": {"k": [0.5, 2]}}
        return solve(study, tmp_path, chunk_size=300, shard="1/2")

    assert begin(False).missing == begin(False).missing == [0]
    with pytest.raises(se.SweepError, match=named):
        begin(True)


@pytest.mark.parametrize("name", ["notes.txt", "run.json", "samples"])
def test_a_folder_of_other_files_is_left_alone(sweep, tmp_path, name):
    study, out = write_study(tmp_path, GROWTH), tmp_path / "mine"
    out.mkdir()
    (out / name).write_text("{}")
    before = stamps(out)
    for target in (out, out / name):
        refusal = sweep("run", study, "--out", target)
        assert refusal.code == 2 and "left as it is" in refusal.err
        assert sweep("status", target).code == 2
    assert stamps(out) == before


@pytest.mark.parametrize("scheme", ["memory", "file", "local"])
def test_a_run_lives_behind_a_url(sweep, tmp_path, scheme):
    url = f"{scheme}://{tmp_path}/a run"
    assert not solve(SAVING, url, chunk_size=100, shard="1/2").complete
    assert sweep("status", url, "--json").json["missing"] == [0, 2]
    se.run(SAVING, url, report=False)
    run, plain = se.open_run(url), solve(SAVING, tmp_path / "plain")
    assert_same(run.samples, plain.samples)
    assert_same(run.trajectories, plain.trajectories)
    with fsspec.open(f"{url}/prcc.parquet") as file:
        assert sweep("analyze", url, "--json").json == pd.read_parquet(file).to_dict("records")
    assert (tmp_path / "a run").exists() == (scheme != "memory")


def test_an_unknown_kind_of_url_is_refused():
    with pytest.raises(se.SweepError, match="nosuch"):
        solve(GROWTH, "nosuch://run")


def test_a_run_of_format_1_opens():
    before, run = stamps(FORMAT_1), se.open_run(FORMAT_1)
    assert (run.complete, run.chunks, run.size, run.backend) == (True, 2, 12, "lanes")
    assert run.status == {"ok": 11, "invalid_input": 1}
    assert run.study.model.states == ("y",) and run.study.solve.save == 3
    rows = run.trajectories.merge(run.samples, on="sample")
    assert len(rows) == 36
    np.testing.assert_allclose(rows.y, rows.c / (1 + (rows.c - 1) * np.exp(-rows.k * rows.t)), rtol=1e-5)
    pd.testing.assert_frame_equal(run.analysis.tables["prcc"], se.analyze(run).tables["prcc"])
    assert stamps(FORMAT_1) == before


def test_a_newer_format_or_a_damaged_record_is_one_message(sweep, tmp_path):
    out = shutil.copytree(FORMAT_1, tmp_path / "run")
    text = (out / "run.json").read_text()
    record = json.loads(text)
    (out / "run.json").write_text(json.dumps({"written_by": "sweep-engine", "format": 3}))
    assert "format 3, which is newer" in sweep("status", out).err
    broken = [json.dumps(record | {key: 3.5}) for key in record.keys() - {"seed", "table_fingerprint"}]
    for damaged in (text[:300], "[]", *broken):
        (out / "run.json").write_text(damaged)
        refusal = sweep("status", out)
        assert refusal.code == 2 and "damaged" in refusal.err
