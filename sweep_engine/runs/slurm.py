"""`submit`: a SLURM job array over the shards that lack chunks, and a job after it that reports."""

import contextlib
import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep_engine.backends import Backend
from sweep_engine.errors import SweepError
from sweep_engine.figures.formats import check_format
from sweep_engine.files import system_path
from sweep_engine.options import as_whole, whole_number
from sweep_engine.runs.job import Job
from sweep_engine.runs.planning import check_room, prepare
from sweep_engine.runs.sbatch import Refused, check_can_queue, send
from sweep_engine.store import record
from sweep_engine.store.chunks import Chunks, spans
from sweep_engine.store.folder import Folder, Location, open_folder
from sweep_engine.study.overrides import Infected, Overrides
from sweep_engine.study.study import Study, checked_plan, read_study

_MOST_SHARDS = 100_000
_NAMES = r"[\w.+@/-]+(,[\w.+@/-]+)*"
# For each option: its flag, what it may hold, and an example. Nothing here needs quotes after #SBATCH.
_RESOURCES = {
    "partition": ("--partition=", _NAMES, "gpu"),
    "report_partition": ("--partition=", _NAMES, "short"),
    "account": ("--account=", _NAMES, "lab-42"),
    "time": ("--time=", r"(\d+-)?\d+(:\d+){0,2}|UNLIMITED", "90 (minutes), 4:00:00 or 2-00:00:00"),
    "cpus": ("--cpus-per-task=", r"[1-9]\d{0,3}", "16"),
    "memory": ("--mem=", r"\d+([KMGTkmgt][Bb]?)?", "8G"),
    "gpus": ("--gres=gpu:", r"([\w.-]+:)?[1-9]\d{0,2}", "1 or a100:2"),
}
_OWN_FLAGS = ("--array", "--wrap", "--output")
_ASKS_FOR_GPUS = re.compile(
    r"--gpus(-per-\w+)?=(?!(.*:)?0$)|--(gres|tres-per-task)=(.*,)?(gres[/:])?gpu\b(?!(.*[:=])?0$)"
)
_ABOUT_GPUS = re.compile(r"--(gpu-\w+|\w+-per-gpu|gres-flags)=")
_MOST_NAME_LETTERS = 40  # of the study's name in a job's, which must stay readable in a queue


@dataclass(frozen=True, kw_only=True)
class Submission:
    """`scripts` and `jobs` have the keys "shards" (unless none is left to do) and "report"."""

    folder: str
    shards: tuple[int, ...]  # those that lack chunks
    scripts: dict[str, str]
    jobs: dict[str, str]  # SLURM's ids; none after a dry run
    logs: str
    cluster: str | None = None  # that the jobs went to, if sbatch names it


def _directives(resources: Mapping[str, Any]) -> dict[str, str]:
    found = {}
    for key, value in resources.items():
        flag, pattern, example = _RESOURCES[key]
        value = as_whole(value)
        if value is None or key == "gpus" and str(value) == "0":
            continue
        if not re.fullmatch(pattern, str(value), re.ASCII):
            raise SweepError(
                f"{key} is {str(value)[:60]!r}, which SLURM cannot take. Write it as in {example}."
            )
        found[key] = f"{flag}{value}"
    return found


def _extra_directive(option: str) -> str:
    match = re.fullmatch(r"(--[a-z][a-z-]*)(?:[= ](.+))?", str(option).strip())
    if not match or re.search(r"""["'\\\x00-\x1f\x7f]""", match[0]):
        raise SweepError(
            f"sbatch: found {str(option)[:60]!r}. Give one long option, with no quotes or backslashes in it, "
            "as in --sbatch=--qos=long."
        )
    flag, value = match.groups()
    if flag in _OWN_FLAGS:
        raise SweepError(f"sbatch: {flag} cannot be given, because submit makes the jobs and their logs.")
    if value is None:
        return flag
    return f"{flag}={value}" if re.fullmatch(r"[\w.,:+@/%=-]+", value) else f'{flag}="{value}"'


def _script(name: str, directives: Sequence[str], arguments: Sequence[str], tail: str = "") -> str:
    """`exec`, so that SLURM's signals reach the run. -P keeps the working folder out of the import path."""
    command = shlex.join([sys.executable, "-P", "-m", "sweep_engine", *arguments])
    header = [f"--job-name={name}", "--nodes=1", "--ntasks=1", *directives]
    lines = ["#!/bin/sh", *(f"#SBATCH {x}" for x in header), "set -eu", f"cd {shlex.quote(os.getcwd())}"]
    return "\n".join([*lines, f"exec {command}{tail}", ""])


