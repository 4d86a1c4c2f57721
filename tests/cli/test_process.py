"""What needs a process of its own: signals, closed pipes and locales."""

import json
import os
import signal
import subprocess

import psutil
import pytest
from runs.studies import started, wait_until

# It starts a child and a file, and then makes one call that lets no other thread run.
STUCK = """
import os, subprocess, sys, threading, time
from pathlib import Path
from sweep_engine.files import write_together

subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
def results():
    yield Path("out/a.csv"), b"new"
    os.mkdir("ready")
    {call}
write_together(results(), instead_of=[Path("out/a.csv")])
"""


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def stopped(folder, call, number):
    (folder / "m.py").write_text(STUCK.format(call=call))
    (folder / "out").mkdir()
    (folder / "out" / "a.csv").write_text("old")
    with started("show", "m.py:model", cwd=folder) as process:
        wait_until((folder / "ready").exists)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    assert len(family) == 2 and "Stopped" in said and "Traceback" not in said
    wait_until(lambda: not any(map(is_alive, family)), 20)
    assert (folder / "out" / "a.csv").read_text() == "old"
    return process.returncode


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stop_leaves_no_child_and_no_draft(tmp_path, number, status):
    assert stopped(tmp_path, "time.sleep(600)", number) == status
    assert os.listdir(tmp_path / "out") == ["a.csv"]


def test_ctrl_c_ends_a_call_that_never_returns_to_python(tmp_path):
    assert stopped(tmp_path, "sum(range(10**13))", signal.SIGINT) == 130


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["lanes", "xla"])
def test_a_long_solve_shows_progress_and_stops(tmp_path, backend):
    (tmp_path / "m.txt").write_text("x' = 1 + 100*cos(1000*t)\nx(0) = 1\n")
    command = ("simulate", "m.txt", "--t-end", "1e7", "--max-steps", "1e8", "--backend", backend)
    with started(*command, cwd=tmp_path) as process:
        lines = (line for line in process.stderr if " s: solving up to t = 1e+07" in line)
        assert next(lines) and next(lines)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=20) == 130


def test_results_are_saved_though_nobody_reads(tmp_path):
    (tmp_path / "m.txt").write_bytes(
        "x' = -x  # é\nx(0) = 1\n".encode("cp1252")
    )  # which gives a warning first
    reading, writing = os.pipe()
    os.close(reading)
    with started(
        "new", "--model", "m.txt", cwd=tmp_path, stdout=writing, stderr=subprocess.STDOUT
    ) as process:
        assert process.wait(timeout=60) == 141
    os.close(writing)
    assert sorted(os.listdir(tmp_path)) == ["m.txt", "model.toml", "study.toml"]


def test_accents_in_paths_work_in_the_c_locale(tmp_path):
    (tmp_path / "tirés.csv").write_text("beta\n0.3\n0.4\n")
    (tmp_path / "étude.toml").write_text('model = "sir"\n[design]\ntable = "tirés.csv"\n', encoding="utf-8")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with started(
        "run", "étude.toml", "--out", "é", "--no-analysis", "--json", cwd=tmp_path, env=plain
    ) as process:
        result = json.loads(process.communicate(timeout=120)[0])
    assert result["complete"] and result["folder"] == str(tmp_path / "é")


def test_the_api_spells_accents_for_the_c_locale(tmp_path):
    script = r"from sweep_engine.store.folder import *; f = Folder('\xe9'); f.write('\u03b2', b'1'); "
    script += r"assert f.names() == ['\u03b2'] and f.source('\u03b2').read() == b'1'"
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with started(python=("-c", script), cwd=tmp_path, env=plain) as process:
        assert process.communicate(timeout=60)[1] == ""
    assert (tmp_path / "é" / "β").read_bytes() == b"1"
