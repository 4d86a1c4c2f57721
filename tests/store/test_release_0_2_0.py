"""Folders that release 0.2.0 wrote, with the values and sentences that it gave. The fixtures never change."""

import html
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from runs.studies import assert_same, solve, stamps
from scipy.special import erfcx
from scipy.stats import norm

import sweep_engine as se

pytestmark = pytest.mark.filterwarnings("error::sweep_engine.SweepWarning")

RUNS = Path(__file__).parents[1] / "runs"
DOUBTS, HALF_CAPUTO, FIT = (RUNS / f"format-2-{name}" for name in ("doubts", "half-caputo", "fit"))

NEVER = "the test never holds, so this is only the start of the window. first_time(...) tells the two apart."
STALLED = 'tsit5 stalled, as it does on a stiff model. Use method = "auto".'
# The release joined no scenarios of an output whose name holds ": ". Only in that do its sentences differ.
APART = [f"In 13 of 16 samples, late: above 3[{scenario}]: {NEVER}" for scenario in ("none", "cull")]
JOINED = f"In 13 of 16 samples, late: above 3[none], late: above 3[cull]: {NEVER}"
DOUBT_NOTES = (
    f"In 13 of 16 samples, when[none], when[cull]: {NEVER}",
    JOINED,
    f"In 3 of 16 samples, in the scenario none, {STALLED}",
    f"In 3 of 16 samples, in the scenario cull, {STALLED}",
    f"In 10 of 16 samples, when[fast]: {NEVER}",
    f"In 10 of 16 samples, late: above 3[fast]: {NEVER}",
    f"In 6 of 16 samples, in the scenario fast, {STALLED}",
)
WHOLE_CAPUTO = [
    *(0.2793920320854498, 0.21339785583815873, 0.16265009261511718, 0.14008714873173414),
    *(0.19843355869044918, 0.17554574656103697, 0.3530401785793625, 0.3060334981115527),
]


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_a_run_with_events_a_series_scenarios_and_data_opens_with_its_values_and_notes():
    before, run = stamps(DOUBTS), se.open_run(DOUBTS)
    assert (run.complete, run.chunks, run.status) == (True, 2, {"ok": 10, "max_steps": 6})
    assert run.notes == ("Latin hypercube of 16 samples.", *DOUBT_NOTES)
    assert (len(run.study.model.events), list(run.study.model.series)) == (1, ["w"])
    assert run.study.data == {"times": [1, 2], "columns": {"seen": [0.6, 0.3]}}
    for scenario, kept, solved in (("none", 1, 13), ("cull", 0.75, 13), ("fast", 1, 10)):
        rows = run.samples[run.samples[f"status[{scenario}]"] == "ok"]
        middle, end = np.exp(-1.5 * rows["k"]), kept * np.exp(-4 * rows["k"])
        log_likelihood = norm.logpdf(0.6, middle, 0.1) + norm.logpdf(0.3, end, 0.1)
        np.testing.assert_allclose(rows[f"end[{scenario}]"], end, rtol=1e-5)
        np.testing.assert_allclose(rows[f"fit[{scenario}]"], log_likelihood, atol=1e-4)
        assert list(rows[f"late: above 3[{scenario}]"]) == [0] * solved
    assert stamps(DOUBTS) == before


def test_its_stored_analysis_opens_and_a_new_one_agrees():
    run, index = se.open_run(DOUBTS), read_json(DOUBTS / "tables.json")
    new = se.analyze(run)
    assert list(run.analysis.notes) == index["notes"]
    assert sorted([*new.notes, *APART]) == sorted([*index["notes"], JOINED])
    for analysis in (run.analysis, new):
        assert list(analysis.tables) == index["tables"]
        for name, table in analysis.tables.items():
            stored = pd.read_parquet(DOUBTS / f"{name}.parquet")
            pd.testing.assert_frame_equal(table, stored, check_dtype=False, rtol=1e-9, atol=1e-12)


def test_it_is_verified_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep_engine.report.figures.MOST_OUTPUTS", 1)  # fewer figures, to save time
    out = shutil.copytree(DOUBTS, tmp_path / "run")
    verified = se.verify(out, samples=2)
    assert verified.summary.startswith("Checked 6 of 16 samples by another method. The run agrees")
    page = html.unescape(se.write_report(out).read_text(encoding="utf-8"))
    said = (*DOUBT_NOTES, verified.summary, "At t = 1.5: y = (1 - p)*y.", "3 values from 0 to 2")
    assert [text for text in said if text not in page] == []


