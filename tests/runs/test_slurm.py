"""`submit` against a stand-in for sbatch. The scripts themselves are run by a real shell."""

import json
import os
import subprocess
import sys

import pytest
from runs.studies import GROWTH, assert_same, solve, write_study

import sweep_engine as se

pytestmark = pytest.mark.slow

SBATCH = """#!{python}
import json, pathlib, sys
queue, script = pathlib.Path(sys.argv[0]).with_name("queue"), sys.stdin.read()
if "partition=closed" in script:
    sys.exit("sbatch: error: invalid partition specified: closed")
with queue.open("a") as file:
    print(json.dumps([sys.argv[1:], script]), file=file)
print(f"{{100 + len(queue.read_text().splitlines())}};cluster")
"""
AWKWARD = 'it\'s $(touch hacked) `touch hacked` "%j"; é\n#SBATCH --mem=1'


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Gives the options and script of each job so far. No other sbatch can be found."""
    tools = tmp_path / "bin"
    tools.mkdir()
    (tools / "sbatch").write_text(SBATCH.format(python=sys.executable))
    (tools / "sbatch").chmod(0o755)
    (tools / "queue").touch()
    monkeypatch.setenv("PATH", str(tools))
    monkeypatch.chdir(tmp_path)
    return lambda: [json.loads(line) for line in (tools / "queue").read_text().splitlines()]


def execute(script, shard=0):
    env = {**os.environ, "SLURM_ARRAY_TASK_ID": str(shard), "SLURM_CPUS_ON_NODE": "1"}
    return subprocess.run(["/bin/sh"], input=script, text=True, env=env, capture_output=True, timeout=180)


def directives(script):
    header = script.partition("\nset -eu\n")[0].splitlines()[1:]
    return [line.removeprefix("#SBATCH ") for line in header]


def test_the_scripts_run_a_study_to_its_report_and_resubmit_what_is_missing(sweep, tmp_path, queue):
    study = write_study(tmp_path, {**GROWTH, "name": AWKWARD}, f"{AWKWARD}.toml")
    out = tmp_path / AWKWARD
    command = ("submit", study, "--out", out, "--shards", 3, "--samples", 120, "--json")
    assert sweep(*command).json["jobs"] == {"shards": "101", "report": "102"}
    (_, array), (options, _) = queue()
    assert "--array=0-2" in directives(array) and not [x for x in directives(array) if "mem=" in x]
    assert {"--dependency=afterany:101", "--clusters=cluster", "--open-mode=append"} <= set(options)
    assert f"--output={str(out).replace('%j', '%%j')}/logs/report-%j.log" in options
    assert execute(array, 1).returncode == 0
    assert se.open_run(out).missing == [k for k in range(12) if k % 3 != 1]

    assert sweep(*command).json["shards"] == [0, 2]
    (_, array), (_, report) = queue()[2:]
    assert "--array=0,2" in directives(array)
    assert [execute(array, shard).returncode for shard in (0, 2)] == [0, 0]
    assert not (out / "prcc.parquet").exists()
    assert execute(report).returncode == 0
    assert (out / "report.html").exists() and (out / "prcc.parquet").exists()
    assert_same(se.open_run(out).samples, solve(GROWTH, tmp_path / "plain", samples=120).samples)
    assert not list(tmp_path.rglob("hacked"))

    assert sweep(*command).json["jobs"] == {"report": "105"}
    assert not [x for x in queue()[4][0] if "dependency" in x]


def test_a_dry_run_prints_the_scripts_and_does_nothing(sweep, tmp_path, queue):
    options = ["--partition", "gpu", "--report-partition", "short", "--time", "1-00:30", "--cpus", 8]
    options += ["--gpus", "a100:2", "--memory", "8G", "--account", "lab", "--sbatch=--comment=two words"]
    study = write_study(tmp_path, GROWTH)
    printed = sweep("submit", study, "--shards", 4, "--samples", 100_000, "--dry-run", *options).out
    array, report = (f"#!/bin/sh{script}" for script in printed.split("#!/bin/sh")[1:])
    both = {"--time=1-00:30", "--cpus-per-task=8", "--mem=8G", "--account=lab", '--comment="two words"'}
    both |= {"--nodes=1", "--ntasks=1"}
    own = {"--job-name=sweep-growth", "--array=0-3", "--partition=gpu", "--gres=gpu:a100:2"}
    assert set(directives(array)) == both | own
    assert set(directives(report)) == both | {"--job-name=sweep-growth-report", "--partition=short"}
    assert "--device=gpu" in array and "--chunk-size=32768" in array
    assert not queue() and not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--shards", 0], "from 1 to"),
        (["--partition", "a\ntouch hacked"], "partition is"),
        (["--time", "2h"], "4:00:00"),
        (["--cpus", 0], "cpus is"),
        (["--memory", "lots"], "8G"),
        (["--gpus", "-1"], "a100:2"),
        (["--gpus", 1, "--backend", "lanes"], "CPUs only"),
        (["--sbatch=--qos=a\ntouch hacked"], "one long option"),
        (["--sbatch=--array=1-9"], "--array cannot be given"),
        (["--samples", 3], "too few samples"),
    ],
)
def test_bad_options_queue_and_write_nothing(sweep, tmp_path, queue, options, said):
    refusal = sweep("submit", write_study(tmp_path, GROWTH), *options)
    assert refusal.code == 2 and said in refusal.err
    assert not queue() and not (tmp_path / "runs").exists()


def test_what_stops_a_submission_is_said(sweep, tmp_path, queue):
    study = write_study(tmp_path, GROWTH)
    assert "invalid partition specified" in sweep("submit", study, "--partition", "closed").err
    assert not list(tmp_path.glob("runs/*/*"))
    (tmp_path / "bin/scontrol").write_text("#!/bin/sh\necho 'MaxArraySize            = 1001'\n")
    (tmp_path / "bin/scontrol").chmod(0o755)
    assert "at most 1001 jobs" in sweep("submit", study, "--shards", 2000).err
    assert not list(tmp_path.glob("runs/*/*"))
    assert "queued as job 101, but the report" in sweep("submit", study, "--report-partition", "closed").err
    assert "design.samples was 300" in sweep("submit", study, "--samples", 50).err
    with pytest.raises(se.SweepError, match="path of a study file"):
        se.submit(se.load_study(study), "run", shards=2)
    (tmp_path / "bin" / "sbatch").unlink()
    assert "there is no sbatch" in sweep("submit", study).err


@pytest.mark.parametrize(
    ("option", "device"),
    [
        ("--gres=gpu:1", "gpu"),
        ("--gres=tmp:9,gpu:a100:10", "gpu"),
        ("--gpus-per-node=2", "gpu"),
        ("--tres-per-task=gres/gpu=1", "gpu"),
        ("--gres=gpu:0", "cpu"),
        ("--gres=gpumem:9", "cpu"),
    ],
)
def test_flags_reach_the_command_line_and_gpus_are_used_however_they_are_asked_for(
    sweep, tmp_path, queue, option, device
):
    flags = [
        "--shards",
        2,
        "--max-running",
        1,
        "--partition",
        "a",
        f"--sbatch={option}",
        "--sbatch=--comment=a #b",
    ]
    assert (
        sweep("submit", write_study(tmp_path, GROWTH), "--chunk-size", 9, *flags, "--json").json["cluster"]
        == "cluster"
    )
    (for_shards, script), (for_report, _) = queue()
    assert {"--array=0-1%1", "--partition=a", "--comment=a #b", option} <= set(for_shards)
    assert f"--device={device}" in script and (option in for_report) == (device == "cpu")
