"""A real scheduler and real worker processes, all on loopback."""

import json
import re
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import dask
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
from runs.studies import (
    GROWTH,
    SAVING,
    assert_same,
    parts,
    solve,
    stamps,
    started,
    wait_until,
    write_python_study,
    write_study,
)

import sweep_engine as se
from sweep_engine.runs import cluster as cluster_module

pytestmark = pytest.mark.slow

LONG = {**SAVING, "design": {"samples": 1500}}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and two workers that share no working folder or import path with it."""
    home = tmp_path_factory.mktemp("workers")
    with ExitStack() as stack:
        scheduler = distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **LOOPBACK)
        client = stack.enter_context(distributed.Client(stack.enter_context(scheduler), set_as_default=False))
        options = ["--no-nanny", "--no-dashboard", "--nthreads=1", f"--local-directory={home}"]
        options += [f"--{key.replace('_', '-')}={x}" for key, x in LOOPBACK.items()]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": home}
        workers = [
            stack.enter_context(
                started("worker", client.scheduler.address, *options, python=("-m", "dask"), **quiet)
            )
            for _ in range(2)
        ]
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_workers_write_the_table_of_a_plain_run(sweep, tmp_path, cluster, monkeypatch):
    client, _ = cluster
    monkeypatch.setattr(cluster_module, "_MOST_SUBMITTED", 8)
    monkeypatch.chdir(tmp_path)
    plain, study = solve(SAVING, "plain"), write_study(tmp_path, SAVING)
    monkeypatch.setattr(cluster_module.Job, "compute", None)
    options = ("--cluster", client.scheduler.address, "--chunk-size", 10, "--no-report", "--json")
    assert sweep("run", study, "--out", "run", *options).json["status"] == {"ok": 300}
    assert_same(se.open_run("run").samples, plain.samples)
    assert_same(se.open_run("run").trajectories, plain.trajectories)
    assert (tmp_path / "run" / "prcc.parquet").exists()
    through_fsspec = solve(SAVING, f"local://{tmp_path}/url", cluster=client)
    assert_same(through_fsspec.samples, plain.samples)
    assert client.status == "running"


def test_a_worker_needs_no_file_of_a_table_design(tmp_path, cluster, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"k": [np.nan, *np.linspace(1, 2, 40)], "note": "x"}).to_csv("draws.csv", index=False)
    study = {**GROWTH, "vary": {"c": [5, 20]}, "design": {"table": "draws.csv", "samples": 33}}
    assert_same(solve(study, "run", cluster=cluster[0]).samples, solve(study, "plain").samples)


def test_a_worker_needs_no_file_of_a_python_model(tmp_path, cluster):
    study = se.load_study(write_python_study(tmp_path))
    for file in tmp_path.glob("*.py"):
        file.unlink()
    run = solve(study, tmp_path / "run", cluster=cluster[0], chunk_size=300)
    assert_same(run.samples, solve(study, tmp_path / "plain").samples)


def test_a_folder_that_workers_cannot_see_is_refused(tmp_path, cluster):
    with pytest.raises(se.SweepError, match="a worker cannot see the run"):
        solve(GROWTH, f"memory://{tmp_path}", cluster=cluster[0])


def test_a_worker_with_no_such_device_is_named(tmp_path, cluster):
    with pytest.raises(se.SweepError, match=r"worker tcp://127\.0\.0\.1.*unknown device 'tpu'"):
        solve(GROWTH, tmp_path / "run", cluster=cluster[0], device="tpu")
    assert not (tmp_path / "run").exists()


def test_a_killed_worker_costs_only_its_chunk(tmp_path, cluster):
    (client, workers), out = cluster, tmp_path / "run"
    plain = solve(LONG, tmp_path / "plain")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(solve, LONG, out, cluster=client, chunk_size=10)
        wait_until(lambda: len(parts(out)) >= 20 or running.done())
        workers[0].kill()
        workers[0].wait()
        before = {file: file.stat().st_mtime_ns for file in parts(out)}
        run = running.result(timeout=120)
    assert 20 <= len(before) < run.chunks and len(client.nthreads()) == 1
    assert {file: file.stat().st_mtime_ns for file in before} == before
    assert_same(run.samples, plain.samples)
    assert_same(run.trajectories, plain.trajectories)


def test_work_that_the_scheduler_drops_is_one_message(tmp_path, cluster):
    (client, _), out = cluster, tmp_path / "run"
    with (
        distributed.Client(client.scheduler.address, set_as_default=False) as own,
        ThreadPoolExecutor(1) as pool,
    ):
        running = pool.submit(solve, LONG, out, cluster=own, chunk_size=2)
        wait_until(lambda: parts(out) or running.done())
        own.cancel([distributed.Future(key, own) for key in list(own.futures)])
        with pytest.raises(se.SweepError, match="finished chunks are kept"):
            running.result(timeout=120)


def _ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_local_cluster_stays_on_loopback_ends_with_its_run_and_resumes(tmp_path):
    study, out = write_study(tmp_path, LONG), tmp_path / "run"
    plain = solve(LONG, tmp_path / "plain")
    command = ("run", study, "--out", out, "--chunk-size", 10, "--no-analysis", "--json", "--cluster")
    with started(*command, "local:2") as process:
        wait_until(lambda: parts(out))
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        hosts = {x.laddr.ip for member in family for x in member.net_connections() if x.status == "LISTEN"}
        process.send_signal(signal.SIGTERM)
        assert process.wait(timeout=60) == 143
        wait_until(lambda: all(map(_ended, family)))
    assert hosts == {"127.0.0.1"} and len(family) >= 3 and not se.open_run(out).complete
    kept = {name: x for name, x in stamps(out / "samples").items() if name.startswith("part")}
    with started(*command, "local:1") as process:
        printed, said = process.communicate(timeout=120)
    assert json.loads(printed)["complete"]
    assert re.sub(r"(?m)^\d+ s: .*\n", "", said) == "Latin hypercube of 1,500 samples.\n"
    assert kept.items() <= stamps(out / "samples").items()
    assert_same(se.open_run(out).samples, plain.samples)


def test_an_address_with_no_scheduler_is_one_message(sweep, tmp_path):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        refusal = sweep("run", write_study(tmp_path, GROWTH), "--out", tmp_path / "run", "--cluster", address)
    assert refusal.code == 2 and f"cannot reach a Dask scheduler at {address}" in refusal.err


def test_a_worker_that_dask_has_paused_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_SECONDS_BETWEEN_LOOKS", 0.05)
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp://",
        "memory_limit": "20MB",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(**options, **LOOPBACK) as tight,
        pytest.warns(se.SweepWarning, match="paused 1 of 1 workers.*memory limit") as said,
        ThreadPoolExecutor(1) as pool,
    ):
        (worker,) = tight.workers.values()
        wait_until(lambda: worker.status.name == "paused")
        run = pool.submit(solve, GROWTH, tmp_path, cluster=tight)
        try:
            wait_until(lambda: any("paused" in str(x.message) for x in said), 20)
        finally:
            worker.memory_manager.memory_limit = 10**12
        assert run.result(60).complete