@pytest.mark.parametrize("lost", [None, "part-000001.parquet"])
def test_its_doubts_are_warnings_and_add_up_with_those_of_a_new_chunk(tmp_path, lost):
    out = shutil.copytree(DOUBTS, tmp_path / "run")
    if lost:
        (out / "samples" / lost).unlink()
    with pytest.warns(se.SweepWarning) as warned:
        run = solve(se.open_run(out).study, out)
    assert sorted(str(x.message) for x in warned) == sorted(DOUBT_NOTES)
    assert sorted(se.open_run(out).notes[1:]) == sorted(DOUBT_NOTES)
    numbers = [*run.inputs, *run.outputs]
    np.testing.assert_allclose(run.samples[numbers], se.open_run(DOUBTS).samples[numbers], rtol=1e-6)


def test_a_half_finished_caputo_run_says_how_far_it_came():
    run = se.open_run(HALF_CAPUTO)
    assert (run.complete, run.missing, run.damaged, run.status) == (False, [1], [], {"ok": 4})
    assert (run.step, run.step_errors) == (4 / 168, {"end": 3.276038677943414e-05})
    assert run.notes == ("Latin hypercube of 8 samples.",)


def test_it_resumes_with_its_method_and_keeps_its_chunk(tmp_path):
    out = shutil.copytree(HALF_CAPUTO, tmp_path / "run")
    run = se.run(se.open_run(out).study, out, report=False)
    first = "samples/part-000000.parquet"
    assert (out / first).read_bytes() == (HALF_CAPUTO / first).read_bytes()
    assert read_json(out / "run.json")["id"] == read_json(HALF_CAPUTO / "run.json")["id"]
    assert (run.status, set(run.samples["method"])) == ({"ok": 8}, {"l123"})
    np.testing.assert_allclose(run.samples["end"], WHOLE_CAPUTO, rtol=1e-6)
    np.testing.assert_allclose(run.samples["end"], erfcx(2 * run.samples["k"]), rtol=5e-3)
    assert run.step_errors == {"end": pytest.approx(3.748755640239403e-05, rel=1e-3)}


def test_a_fits_model_holds_its_estimates():
    estimates = {"k": 0.5150149901455023, "y(0)": 10.329510189489453}
    assert se.load_model(FIT / "fitted.toml").values == estimates
    table = se.read_table(FIT / "estimates.parquet")
    assert dict(zip(table["parameter"], table["value"])) == estimates
    assert all(len(se.read_table(FIT / f"{name}.parquet")) for name in se.Fit.TABLES)


def test_a_fits_draws_are_the_design_of_a_study(tmp_path):
    study = {
        "model": str(FIT / "fitted.toml"),
        "design": {"method": "table", "table": str(FIT / "draws.parquet")},
        "solve": {"t_end": 2},
        "outputs": {"end": "final(y)"},
    }
    rows = solve(study, tmp_path).samples
    assert_same(rows[["k", "y(0)"]], pd.read_parquet(FIT / "draws.parquet")[["k", "y(0)"]])
    np.testing.assert_allclose(rows["end"], rows["y(0)"] * np.exp(-2 * rows["k"]), rtol=1e-5)


def test_a_fit_is_made_again_from_its_folder_and_replaces_its_files(tmp_path):
    out = shutil.copytree(FIT, tmp_path / "fit")
    (out / "mine.txt").write_text("mine")
    old = read_json(out / "fit.json")
    with pytest.warns(se.SweepWarning, match="effective sample size"):
        found = se.fit({"model": str(out / "fitted.toml"), **old["study"]}, out, draws=100, report=False)
    assert found.log_likelihood == pytest.approx(old["log_likelihood"], abs=1e-5)
    pd.testing.assert_frame_equal(found.estimates, pd.DataFrame(old["estimates"]), rtol=1e-4)
    new = read_json(out / "fit.json")
    assert (new["files"], new["study"]) == (old["files"], old["study"])
    assert new.keys() >= old.keys()
    assert sorted(x.name for x in out.iterdir()) == sorted([*old["files"], "mine.txt"])
