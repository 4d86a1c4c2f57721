import json
import os
import re
import shutil
import signal
import tracemalloc
from types import SimpleNamespace

import pandas as pd
import pytest
from runs.studies import GROWTH, SAVING, assert_same, parts, solve, stamps, started, wait_until, write_study

import sweep_engine as se
from sweep_engine.runs import planning
from sweep_engine.store.parts import verify

LONG = {**SAVING, "design": {"samples": 3000}}
OPTIONS = ("--chunk-size", 10, "--no-analysis")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return solve(LONG, tmp_path_factory.mktemp("unbroken"))


def assert_resumes(sweep, study, out, unbroken, options=OPTIONS):
    before = stamps(out)
    kept = [f"{table}/{x.name}" for x in parts(out) for table in ("samples", "trajectories")]
    assert sweep("run", study, "--out", out, *options, "--json").json["complete"]
    after = stamps(out)
    assert [after[name] for name in kept] == [before[name] for name in kept]
    assert not [name for name in after if name.endswith(".tmp")]
    assert_same(pd.read_parquet(out / "samples"), unbroken.samples)
    assert_same(pd.read_parquet(out / "trajectories"), unbroken.trajectories)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_killed_run_redoes_only_what_is_missing(sweep, tmp_path, unbroken, number):
    study, out = write_study(tmp_path, LONG), tmp_path / "run"
    with started("run", study, "--out", out, *OPTIONS) as process:
        wait_until(lambda: len(parts(out)) >= 5)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    if number == signal.SIGKILL:
        assert process.returncode == -number
    else:
        assert process.returncode == 128 + number
        assert "run the same command" in said and "Traceback" not in said
    state = sweep("status", out, "--json").json
    assert not state["complete"] and not state["damaged"]
    assert state["done"] == 10 * len(parts(out)) == 3000 - 10 * len(state["missing"])
    assert_resumes(sweep, study, out, unbroken)


def test_a_full_disk_is_one_message_and_leaves_no_half_part(sweep, tmp_path, unbroken):
    study, out = write_study(tmp_path, LONG), tmp_path / "run"
    solve(study, out, chunk_size=1000, shard="1/3")
    limited = (
        "import resource; from sweep_engine.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000)); main()"
    )
    with started("run", study, "--out", out, python=("-c", limited)) as process:
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert "Make room" in said and "Traceback" not in said
    assert set(stamps(out)) == {"run.json", "samples/part-000001.parquet", "trajectories/part-000001.parquet"}
    assert_resumes(sweep, study, out, unbroken, ["--no-analysis"])


def test_two_processes_on_one_folder_do_no_harm(tmp_path, unbroken):
    study, out = write_study(tmp_path, LONG), tmp_path / "run"
    command = ("run", study, "--out", out, "--no-analysis", "--json", "--chunk-size")
    with started(*command, 20) as first, started(*command, 25) as second:
        results = [process.communicate(timeout=120) for process in (first, second)]
    assert [json.loads(printed)["complete"] for printed, _ in results] == [True, True]
    assert sum("keeps the chunk size" in said for _, said in results) == 1
    assert_same(pd.read_parquet(out / "samples"), unbroken.samples)
    assert_same(pd.read_parquet(out / "trajectories"), unbroken.trajectories)


def test_a_change_to_any_byte_of_a_part_is_found(tmp_path):
    solve(GROWTH, tmp_path, samples=10)
    data = parts(tmp_path)[0].read_bytes()
    assert verify(data).status == {"ok": 10}
    assert not any(verify(data[:k] + bytes([data[k] ^ 1]) + data[k + 1 :]) for k in range(len(data)))
    assert not any(verify(data[:k]) for k in range(len(data)))


def test_damaged_and_foreign_parts_are_found_and_redone(sweep, tmp_path):
    out = tmp_path / "run"
    whole = solve(SAVING, out, chunk_size=30).samples
    solve({**SAVING, "set": {"y(0)": 2}}, tmp_path / "other", chunk_size=30)
    files = parts(out)
    os.truncate(files[1], 700)
    files[2].write_bytes(b"")
    shutil.copy(files[0], files[3])
    shutil.copy(parts(tmp_path / "other")[5], files[5])
    (out / "trajectories" / files[7].name).unlink()
    files[9].unlink()
    shown = sweep("status", out).out
    assert "120 of 300" in shown and "chunks: 1-3, 5, 7, 9." in shown and "again: 1-3, 5, 7." in shown
    with pytest.warns(se.SweepWarning, match="computed again: 1-3, 5, 7"):
        solve(SAVING, out)
    assert_same(se.open_run(out).samples, whole)


def test_an_incomplete_run_is_never_analysed(sweep, tmp_path):
    study, out = write_study(tmp_path, GROWTH), tmp_path / "run"
    shard = sweep("run", study, "--out", out, "--chunk-size", 100, "--shard", "0/2")
    assert shard.code == 0 and "2 of its 3 chunks" in shard.out
    assert sorted(x.name for x in out.iterdir()) == ["run.json", "samples"]
    for target in (out, out / "samples"):
        refusal = sweep("analyze", target)
        assert refusal.code == 2 and "incomplete" in refusal.err and "Missing chunks: 1." in refusal.err
    run = se.open_run(out)
    for use in (
        lambda: run.samples,
        lambda: run.analysis,
        lambda: run.column("k"),
        lambda: se.write_report(run),
    ):
        with pytest.raises(se.SweepError, match="incomplete"):
            use()
    se.run(study, out, shard=(1, 2), report=False)
    assert set(pd.read_parquet(out / "prcc.parquet")["n"]) == {300}


def test_a_run_too_large_for_the_disk_is_refused_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2_000_000_000))
    with pytest.raises(se.SweepError, match=re.escape("needs about 24.0 GB") + ".* 2.0 GB free"):
        solve(GROWTH, tmp_path / "run", samples=10**9)
    assert not (tmp_path / "run").exists()


def test_saved_trajectories_shrink_the_chunks_to_the_memory_budget(tmp_path):
    study = {**GROWTH, "solve": {"t_end": 2, "save": 100_001}}
    run = solve(study, tmp_path, shard="0/1", samples=14)
    first = pd.read_parquet(tmp_path / "trajectories" / "part-000000.parquet")
    assert run.chunks == 2
    assert planning.CHUNK_BYTES / 2 < first.memory_usage().sum() <= planning.CHUNK_BYTES


def test_memory_does_not_grow_with_the_samples(tmp_path):
    def peak(samples):
        tracemalloc.start()
        try:
            solve(GROWTH, tmp_path / str(samples), samples=samples, threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    solve(GROWTH, tmp_path / "compiled")
    assert peak(1_000_000) < 1.3 * peak(100_000)
