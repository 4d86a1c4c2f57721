"""Backends map a per-sample JAX function over columns of samples. They know no model and no solver."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.options import whole_number
from sweep_engine.scalar.graph import Unsupported

SampleFunction = Callable[..., dict[str, Any]]

_MOST_THREADS = 4096
_KEPT_KERNELS = 256
_kernels: OrderedDict[tuple[Any, ...], tuple[Any, str | None]] = OrderedDict()
_compiling = threading.RLock()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class Program:
    """A function from one sample's vector of inputs to named arrays.

    `build` makes the function, and is called only when no compiled kernel is at hand: import JAX inside
    it. `key` must fix all that the function computes. It is compared by its repr, across processes
    too, unless `portable` is false.

    With `shared`, that many leading inputs are the same for all samples and the function is
    `f(shared, rest)`. A loop that only they bound needs no masks.
    """

    key: Any
    inputs: int
    build: Callable[[], SampleFunction]
    shared: int = 0
    portable: bool = True
    needs_xla: str | None = None  # why lanes should not be tried


@dataclass(frozen=True, kw_only=True)
class Backend:
    """Where programs run. `reasons` collects why any of them left the lanes backend."""

    name: str = "auto"
    device: str = "cpu"
    threads: int | None = None
    reasons: set[str] = field(default_factory=set, compare=False)

    def __post_init__(self) -> None:
        choices = (("backend", self.name, ("auto", "lanes", "xla")), ("device", self.device, ("cpu", "gpu")))
        for option, value, known in choices:
            if value not in known:
                raise SweepError(f"unknown {option} '{value}'.{did_you_mean(str(value), known)}")
        if self.threads is not None:
            object.__setattr__(self, "threads", whole_number("threads", self.threads, 1, _MOST_THREADS))
        if self.device == "gpu":
            if self.name == "lanes":
                raise SweepError("the lanes backend runs on CPUs only; use backend xla with device gpu.")
            from sweep_engine.backends.xla import find_devices

            find_devices("gpu")

    @property
    def used(self) -> str:
        return "xla" if self.name == "xla" or self.device == "gpu" or self.reasons else "lanes"

    @property
    def reason(self) -> str:
        if self.device == "gpu":
            return "GPUs run through xla"
        if self.reasons:
            return "lanes cannot take the work: " + "; ".join(sorted(self.reasons))
        return "the default on a CPU" if self.name == "auto" else "as asked"

    def kernel(self, program: Program) -> Any:
        xla = self.name == "xla" or self.device == "gpu"
        key = (repr(program.key), program.inputs, xla, self.device)
        with _compiling:
            if key not in _kernels:
                _kernels[key] = _compile(program, xla, self.device)
                if len(_kernels) > _KEPT_KERNELS:
                    _kernels.popitem(last=False)
            _kernels.move_to_end(key)
            kernel, reason = _kernels[key]
        if reason:
            self.reasons.add(reason)
        return kernel

    def run(
        self, program: Program, columns: Sequence[Any], count: int | None = None
    ) -> dict[str, np.ndarray]:
        """A column is a number, or one value a sample. Results are float64, with samples as the last axis."""
        lengths = {len(column) for column in columns if np.ndim(column)}
        count = max(lengths, default=1) if count is None else count
        if len(columns) != program.inputs or lengths - {count}:
            raise ValueError(f"expected {program.inputs} columns of {count} samples")
        columns = [np.asarray(column) if np.ndim(column) else column for column in columns]
        return self.kernel(program)(columns, count, self.threads or available_cores())


def _compile(program: Program, xla: bool, device: str) -> tuple[Any, str | None]:
    reason = None if xla else program.needs_xla
    if not xla and not reason:
        from sweep_engine.backends.lanes import cache
        from sweep_engine.backends.lanes.kernel import LanesKernel

        key = repr((program.key, program.inputs))
        try:
            if not (binary := program.portable and cache.fetch(key)):
                from sweep_engine.backends.lanes.compiler import compile_lanes

                binary = compile_lanes(program.build(), program.inputs, program.shared)
                if program.portable:
                    cache.keep(key, binary)
            return LanesKernel(binary), None
        except Unsupported as error:
            reason = str(error)
    from sweep_engine.backends.xla import XlaKernel

    return XlaKernel(program.build(), program.inputs, program.shared, device), reason