def _scripts(
    job: Job,
    arguments: list[str],
    todo: Sequence[int],
    shards: int,
    asked: dict[str, str],
    extra: list[str],
    max_running: int | None,
    figure_format: str,
) -> dict[str, str]:
    name = "sweep-" + re.sub(r"[^\w.-]+", "_", job.study.name, flags=re.ASCII)[:_MOST_NAME_LETTERS]
    out = str(job.folder.location)
    scripts = {}
    if todo:
        array = "--array=" + spans(todo, most=len(todo)).replace(" ", "")
        array += f"%{max_running}" if max_running else ""
        own = [x for key, x in asked.items() if key != "report_partition"]
        size = job.record["chunks"]["size"]
        arguments = [*arguments, f"--out={out}", f"--chunk-size={size}", "--no-analysis"]
        tail = f' --threads="${{SLURM_CPUS_ON_NODE:-1}}" --shard="$SLURM_ARRAY_TASK_ID/{shards}"'
        scripts["shards"] = _script(name, [array, *own, *extra], arguments, tail)
    left_out = ("gpus", "partition") if "report_partition" in asked else ("gpus",)
    own = [x for key, x in asked.items() if key not in left_out]
    own += [x for x in extra if not (_ASKS_FOR_GPUS.match(x) or _ABOUT_GPUS.match(x))]
    drawn_as = [] if figure_format == "png" else [f"--figure-format={figure_format}"]
    scripts["report"] = _script(f"{name}-report", own, ["report", out, *drawn_as])
    return scripts


def _flags(overrides: Overrides, study: Study) -> list[str]:
    """The flags that give each shard the very study that was checked here. Values keep every digit."""
    model = study.model
    flags = [f"--{key}={getattr(study.design, key)}" for key in overrides.design]
    flags += [f"--set={name}={model.values[name]!r}" for name in map(model.input_name, overrides.values)]
    if overrides.infected is not None:
        flags.append(f"--infected={','.join(model.infected)}")
    if overrides.encoding:
        flags.append(f"--encoding={overrides.encoding}")
    return flags


def _undo(folder: Folder) -> None:
    folder.remove(record.NAME)
    if isinstance(folder.location, Path):
        with contextlib.suppress(OSError):
            (folder.location / "logs").rmdir()


def submit(
    study: str | os.PathLike[str],
    out: Location,
    *,
    shards: int,
    samples: int | None = None,
    backend: str = "auto",
    chunk_size: int | None = None,
    partition: str | None = None,
    report_partition: str | None = None,
    account: str | None = None,
    time: str | int | None = None,
    cpus: int | None = None,
    memory: str | None = None,
    gpus: str | int | None = None,
    sbatch: Sequence[str] = (),
    dry_run: bool = False,
    max_running: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    infected: Infected = None,
    encoding: str | None = None,
    figure_format: str = "png",
) -> Submission:
    """Queues a study file on SLURM. Called again, it queues only the shards that lack chunks.

    Resources are those of each shard, and `sbatch` holds further long options. A dry run writes nothing.
    `samples`, `seed`, `set`, `infected`, `encoding` and `figure_format` are as in `run`.
    """
    if not isinstance(study, str | os.PathLike):
        raise SweepError("SLURM jobs read the study from its file. Give the path of a study file.")
    shards = whole_number("shards", shards, 1, _MOST_SHARDS)
    if max_running is not None:
        max_running = whole_number("max_running", max_running, 1, _MOST_SHARDS)
    places = {"partition": partition, "report_partition": report_partition, "account": account}
    asked = _directives({**places, "time": time, "cpus": cpus, "memory": memory, "gpus": gpus})
    extra = [_extra_directive(option) for option in ([sbatch] if isinstance(sbatch, str) else sbatch)]
    here = Backend(name=backend)
    device = "gpu" if "gpus" in asked or any(map(_ASKS_FOR_GPUS.match, extra)) else "cpu"
    if device == "gpu" and backend == "lanes":
        raise SweepError("the lanes backend runs on CPUs only. Leave out the backend or the GPUs.")
    figure_format = check_format(figure_format)
    overrides = Overrides(samples=samples, seed=seed, set=set, infected=infected, encoding=encoding)
    spec = read_study(study, overrides)
    folder = open_folder(out)
    plan = checked_plan(spec, study, overrides)
    if not dry_run:
        check_can_queue(shards, extra)
    is_new = record.NAME not in folder.names()
    job = prepare(
        spec, plan, folder, here, chunk_size=chunk_size, workers=shards, device=device, write=not dry_run
    )
    missing = Chunks(folder, job.record).missing
    check_room(folder, plan, job.options, sum(len(job.rows(chunk)) for chunk in missing))
    todo = sorted({chunk % shards for chunk in missing})
    arguments = [
        "run",
        str(system_path(study).expanduser().absolute()),
        f"--backend={backend}",
        f"--device={device}",
        *_flags(overrides, spec),
    ]
    scripts = _scripts(job, arguments, todo, shards, asked, extra, max_running, figure_format)
    logs = folder.location / "logs" if isinstance(folder.location, Path) else Path.cwd()
    try:
        jobs, cluster = ({}, None) if dry_run else send(scripts, logs)
    except Refused:
        if is_new and not folder.names("samples"):  # its chunks were sized for shards that never ran
            _undo(folder)
        raise
    return Submission(
        folder=str(folder.location),
        shards=tuple(todo),
        scripts=scripts,
        jobs=jobs,
        logs=str(logs),
        cluster=cluster,
    )
