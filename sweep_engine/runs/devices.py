"""The processors that a run can use, and a short check of each kind against closed forms."""

import platform
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.backends import available_cores
from sweep_engine.backends.compilers import first_for, with_gpus
from sweep_engine.evaluation.api import evaluate
from sweep_engine.model import Model

# Of each GPU: two batches, so that every one of them takes part.
_SAMPLES = {"cpu": 8192, "gpu": 65536}


@dataclass(frozen=True, kw_only=True)
class _Problem:
    equations: str
    output: str
    exact: Callable[[np.ndarray], np.ndarray]  # of k, from y(0) = 1
    tolerance: float  # of the relative error; single precision meets none of those for ODEs or R0
    model: dict[str, Any]
    solve: dict[str, Any]


def _problems() -> dict[str, _Problem]:
    from scipy.special import erfcx

    return {
        "R0": _Problem(
            equations="x' = 3 - x - k*x*y\ny' = k*x*y - 0.7*y",
            output="R0",
            exact=lambda k: 3 * k / 0.7,
            tolerance=1e-12,
            model={"initial": {"x": 1, "y": 1}, "infected": ["y"]},
            solve={},
        ),
        "ODE": _Problem(
            equations="y' = k*y*(1 - y/10)",
            output="final(y)",
            exact=lambda k: 10 / (1 + 9 * np.exp(-2 * k)),
            tolerance=1e-8,
            model={},
            solve={"t_end": 2, "method": "tsit5", "rtol": 1e-10},
        ),
        "stiff ODE": _Problem(
            equations="y' = -1e6*(y - exp(-k*t)) - k*exp(-k*t)",
            output="final(y)",
            exact=lambda k: np.exp(-k),
            tolerance=1e-8,
            model={},
            solve={"t_end": 1, "method": "rosenbrock", "rtol": 1e-9},
        ),
        "Caputo": _Problem(
            equations="y' = -k*y",
            output="final(y)",
            exact=erfcx,  # the Mittag-Leffler function E_1/2(-k)
            tolerance=1e-4,
            model={"order": 0.5},
            solve={"t_end": 1, "method": "trapezoid", "step": 1e-3},
        ),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*:\s*(.+)$", info.read_text() if info.exists() else "", re.MULTILINE)
    return named[1] if named else platform.processor() or platform.machine()


def _measure(problem: _Problem, device: str, backend: str, count: int) -> dict[str, Any]:
    fields: dict[str, Any] = {"initial": {"y": 1}, **problem.model}
    model = Model(equations=problem.equations, parameters={"k": 1}, **fields)
    k = np.linspace(0.5, 2, _SAMPLES[device] * (count if device == "gpu" else 1))
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        table = evaluate(
            model,
            pd.DataFrame({"k": k}),
            {"y": problem.output},
            device=device,
            backend=backend,
            **problem.solve,
        )
        seconds.append(time.perf_counter() - start)
    error = float(np.max(abs(table["y"].to_numpy(float) / problem.exact(k) - 1)))
    return {
        "error": error,
        "tolerance": problem.tolerance,
        "passed": error <= problem.tolerance,
        "first_call_seconds": seconds[0],
        "samples_per_second": len(k) / seconds[1],
    }


def devices(*, check: bool = False) -> pd.DataFrame:
    """A row for the CPU, whose `count` is of cores, and one for each backend that sees GPUs.

    With `check`, each has a row for each of four small problems: the largest relative error, and the speed.
    """
    rows: list[dict[str, Any]] = [
        {"device": "cpu", "name": _processor(), "count": available_cores(), "backend": first_for("cpu")}
    ]
    for backend, names in with_gpus():
        kinds = ", ".join(dict.fromkeys(names))
        rows.append({"device": "gpu", "name": kinds, "count": len(names), "backend": backend})
    if check:
        rows = [
            {**row, "problem": name, **_measure(problem, row["device"], row["backend"], row["count"])}
            for row in rows
            for name, problem in _problems().items()
        ]
    return pd.DataFrame(rows)
