"""Backends map a per-sample JAX function over columns of samples. They know no model and no solver."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sweep_engine.backends.compilers import COMPILERS, DEVICES, FALLBACK, first_for
from sweep_engine.backends.compiling import while_compiling
from sweep_engine.backends.cores import available_cores
from sweep_engine.backends.program import Kernel, Program, SampleFunction
from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.options import whole_number
from sweep_engine.scalar.graph import Unsupported

__all__ = ["Backend", "Program", "SampleFunction", "available_cores"]

_MOST_THREADS = 4096
_KEPT_KERNELS = 256


@dataclass
class _Entry:
    """Each has its own lock, so that threads compile different kernels side by side, and each one once."""

    made: tuple[Kernel, str | None] | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


@lru_cache(maxsize=_KEPT_KERNELS)
def _entry(key: str, inputs: int, backend: str, device: str) -> _Entry:
    return _Entry()


_listing = threading.Lock()  # `lru_cache` alone may give two threads an entry each


@dataclass(frozen=True, kw_only=True)
class Backend:
    """Where programs run. `reasons` collects why any of them left the preferred backend."""

    name: str = "auto"
    device: str = "cpu"
    threads: int | None = None
    reasons: set[str] = field(default_factory=set, compare=False)

    def __post_init__(self) -> None:
        choices = (("backend", self.name, ("auto", *COMPILERS)), ("device", self.device, DEVICES))
        for option, value, known in choices:
            if value not in known:
                raise SweepError(f"unknown {option} '{value}'.{did_you_mean(str(value), known)}")
        if self.threads is not None:
            object.__setattr__(self, "threads", whole_number("threads", self.threads, 1, _MOST_THREADS))
        if self.device not in (devices := COMPILERS[self.preferred].devices):
            raise SweepError(
                f"the {self.name} backend runs on {' and '.join(f'{x.upper()}s' for x in devices)} only; "
                f"leave out the backend with device {self.device}."
            )
        if self.device == "gpu":
            self.gpu_names()

    def gpu_names(self) -> list[str]:
        return COMPILERS[self.preferred].imported().gpu_names()

    @cached_property
    def preferred(self) -> str:
        """The backend that is tried first."""
        return first_for(self.device) if self.name == "auto" else self.name

    @property
    def used(self) -> str:
        return FALLBACK if self.reasons else self.preferred

    @property
    def reason(self) -> str:
        if self.reasons:
            return f"{self.preferred} cannot take the work: " + "; ".join(sorted(self.reasons))
        if self.device == "gpu":
            return f"GPUs run through {self.preferred}"
        return "the default on a CPU" if self.name == "auto" else "as asked"

    def kernel(self, program: Program) -> Any:
        with _listing:
            entry = _entry(repr(program.key), program.inputs, self.preferred, self.device)
        with entry.lock:
            if entry.made is None:
                with while_compiling():
                    entry.made = _compile(program, self.preferred, self.device)
            kernel, reason = entry.made
        if reason:
            self.reasons.add(reason)
        return kernel

    def run(
        self, program: Program, columns: Sequence[Any], count: int | None = None
    ) -> dict[str, np.ndarray]:
        """A column is a number, or one value a sample. Results are float64, with samples as the last axis."""
        columns = [np.asarray(x) if type(x) is not float and np.ndim(x) else x for x in columns]
        lengths = {len(x) for x in columns if isinstance(x, np.ndarray) and x.ndim}
        count = max(lengths, default=1) if count is None else count
        if len(columns) != program.inputs or lengths - {count}:
            raise ValueError(f"expected {program.inputs} columns of {count} samples")
        return self.kernel(program)(columns, count, self.threads or available_cores())


def _compile(program: Program, preferred: str, device: str) -> tuple[Kernel, str | None]:
    """The kernel, and the reason if the preferred backend did not make it."""
    reason = None
    if preferred != FALLBACK and not (reason := program.needs_xla):
        try:
            return COMPILERS[preferred].imported().load(program, device), None
        except Unsupported as error:
            reason = str(error)
    return COMPILERS[FALLBACK].imported().load(program, device), reason
