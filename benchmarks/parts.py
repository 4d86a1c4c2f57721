"""The groups of benchmarks. This is apart from `__main__`, which a spawned process cannot import from."""

import importlib
from typing import Any

PARTS = (
    "ode",
    "pulses",
    "caputo",
    "steady",
    "hopf",
    "fitting",
    "prcc",
    "pipeline",
    "scaling",
    "peak",
    "release",
    "waiting",
    "precision",
)


def measure_part(part: str, quick: bool) -> list[dict[str, Any]]:
    if part == "precision":
        return importlib.import_module("benchmarks.ode").work_precision(quick)
    return [vars(row) for row in importlib.import_module(f"benchmarks.{part}").measure(quick)]
