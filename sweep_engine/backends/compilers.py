"""The table of backends. To add one, write a module with these functions, and list it here.

`load(program, device)` gives a kernel, or raises Unsupported with the reason. A backend for GPUs also has
`gpu_names()`, which raises SweepError with the cause if it finds none.
"""

import contextlib
import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType

from sweep_engine.errors import SweepError


@dataclass(frozen=True, kw_only=True)
class Compiler:
    devices: tuple[str, ...]
    module: str  # imported on first use

    def imported(self) -> ModuleType:
        return importlib.import_module(f"sweep_engine.backends.{self.module}")


# `auto` takes the first that can run on the device here.
COMPILERS = {
    "lanes": Compiler(devices=("cpu",), module="lanes.loading"),
    "warp": Compiler(devices=("cpu", "gpu"), module="warp.loading"),
    "xla": Compiler(devices=("cpu", "gpu"), module="xla"),
}
FALLBACK = "xla"  # takes every program
DEVICES = ("cpu", "gpu")


def with_gpus() -> Iterator[tuple[str, list[str]]]:
    """Each backend that finds GPUs, with their names."""
    for name, compiler in COMPILERS.items():
        if "gpu" in compiler.devices:
            with contextlib.suppress(SweepError):
                yield name, compiler.imported().gpu_names()


def first_for(device: str) -> str:
    return next(iter(COMPILERS)) if device == "cpu" else next((name for name, _ in with_gpus()), FALLBACK)
