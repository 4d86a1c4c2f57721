"""Small studies, and the `sweep` command as a real process."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import sweep_engine as se

LOGISTIC = {
    "name": "logistic",
    "equations": "y' = k*y*(1 - y/c)",
    "parameters": {"k": 1, "c": 10},
    "initial": {"y": 1},
}
CUBIC = {
    "equations": "y' = p + k*y - y^3",
    "parameters": {"k": 1, "p": 0},
    "initial": {"y": 1},
    "nonnegative": False,
}
GROWTH = {
    "model": LOGISTIC,
    "vary": {"k": [0.5, 2], "c": [5, 20]},
    "design": {"samples": 300, "seed": 3},
    "solve": {"t_end": 2},
    "outputs": {"end": "final(y)"},
}
SAVING = {**GROWTH, "solve": {"t_end": 2, "save": 5}}

# A loop is beyond the equation language, so this stays a Python function.
PYTHON_MODEL = """
from pathlib import Path
import jax
import sweep_engine as se
from {helper} import loss

Path(__file__).with_name("imported").touch()

def decay(t, y, p):
    return jax.lax.while_loop(lambda x: x[0] > 0, lambda x: -loss(p["k"], x), y)

model = se.Model.from_function(decay, parameters={{"k": 1}}, initial={{"y": 1}}, descriptions={{"k": "rate"}})
"""


def write_study(folder, study, name="growth.toml"):
    path = Path(folder, name)
    path.write_text(tomli_w.dumps(study), encoding="utf-8")
    return path


def write_python_study(folder):
    """y' = -k y, from two Python files."""
    helper = f"helper_{abs(hash(str(folder)))}"
    (folder / f"{helper}.py").write_text("def loss(k, y):\n    return k * y\n")
    (folder / "decay.py").write_text(PYTHON_MODEL.format(helper=helper))
    return write_study(folder, {**GROWTH, "model": "decay.py:model", "vary": {"k": [0.5, 2]}})


def solve(study, out, **options):
    return se.run(study, out, analysis=False, **options)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def stamps(folder):
    """Each file, with what would change if it were written again."""
    files = (x for x in Path(folder).rglob("*") if x.is_file())
    return {str(x.relative_to(folder)): (x.stat().st_ino, x.stat().st_mtime_ns) for x in files}


def parts(folder):
    return sorted(Path(folder).glob("samples/part-*.parquet"))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.005)


@contextmanager
def started(*arguments, python=("-m", "sweep_engine"), env=None, **options):
    command = [sys.executable, *python, *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env={**os.environ, **(env or {})}, **streams | options) as process:
        try:
            yield process
        finally:
            process.kill()


# y' = -k w(t) y with w = 1 + t, and a share p is taken at t = 1.5.
CULLED = {
    "model": {
        "name": "culled",
        "equations": "y' = -k*w*y",
        "parameters": {"k": 0.2, "p": 0},
        "initial": {"y": 1},
        "series": {"w": {"times": [0, 1, 2], "values": [1, 2, 3]}},
        "events": [{"name": "cull", "at": 1.5, "set": {"y": "(1 - p)*y"}}],
    },
    "vary": {"k": [0.1, 0.5]},
    "design": {"samples": 12},
    "solve": {"t_end": 2, "save": 3, "track": {"lost": "incidence(k*w*y)"}},
    "outputs": {"end": "final(y)"},
    "scenarios": {"none": {}, "cull": {"p": 0.25, "k": "2*k"}},
}


def assert_culled(run):
    rows, first = run.samples, run.trajectories.query("t == 1")
    np.testing.assert_allclose(rows["end[none]"], np.exp(-4 * rows["k"]), rtol=1e-5)
    np.testing.assert_allclose(rows["end[cull]"], 0.75 * np.exp(-8 * rows["k"]), rtol=1e-5)
    np.testing.assert_allclose(first["lost[cull]"], 1 - np.exp(-3 * rows["k"]), rtol=1e-5)
