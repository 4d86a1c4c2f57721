"""What a user waits for, against the release: whole commands, each in a new process with an empty cache."""

import compileall
import functools
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.harness import Row, Timing, race
from benchmarks.release import PEER, ROOT, TARGET, unpack_release

_TEN = str(Path(__file__).with_name("ten_states.toml"))
_GROUPS = str(ROOT / "tests/cases/steady/groups_50.toml")
_STUDY = """
model = '{model}'
[vary]
"*" = "{spread}"
[design]
method = "{design}"
samples = {samples}
[solve]
t_end = 365
[outputs]
peak = "max({infected})"
"""
_RUN = ("run", "study.toml", "--out", "run", "--no-report")


class _Command(NamedTuple):
    work: str
    arguments: tuple[str, ...]
    rounds: int
    study: str = ""


def _commands(quick: bool) -> list[_Command]:
    dogs = functools.partial(_STUDY.format, model="canine-distemper", spread="25%", infected="A_I + P_I")
    rows, base = (40_000, 1024) if quick else (4_000_000, 131_072)
    with_r0 = 'R0 = "R0"'
    ten = _STUDY.format(model=_TEN, spread="20%", design="lhs", samples=1000, infected="I") + with_r0
    commands = [
        _Command(
            f"LHS of R0 and a peak, {rows:,} samples", _RUN, 3, dogs(design="lhs", samples=rows) + with_r0
        ),
        _Command(f"Sobol study of a peak, base {base:,}", _RUN, 3, dogs(design="sobol", samples=base)),
        _Command("10 states: LHS of R0 and a peak, 1,000 samples", _RUN, 7, ten),
        _Command("10 states: `sweep r0`", ("r0", _TEN), 7),
        _Command("10 states: `sweep simulate`", ("simulate", _TEN, "--t-end", "365"), 7),
        _Command("10 states: `sweep equilibria`", ("equilibria", _TEN), 7),
    ]
    return commands if quick else [*commands, _Command("200 states: `sweep r0`", ("r0", _GROUPS), 1)]


def _run(package_folder: Path, command: _Command) -> None:
    with TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(command.study)
        settings = {"PYTHONPATH": str(package_folder), "SWEEP_ENGINE_CACHE": str(Path(folder, "cache"))}
        arguments = [sys.executable, "-m", "sweep_engine", *command.arguments]
        subprocess.run(arguments, cwd=folder, env=os.environ | settings, check=True, capture_output=True)


def measure(quick: bool) -> list[Row]:
    rows = []
    with TemporaryDirectory() as folder:
        unpack_release(Path(folder))
        sides = {"ours": ROOT, "theirs": Path(folder)}
        for side in sides.values():
            compileall.compile_dir(side / "sweep_engine", quiet=2)  # as pip does when it installs
        for command in _commands(quick):
            calls = {name: functools.partial(_run, side, command) for name, side in sides.items()}
            timings = race(calls, 0 if quick else command.rounds - 1).values()
            ours, theirs = (Timing(first=0, seconds=(x.first, *x.seconds), result=None) for x in timings)
            rows.append(
                Row(
                    work=f"{command.work}, empty cache",
                    peer=PEER,
                    ours=f"{ours.median:.3g} s",
                    theirs=f"{theirs.median:.3g} s",
                    ratios=tuple(b / a for a, b in zip(ours.seconds, theirs.seconds)),
                    target=TARGET,
                )
            )
    return rows
