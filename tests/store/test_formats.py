"""Stored runs of every format open and resume. The fixtures never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from runs.studies import GROWTH, solve, stamps
from scipy.special import erfcx

import sweep_engine as se

RUNS = Path(__file__).parents[1] / "runs"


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
    run = se.run(se.open_run(out).study, out, report=False)
    assert set(run.samples["method"]) == {method}
    np.testing.assert_allclose(run.samples["end"], erfcx(2 * run.samples["k"]), rtol=5e-3)
    assert record_of(out)["format"] == record_of(RUNS / name)["format"]


def test_an_ode_run_of_format_1_resumes_with_runge_kutta(tmp_path):
    out = shutil.copytree(RUNS / "format-1", tmp_path / "run")
    whole = se.open_run(RUNS / "format-1")
    (out / "samples" / "part-000001.parquet").unlink()
    run = se.run(whole.study.with_design(table=whole.samples[["k"]]), out, report=False)
    assert list(run.samples["method"]) == list(whole.samples["method"])
    assert "tsit5" in set(run.samples["method"][6:])
    assert record_of(out)["format"] == 1


def test_a_run_that_the_first_release_reads_rightly_keeps_format_1(tmp_path):
    solve(GROWTH | {"solve": GROWTH["solve"] | {"method": "tsit5"}}, tmp_path / "plain")
    solve(GROWTH, tmp_path / "series")
    solve(GROWTH | {"outputs": {"day": "first_time(y > 2)"}}, tmp_path / "never")
    assert [record_of(tmp_path / name)["format"] for name in ("plain", "series", "never")] == [1, 2, 2]
