"""The table of backends. To add one, write its `load(program, device)` and list it here."""

import contextlib
import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType

from sweep_engine.backends.program import Kernel, Program
from sweep_engine.errors import SweepError


@dataclass(frozen=True, kw_only=True)
class Compiler:
    devices: tuple[str, ...]
    module: str  # imported on first use

    def load(self, program: Program, device: str) -> Kernel:
        """Raises Unsupported, with the reason, for a program that this backend cannot take."""
        return self._imported().load(program, device)

    def gpu_names(self) -> list[str]:
        """Raises SweepError, with the cause, if it has none."""
        return self._imported().gpu_names()

    def _imported(self) -> ModuleType:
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
                yield name, compiler.gpu_names()


def first_for(device: str) -> str:
    return next(iter(COMPILERS)) if device == "cpu" else next((name for name, _ in with_gpus()), FALLBACK)
