"""What is said to SLURM's commands."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from sweep_engine.errors import SweepError


class Refused(SweepError):
    """Nothing was queued."""


def _call(command: Sequence[str], script: str = "") -> tuple[int, str, str]:
    done = subprocess.run(command, input=os.fsencode(script), capture_output=True, check=False)
    printed, complaint = (x.decode(errors="replace").strip() for x in (done.stdout, done.stderr))
    return done.returncode, printed, complaint


def check_can_queue(shards: int, extra: Sequence[str]) -> None:
    if not shutil.which("sbatch"):
        raise SweepError("there is no sbatch here. Submit from a login node; --dry-run prints the scripts.")
    if not shutil.which("scontrol"):
        return
    elsewhere = [x for x in extra if x.startswith("--clusters=")]
    limit = re.search(
        r"^MaxArraySize\s*=\s*(\d+)", _call(["scontrol", *elsewhere, "show", "config"])[1], re.MULTILINE
    )
    if limit and shards > int(limit[1]):
        raise SweepError(
            f"this cluster takes arrays of at most {limit[1]} jobs (MaxArraySize), but there are {shards:,} "
            "shards. Ask for fewer: each then takes more chunks."
        )


def _log_options(logs: Path, name: str, pattern: str) -> list[str]:
    """SLURM expands % anywhere in a log's path. With a backslash it does not, and jobs share one log."""
    if "\\" in str(logs):
        path = f"{logs / name}.log".replace("\\", "\\\\")
    else:
        path = f"{str(logs).replace('%', '%%')}/{name}-{pattern}.log"
    return ["--open-mode=append", f"--output={path}"]  # or a job that is queued again would cut its log


def _directives(script: str) -> list[str]:
    """They go on the command line too, since variables such as SBATCH_PARTITION beat those in a script."""
    header = re.match(r"#!.*\n((?:#SBATCH .*\n)*)", script)
    assert header
    return [word for line in header[1].split("\n") for word in shlex.split(line)[1:]]


def _sbatch(script: str, options: Sequence[str]) -> tuple[str, str | None]:
    """The job's number, and its cluster."""
    code, printed, complaint = _call(["sbatch", "--parsable", *_directives(script), *options], script)
    job = re.search(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?$", printed, re.MULTILINE)
    if code or not job:
        raise Refused(f"sbatch did not take the job: {complaint or printed or 'it gave no reason'}")
    return job[1], job[2]


def send(scripts: Mapping[str, str], logs: Path) -> tuple[dict[str, str], str | None]:
    """The id of each job, and their cluster where sbatch names it, as it does with --clusters."""
    logs.mkdir(exist_ok=True)
    jobs = {}
    options = _log_options(logs, "report", "%j")
    if "shards" in scripts:
        jobs["shards"], cluster = _sbatch(scripts["shards"], _log_options(logs, "shard", "%A_%a"))
        # After any end, not only success: the report's log then names the chunks that are missing.
        options.append(f"--dependency=afterany:{jobs['shards']}")
        options += [f"--clusters={cluster}"] if cluster else []  # a job's number holds only on its cluster
    try:
        jobs["report"], cluster = _sbatch(scripts["report"], options)
    except Refused as error:
        if not jobs:
            raise
        raise SweepError(
            f"the shards are queued as job {jobs['shards']}, but the report is not: run `sweep report` "
            f"when they end. {error}"
        ) from None
    return jobs, cluster
