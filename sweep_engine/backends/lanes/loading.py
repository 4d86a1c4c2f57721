"""A program's lanes kernel: looped at first, and optimised once that would repay its cost.

This is tiered compilation. A kernel is optimised when the time that it has run, and the time that it is
about to run, reach the price of optimising it. So the wait is never much more than twice the least that
hindsight could give. Both binaries give the same bits.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep_engine.backends import cache
from sweep_engine.backends.compiling import while_compiling
from sweep_engine.backends.lanes import machine
from sweep_engine.backends.lanes.kernel import Binary, LanesKernel
from sweep_engine.backends.program import Kernel, Program

if TYPE_CHECKING:
    from sweep_engine.backends.lanes.compiler import Traced

_CHEAP = 0.05  # seconds of optimising, which is about what a looped binary takes to make
_TRACING = 0.5  # seconds more, where the graph is not at hand
_FIRST_TILES = 4  # for each thread, which are timed to foresee the rest
_GROWTH = 8  # of the later slices


def _key(program: Program) -> str:
    return cache.key_of(program, machine.host())


def _trace(program: Program) -> Traced:
    from sweep_engine.backends.lanes.compiler import Traced  # imports JAX

    return Traced(program.build(), program.inputs, program.shared)


def _kept(program: Program, binary: Binary) -> LanesKernel:
    if program.portable:
        about = dict(vars(binary))
        cache.keep(_key(program), about, about.pop("code"))
    return LanesKernel(binary)


class Tiered:
    """A looped kernel that replaces itself. While one thread optimises it, the others go on with it."""

    def __init__(self, program: Program, looped: LanesKernel, traced: Traced | None) -> None:
        self.program = program
        self.kernel = looped
        self.traced = traced
        self.seconds_run = 0.0
        self.optimising = threading.Lock()

    def _optimise(self) -> None:
        if not self.optimising.acquire(blocking=False):
            return
        try:
            if self.kernel.binary.price is not None:
                with while_compiling():
                    self.kernel = _kept(self.program, (self.traced or _trace(self.program)).optimised())
                self.traced = None
        finally:
            self.optimising.release()

    def __call__(self, columns: Sequence[Any], count: int, threads: int) -> dict[str, np.ndarray]:
        parts: list[dict[str, np.ndarray]] = []
        done = 0
        size = _FIRST_TILES * threads * self.kernel.binary.width
        while done < count or not parts:
            kernel = self.kernel
            price = kernel.binary.price
            stop = count if price is None else min(done + size, count)
            began = time.perf_counter()
            part = columns if stop - done == count else [x[done:stop] if np.ndim(x) else x for x in columns]
            parts.append(kernel(part, stop - done, threads))
            seconds = time.perf_counter() - began
            if price is not None:
                self.seconds_run += seconds
                in_sight = seconds * (count - stop) / max(stop - done, 1)
                if self.seconds_run + in_sight > price + (0 if self.traced else _TRACING):
                    self._optimise()
            done = stop
            size *= _GROWTH
        if len(parts) == 1:
            return parts[0]
        return {key: np.concatenate([x[key] for x in parts], -1) for key in parts[0]}


def load(program: Program, device: str) -> Kernel:
    traced = None
    if program.portable and (entry := cache.fetch(_key(program))):
        kernel = LanesKernel(Binary(**entry[0], code=entry[1]))
    else:
        traced = _trace(program)
        kernel = _kept(program, traced.optimised() if traced.price < _CHEAP else traced.looped())
    return kernel if kernel.binary.price is None else Tiered(program, kernel, traced)
