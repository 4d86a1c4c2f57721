"""PRCC against OpenTURNS, and its peak memory on a stored run of ten million samples."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.harness import Row, race, speed_row

_STUDY = """
model = "canine-distemper"
[vary]
"*" = "25%"
[design]
samples = {samples}
[outputs]
R0 = "R0"
[analysis]
prcc = false
"""
# VmHWM is this process's own peak; ru_maxrss would inherit that of its parent.
_ANALYSIS = """
import re, resource, sys, time
from pathlib import Path
import sweep_engine as se
start = time.perf_counter()
table = se.analyze(sys.argv[1], prcc=True).tables["prcc"]
status = Path("/proc/self/status")
if status.exists():
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(table["n"].min(), len(table), time.perf_counter() - start, peak)
"""


def _against_openturns(rows: int, rounds: int) -> Row:
    import openturns

    random = np.random.default_rng(0)
    x = random.random((rows, 16))
    y = np.exp(x @ np.linspace(-1, 1, 16)) + 0.1 * random.normal(size=rows)
    samples, outputs = pd.DataFrame(x), pd.DataFrame({"y": y})
    theirs = openturns.Sample(x), openturns.Sample(y[:, None])
    timings = race(
        {
            "ours": lambda: se.prcc(samples, outputs)["prcc"].to_numpy(),
            "theirs": lambda: np.array(openturns.CorrelationAnalysis(*theirs).computePRCC()),
        },
        rounds,
    )
    np.testing.assert_allclose(timings["ours"].result, timings["theirs"].result, rtol=0, atol=1e-9)
    work = f"PRCC, {rows:,} rows x 16 inputs"
    return speed_row(work, "OpenTURNS", (timings["ours"], rows), (timings["theirs"], rows), target=25)


def _memory(rows: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), Path(folder, "run")
        study.write_text(_STUDY.format(samples=rows))
        se.run(study, out=out)
        printed = subprocess.check_output([sys.executable, "-c", _ANALYSIS, out], text=True)
    used, inputs, seconds, peak = map(float, printed.split())
    return Row(
        work=f"Peak memory of PRCC on a run, {used:,.0f} rows x {inputs:.0f} inputs",
        peer="a budget",
        ours=f"{peak / 1e9:.2f} GB, {seconds:.3g} s",
        theirs="2 GB",
        ratios=(peak / 2e9,),
        target=1,
        at_most=True,
    )


def measure(quick: bool) -> list[Row]:
    return [_against_openturns(20_000 if quick else 200_000, 2), _memory(200_000 if quick else 10_000_000)]
