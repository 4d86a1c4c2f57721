"""This checkout against release 0.2.0, which is taken from git. Each runs in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Row, Timing, speed_row
from benchmarks.release_work import WORK

RELEASE = "5ca8d46"
PEER = "release 0.2.0"
TARGET = 1  # no slower than the release
ROOT = Path(__file__).parents[1]
_ROUNDS = 15


def unpack_release(folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE, "sweep_engine"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


@contextmanager
def _worker(package_folder: Path) -> Iterator[subprocess.Popen[str]]:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(package_folder), str(ROOT)])}
    command = [sys.executable, "-P", "-W", "ignore", "-m", "benchmarks.release_work"]
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield process


def _seconds(worker: subprocess.Popen[str], work: str, quick: bool) -> float:
    assert worker.stdin and worker.stdout
    print(json.dumps([work, quick]), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def measure(quick: bool) -> list[Row]:
    rows = []
    with TemporaryDirectory() as folder:
        unpack_release(Path(folder))
        with _worker(ROOT) as ours, _worker(Path(folder)) as theirs:
            for name, work in WORK.items():
                rounds = [
                    [_seconds(side, name, quick) for side in (ours, theirs)] for _ in range(_ROUNDS + 1)
                ]
                now, then = (Timing(first=x[0], seconds=x[1:], result=None) for x in zip(*rounds))
                count = work.samples(quick)
                rows.append(speed_row(name, PEER, (now, count), (then, count), target=TARGET))
    return rows
