"""Runs a kernel over columns of samples, in launches that are bounded in time and memory."""

import ctypes
import functools
import math
import os
import queue
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sweep_engine.backends import gpus
from sweep_engine.backends.program import by_name
from sweep_engine.backends.warp import runtime
from sweep_engine.backends.warp.writer import Source
from sweep_engine.scalar.graph import Unsupported

_SECONDS = 0.25  # that a launch should take
_LEAST_SAMPLES = {"cpu": 8, "gpu": 16384}  # a smaller launch would end no sooner
_GROWTH = 4
_MOST_BYTES = {"cpu": 256 << 20, "gpu": 2 << 30}  # of a launch
_SHARE_OF_A_GPU = 0.25  # of its memory


def _address(function: str) -> int:
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    return ctypes.cast(getattr(library, function), ctypes.c_void_p).value or 0


@functools.cache
def _idle(devices: tuple[str, ...]) -> queue.SimpleQueue[str]:
    """Shared by all kernels, so that a GPU has one launch at a time. A launch takes any that is free."""
    idle: queue.SimpleQueue[str] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    return idle


def _packed(columns: Sequence[Any], rows: slice) -> list[np.ndarray]:
    """The kernel's `given` and `layout`."""
    parts = [x[rows] if np.ndim(x) else [x] for x in columns]
    starts = np.cumsum([0, *map(len, parts)])[:-1]
    layout = np.column_stack([starts, [np.ndim(x) for x in columns]])
    return [np.concatenate([np.zeros(0), *parts]), layout.ravel().astype(np.int64)]


class WarpKernel:
    def __init__(self, source: Source, inputs: int, device: str) -> None:
        self.source = source
        self.rows = sum(map(math.prod, source.shapes.values()))
        found = gpus.usable(runtime.devices(device))
        self.devices = tuple(x.alias for x in found)
        shares = [int(_SHARE_OF_A_GPU * x.total_memory) for x in found if x.is_cuda]
        budget = min([_MOST_BYTES[device], *shares])
        self.most = budget // (8 * (inputs + source.scratch + self.rows + 1))
        if not self.most:
            raise Unsupported(f"one sample needs more than {budget >> 20} MiB")
        self.size = self.least = min(_LEAST_SAMPLES[device], self.most)
        self.on_gpus = device == "gpu"
        self.constants = [np.frombuffer(source.tables), np.array([*map(_address, source.library)], np.int64)]
        self.compiled = runtime.Compiled(source.text, device)
        for alias in self.devices:
            self.compiled.load(alias)

    def _launch(self, columns: Sequence[Any], rows: slice) -> np.ndarray:
        count = rows.stop - rows.start
        arrays = [*_packed(columns, rows), *self.constants]
        device = _idle(self.devices).get() if self.on_gpus else self.devices[0]
        began = time.perf_counter()
        try:
            found = self.compiled.launch(device, arrays, self.source.scratch, self.rows, count)
        finally:
            if self.on_gpus:
                _idle(self.devices).put(device)
        growth = min(_SECONDS / (time.perf_counter() - began + 1e-9), _GROWTH)
        self.size = min(max(int(count * growth), self.least), self.most)
        return found

    def __call__(self, columns: Sequence[Any], count: int, threads: int) -> dict[str, np.ndarray]:
        out = np.empty((self.rows, count))
        workers = len(self.devices) if self.on_gpus else threads
        taking = threading.Lock()
        taken = 0

        def take() -> slice:
            nonlocal taken
            with taking:
                start = taken
                taken = min(start + min(self.size, max(-(-count // workers), self.least)), count)
                return slice(start, taken)

        def work() -> None:
            while (rows := take()).start < count:
                out[:, rows] = self._launch(columns, rows)

        with ThreadPoolExecutor(workers, thread_name_prefix="warp") as pool:
            try:
                for job in [pool.submit(work) for _ in range(min(workers, count))]:
                    job.result()
            finally:
                with taking:
                    taken = count  # on Ctrl-C, no further launch starts
        return by_name(out, self.source.shapes)
