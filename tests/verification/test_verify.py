"""`sweep verify` on stored runs. A wrong run is made by doctoring its parts, or by a coarse solve."""

import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from runs.studies import GROWTH, LOGISTIC, write_python_study

import sweep_engine as se
from sweep_engine.expressions.expression import Expr
from sweep_engine.store import parts
from sweep_engine.store.run import chunks_of
from sweep_engine.store.stored_verification import verification_line
from sweep_engine.verification import api, selection

STUDY = {**GROWTH, "design": {"samples": 40}, "outputs": {"end": "final(y)", "area": "integral(y)"}}


def quick_run(study, out):
    return se.run(study, out, analysis=False, report=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return se.run(STUDY, tmp_path_factory.mktemp("verify") / "run", chunk_size=16).folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def doctor(folder, output, sample, factor):
    path = folder / parts.part_name("samples", sample // 16)
    table = pq.read_table(path).replace_schema_metadata()
    column = table[output].to_numpy().copy()
    column[sample % 16] *= factor
    table = table.set_column(table.column_names.index(output), output, pa.array(column))
    path.write_bytes(parts.encode(table, parts.verify(path.read_bytes())))
    return column[sample % 16]


def test_a_right_run_agrees_and_its_report_says_so(sweep, folder):
    assert "Not verified" in (folder / "report.html").read_text()
    result = sweep("verify", folder, "--json")
    assert (result.code, result.json["agrees"], result.json["checked"]) == (0, True, 40)
    for row, name in zip(result.json["outputs"], ("end", "area")):
        assert (row["output"], row["checked"], row["disagree"]) == (name, 40, 0)
        assert row["worst"] < 1e-4
    refreshed = (folder / "report.html").read_text()
    assert "Checked 40 of 40 samples by another method. The run agrees" in refreshed
    assert se.write_report(folder).read_text() == refreshed


def test_a_wrong_value_is_named_with_both_values(sweep, folder):
    stored = doctor(folder, "area", 21, 1.002)
    result = sweep("verify", folder)
    assert result.code == 1
    assert ["21", "area", f"{stored:.7g}"] in [line.split()[:3] for line in result.out.splitlines()]
    assert "Samples that disagree: 21." in (folder / "report.html").read_text()
    again = se.verify(folder, samples=1)
    assert not again
    assert again.disagreements == [
        {
            "sample": 21,
            "output": "area",
            "stored": stored,
            "check": pytest.approx(stored / 1.002, rel=1e-5),
            "difference": pytest.approx(0.002, rel=0.01),
        }
    ]


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_extremes_are_always_checked(folder, factor):
    doctor(folder, "end", 33, factor)
    result = se.verify(folder, samples=1)
    assert [row["sample"] for row in result.disagreements] == [33]
    assert result.checked <= 5


def test_the_default_is_bounded_by_work_and_is_repeatable(folder, monkeypatch):
    monkeypatch.setattr(api, "_DEFAULT_WORK", 1)
    result = se.verify(folder)
    assert result.checked == 1
    assert "extreme samples" in result.notes[0]
    assert se.verify(folder) == result
    assert se.verify(folder, samples=6).checked >= 6


@pytest.mark.filterwarnings("ignore:.*is coarse")
def test_a_coarse_caputo_step_disagrees_and_a_fine_one_agrees(tmp_path):
    study = {
        "model": {**LOGISTIC, "order": 0.7},
        "design": {"method": "table", "table": pd.DataFrame({"k": [1.0, 1.5]})},
        "outputs": {"y": "at(y, 1)"},
        "analysis": {"prcc": False},
    }
    for step, agrees in ((0.25, False), (0.0005, True)):
        run = quick_run({**study, "solve": {"t_end": 2, "method": "gl", "step": step}}, tmp_path / str(step))
        result = se.verify(run)
        assert (result.agrees, result.checked, result.tolerance) == (agrees, 2, 0.005)


@pytest.mark.slow
def test_a_check_of_nothing_does_not_agree(sweep, tmp_path):
    quick_run(
        {
            "model": "sir",
            "vary": {"beta": "9%"},
            "design": {"samples": 8},
            "outputs": {"rest": "stable_count()"},
        },
        tmp_path,
    )
    result = sweep("verify", tmp_path, "--json")
    assert (result.code, result.json["agrees"], result.json["checked"]) == (3, None, 0)
    assert "Not verified" in result.err
    assert "Not checked: rest" in sweep("verify", tmp_path).out


def test_a_run_of_the_first_format_with_a_failed_row(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "runs" / "format-1", tmp_path / "old")
    (folder / "report.html").write_text("<p>An older report</p>")
    result = se.verify(folder)
    assert (result.agrees, result.checked, result.samples) == (True, 11, 12)
    assert "sweep report" in result.notes[-1]
    assert (folder / "report.html").read_text() == "<p>An older report</p>"


def test_a_remote_folder(tmp_path):
    url = f"memory://{tmp_path.name}/run"
    quick_run(STUDY, url)
    assert se.verify(url, samples=2)


def test_a_folder_that_cannot_be_written_gets_its_answer(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("sweep_engine.files._make_folder", refuse)
    with pytest.warns(se.SweepWarning, match="not kept.*Read-only"):
        assert se.verify(folder, samples=1)


def test_a_file_of_the_same_name_is_left_and_another_runs_result_is_not_shown(folder):
    path = folder / "verification.json"
    se.verify(folder, samples=1)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"run": "another"}))
    assert verification_line(chunks_of(se.open_run(folder))).startswith("Not verified")
    path.write_text("mine")
    with pytest.warns(se.SweepWarning, match="not written by sweep verify"):
        assert se.verify(folder, samples=1)
    assert path.read_text() == "mine"


def test_only_a_null_that_the_status_never_explains_is_a_claim():
    first = Expr("first_time", [Expr("name", value="y")])
    early = Expr("first_time", [*first.args, Expr("keyword", [Expr("number", value=1.0)], "before")])
    nulls = pa.array([None, None, None], pa.float64())
    part = pa.table({"status": ["never", "never", "max_steps"], "a": [None, 0.5, None], "b": nulls})
    claims = dict(selection._claims(part, {"a": early, "b": first}))
    np.testing.assert_equal(claims, {"a": [np.inf, 0.5, np.nan], "b": [np.nan, np.inf, np.nan]})


def test_bad_input_gets_one_message(sweep, folder, tmp_path):
    def message(*arguments):
        result = sweep("verify", *arguments)
        assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
        return result.err

    assert "at least 1" in message(folder, "--samples", 0)
    assert "not the folder of a run" in message(tmp_path)
    (folder / parts.part_name("samples", 1)).unlink()
    assert "incomplete" in message(folder)
    quick_run(write_python_study(tmp_path), tmp_path / "python")
    assert "'decay' is a Python function" in message(tmp_path / "python")


def test_jax_is_never_loaded(folder):
    code = "import sys, sweep_engine as se; se.verify(sys.argv[1], samples=1); print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "False\n"
