"""The table of backends. To add one, write its `load(program, device)` and list it here."""

import importlib
from dataclasses import dataclass

from sweep_engine.backends.program import Kernel, Program


@dataclass(frozen=True, kw_only=True)
class Compiler:
    devices: tuple[str, ...]
    module: str  # imported on first use

    def load(self, program: Program, device: str) -> Kernel:
        """Raises Unsupported, with the reason, for a program that this backend cannot take."""
        return importlib.import_module(f"sweep_engine.backends.{self.module}").load(program, device)


# `auto` takes the first that runs on the device.
COMPILERS = {
    "lanes": Compiler(devices=("cpu",), module="lanes.loading"),
    "xla": Compiler(devices=("cpu", "gpu"), module="xla"),
}
FALLBACK = "xla"  # takes every program
DEVICES = ("cpu", "gpu")
