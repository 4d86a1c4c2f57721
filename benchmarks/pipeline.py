"""The main job as a whole: from equations to Parquet and PRCC, in Python and from the command line."""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sweep_engine as se
from benchmarks.harness import Row, Timing, race, speed_row


def _against_pyr0compute(samples: int) -> Row:
    from pyr0compute import R0Model

    model = se.load_model("canine-distemper")
    peer = R0Model(model.equations, infected=list(model.infected), new_infections=dict(model.new_infections))
    baseline = {name: x for name, x in model.parameters.items() if x}

    def ours() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            table = se.run(se.r0_study(model, samples=samples), folder, report=False).analysis.tables["prcc"]
        return dict(zip(table["parameter"], table["prcc"]))

    def theirs() -> dict[str, float]:
        with warnings.catch_warnings(action="ignore"):
            found = peer.prcc(n=samples, baseline=baseline, spread=0.25, fixed={"xi1": 0, "xi2": 0}, seed=0)
        return dict(zip(map(str, found.parameters), found.indices["PRCC"]))

    a, b = race({"ours": ours, "theirs": theirs}, rounds=3).values()
    np.testing.assert_allclose(
        [a.result[x] for x in b.result], list(b.result.values()), atol=6 / samples**0.5
    )
    work = f"LHS, R0, Parquet and PRCC, {samples:,} samples"
    return speed_row(work, "pyr0compute", (a, samples), (b, samples), target=5)


def _whole_process(rounds: int) -> list[Row]:
    def python(*arguments: str, cache: str | None = None) -> None:
        with tempfile.TemporaryDirectory() as folder:
            settings = os.environ | ({"SWEEP_ENGINE_CACHE": str(Path(folder, cache))} if cache else {})
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, env=settings, check=True, capture_output=True
            )

    compileall.compile_dir(Path(se.__file__).parent, quiet=2)  # as pip does when it installs
    command = ("-m", "sweep_engine", "prcc", "canine-distemper")
    calls = {
        "warm": lambda: python(*command),
        "cold": lambda: python(*command, cache="empty"),
        "imports": lambda: python("-c", "import jax, pandas, pyarrow"),
    }
    t = race(calls, rounds)

    def row(remark: str, ours: Timing, target: float | None) -> Row:
        return Row(
            work=f"Time of `sweep prcc canine-distemper`, {remark}",
            peer="importing jax, pandas and pyarrow",
            ours=f"{ours.median:.2f} s",
            theirs=f"{t['imports'].median:.2f} s",
            ratios=tuple(a / b for a, b in zip(ours.seconds, t["imports"].seconds)),
            target=target,
            at_most=True,
        )

    return [row("report included", t["warm"], 2), row("with an empty kernel cache", t["cold"], None)]


def measure(quick: bool) -> list[Row]:
    return [_against_pyr0compute(20_000 if quick else 200_000), *_whole_process(1 if quick else 7)]
