"""Stored runs of every format open and resume. The fixtures never change."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from runs.studies import CULLED, GROWTH, assert_culled, assert_same, solve, stamps
from scipy.special import erfcx

import sweep_engine as se

RUNS = Path(__file__).parents[1] / "runs"
FIRST_RELEASE = "computed by sweep-engine 0.1.0"


def record_of(folder):
    return json.loads((folder / "run.json").read_text())


def test_a_run_of_format_2_opens():
    before, run = stamps(RUNS / "format-2"), se.open_run(RUNS / "format-2")
    assert (record_of(RUNS / "format-2")["format"], run.complete, run.chunks) == (2, True, 2)
    rows = run.samples
    np.testing.assert_allclose(rows["end"], erfcx(2 * rows["k"]), rtol=5e-3)
    assert list(rows["status"] == "never") == list(rows["end"] > 0.3)
    assert run.step == 4 / rows["steps"].max() and 0 < run.step_errors["end"] < 5e-3
    assert set(se.analyze(run).tables["prcc"]["n"]) == {12}
    assert stamps(RUNS / "format-2") == before


@pytest.mark.parametrize(("name", "method"), [("format-1-chosen-step", "trapezoid"), ("format-2", "l123")])
def test_a_half_finished_run_resumes_as_it_began(tmp_path, name, method):
    out = shutil.copytree(RUNS / name, tmp_path / "run")
    (out / "samples" / "part-000001.parquet").unlink(missing_ok=True)
    with pytest.warns(se.SweepWarning, match=FIRST_RELEASE) if "format-1" in name else nullcontext():
        run = se.run(se.open_run(out).study, out, report=False)
    assert set(run.samples["method"]) == {method}
    np.testing.assert_allclose(run.samples["end"], erfcx(2 * run.samples["k"]), rtol=5e-3)
    assert record_of(out)["format"] == record_of(RUNS / name)["format"]


def test_an_ode_run_of_format_1_resumes_with_runge_kutta(tmp_path):
    out = shutil.copytree(RUNS / "format-1", tmp_path / "run")
    whole = se.open_run(RUNS / "format-1")
    (out / "samples" / "part-000001.parquet").unlink()
    with pytest.warns(se.SweepWarning, match=FIRST_RELEASE):
        run = se.run(whole.study.with_design(table=whole.samples[["k"]]), out, report=False)
    assert list(run.samples["method"]) == list(whole.samples["method"])
    assert "tsit5" in set(run.samples["method"][6:])
    assert record_of(out)["format"] == 1


def test_a_run_of_the_first_release_with_a_misread_number_opens_as_it_was_computed(tmp_path):
    out = shutil.copytree(RUNS / "format-1", tmp_path / "run")
    record = record_of(out)
    record["model"]["equations"] += "\nmisread = 2·5"
    (out / "run.json").write_text(json.dumps(record))
    with pytest.warns(se.SweepWarning, match=r"computed with '2·5' as 2\*5"):
        run = se.open_run(out)
    assert "misread = 2*5" in se.show(run.study.model)
    assert any("0.1.0" in note and "sweep verify" in note for note in run.notes)


def test_a_run_that_the_first_release_reads_rightly_keeps_format_1(tmp_path):
    solve(GROWTH | {"solve": GROWTH["solve"] | {"method": "tsit5"}}, tmp_path / "plain")
    solve(GROWTH, tmp_path / "series")
    solve(GROWTH | {"outputs": {"day": "first_time(y > 2)"}}, tmp_path / "never")
    assert [record_of(tmp_path / name)["format"] for name in ("plain", "series", "never")] == [1, 2, 2]


PLAIN = GROWTH | {"solve": {"t_end": 2, "method": "tsit5"}}
FORCED = {"equations": "y' = k*c*cos(t)*y - y", "infected": ["y"], "new_infections": {"y": "k*c*cos(t)*y"}}


@pytest.mark.parametrize(
    "keys",
    [
        {"scenarios": {"none": {}}},
        {"solve": PLAIN["solve"] | {"track": "2*y"}},
        {"model": PLAIN["model"] | {"events": [{"at": 1, "set": {"y": 1}}]}},
        {"model": PLAIN["model"] | {"series": CULLED["model"]["series"]}},
        {"model": PLAIN["model"] | {"equations": "f(x) = k*x\ny' = f(y)"}},
        {"model": PLAIN["model"] | FORCED, "outputs": "change(R0, k=1)"},
        {"model": "sir", "vary": {"beta": "10%"}, "outputs": "at(Rt, 1)"},
        {"model": "sir", "vary": {"beta": "10%"}, "outputs": "R0(period=1)"},
    ],
)
def test_what_the_first_release_does_not_know_makes_format_2(tmp_path, keys):
    solve(PLAIN | keys, tmp_path, shard="1/2", chunk_size=300)
    assert record_of(tmp_path)["format"] == 2


def test_a_run_with_events_a_series_a_track_and_scenarios_opens():
    run = se.open_run(RUNS / "format-2-scenarios")
    assert_culled(run)
    truth = np.mean(np.exp(-4 * run.column("k")) - 0.75 * np.exp(-8 * run.column("k")))
    for analysis in (run.analysis, se.analyze(run)):
        assert analysis.tables["differences"]["mean_averted"].item() == pytest.approx(truth, rel=1e-5)


def test_such_a_run_is_finished_from_its_folder_alone(tmp_path, sweep):
    out = shutil.copytree(RUNS / "format-2-scenarios", tmp_path / "run")
    (out / "samples" / "part-000001.parquet").unlink()
    assert sweep("run", out, "--no-report", "--json").json["complete"]
    assert_culled(se.open_run(out))


def test_a_run_of_a_table_asks_for_its_study_file(tmp_path, sweep):
    out = shutil.copytree(RUNS / "format-1", tmp_path / "run")
    assert "does not hold the rows of its design.table" in sweep("run", out).err


def test_a_run_with_scenarios_has_the_same_bits_from_a_shard_and_dask_workers(tmp_path):
    assert not solve(CULLED, tmp_path / "cut", chunk_size=4, shard="0/2").complete
    cut = solve(se.open_run(tmp_path / "cut").study, tmp_path / "cut", cluster="local:2")
    whole = solve(CULLED, tmp_path / "whole")
    assert_culled(cut)
    assert_same(cut.samples, whole.samples)
    assert_same(cut.trajectories, whole.trajectories)
