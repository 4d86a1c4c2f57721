"""Peak memory and time of a run at one and at ten million samples, each in a process of its own."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import Row

_STUDY = """
model = "canine-distemper"
[vary]
"*" = "25%"
[solve]
t_end = 365
[outputs]
R0 = "R0"
peak = "max(A_I + P_I)"
"""
# Imports are left out of the time, or they would flatter the ratio. ru_maxrss counts bytes on macOS; on
# Linux it would inherit the parent's peak.
_RUN = """
import pathlib, resource, sys, time
from sweep_engine import run
start = time.perf_counter()
done = run(sys.argv[1], sys.argv[2], samples=int(sys.argv[3]), analysis=False).status["ok"]
seconds, own = time.perf_counter() - start, pathlib.Path("/proc/self/status")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(done, seconds, int(own.read_text().split("VmHWM:")[1].split()[0]) * 1024 if own.exists() else peak)
"""


class _Cost(NamedTuple):
    seconds: float
    memory: float
    disk: float


def _cost(study: Path, samples: int) -> _Cost:
    out = study.with_name("run")
    printed = subprocess.check_output([sys.executable, "-c", _RUN, study, out, str(samples)], text=True)
    done, seconds, memory = map(float, printed.split())
    assert done == samples
    disk = sum(part.stat().st_size for part in out.glob("samples/*.parquet"))
    shutil.rmtree(out)
    return _Cost(seconds, memory, disk)


def measure(quick: bool) -> list[Row]:
    few, rounds = (100_000, 1) if quick else (1_000_000, 3)
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(_STUDY)
        _cost(study, 1000)  # fills the kernel cache, so that no round compiles
        pairs = [(_cost(study, few), _cost(study, 10 * few)) for _ in range(rounds)]
    small, large = sorted(pairs, key=lambda pair: pair[1].seconds / pair[0].seconds)[rounds // 2]
    work, peer = f"a run of {10 * few:,} distemper samples (R0 and a peak)", f"{few:,} samples"
    return [
        Row(
            work=f"Peak memory of {work}",
            peer=peer,
            ours=f"{large.memory / 1e6:.0f} MB",
            theirs=f"{small.memory / 1e6:.0f} MB",
            ratios=tuple(b.memory / a.memory for a, b in pairs),
            target=1.3,
            at_most=True,
        ),
        Row(
            work=f"Time of {work}",
            peer=peer,
            ours=f"{large.seconds:.3g} s, {large.disk / (10 * few):.0f} bytes a sample on disk",
            theirs=f"{small.seconds:.3g} s",
            ratios=tuple(b.seconds / a.seconds for a, b in pairs),
            target=12,
            at_most=True,
        ),
    ]
