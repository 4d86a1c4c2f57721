"""Runs a lanes binary over columns of samples, on threads. Needs no JAX."""

import functools
import math
import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.backends.lanes import machine
from sweep_engine.backends.program import Shapes, by_name
from sweep_engine.scalar.graph import Unsupported

_LEAST_STACK = 8 << 20
_MOST_STACK = 255 << 20  # Windows takes no more
_STACK_A_BYTE = 8  # of code: a spilled register has at most 64 bytes, and its store and load at least 8


@dataclass(frozen=True, kw_only=True)
class Binary:
    code: bytes
    width: int
    scratch: int
    shapes: Shapes
    price: float | None = None  # of a looped binary: the seconds that optimising would take


def _stack_for(code: bytes) -> int:
    """A large kernel spills its registers to the stack. Few sizes are used, since each has its own pool."""
    size = _LEAST_STACK
    while size < _STACK_A_BYTE * len(code) + _LEAST_STACK // 2:
        size *= 4
    return min(size, _MOST_STACK)


def _started(threads: int) -> ThreadPoolExecutor:
    """With all its threads running; or with half as many, and so on, if the system refuses one."""
    executor = ThreadPoolExecutor(threads, thread_name_prefix="lanes")
    barrier = threading.Barrier(threads)
    try:
        wait([executor.submit(barrier.wait) for _ in range(threads)])
    except BaseException as error:
        barrier.abort()
        executor.shutdown(cancel_futures=True)
        if threads == 1 or not isinstance(error, RuntimeError):
            raise
        return _started(threads // 2)
    return executor


@functools.cache
def _pool(threads: int, stack: int) -> ThreadPoolExecutor:
    usual = threading.stack_size(stack)
    try:
        return _started(threads)
    finally:
        threading.stack_size(usual)


def pool(threads: int, stack: int) -> ThreadPoolExecutor:
    """Shared by all kernels, so that chunks in flight together use no more threads than were asked for."""
    with _starting:
        return _pool(threads, stack)


def _forget() -> None:
    """A forked child has none of its parent's threads."""
    global _starting
    _starting = threading.Lock()
    _pool.cache_clear()


_starting = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def _aligned(count: int) -> np.ndarray:
    spare = np.empty(count + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:count]


class LanesKernel:
    def __init__(self, binary: Binary) -> None:
        self.binary = binary
        try:
            self.function = machine.load(binary.code)
        except RuntimeError as error:  # as on a system whose C library or object format the linker lacks
            raise Unsupported(f"its code cannot be loaded here ({error})") from None
        self.stack = _stack_for(binary.code)

    def __call__(self, columns: Sequence[Any], count: int, threads: int) -> dict[str, np.ndarray]:
        width = self.binary.width
        values = sum(map(math.prod, self.binary.shapes.values()))
        tiles, left = divmod(count, width)
        row = (tiles + 1) * width
        out = _aligned(values * row).reshape(values, row)
        # One tile holds each constant, and the last samples padded with copies of the very last.
        tail = np.empty((len(columns), width))
        places = tail.ctypes.data + np.arange(len(columns)) * width * 8
        pointers = places.copy()
        strides = np.zeros(len(columns), np.int64)
        alive = []
        for k, column in enumerate(columns):
            if not isinstance(column, np.ndarray) or column.ndim == 0:
                tail[k] = column
            elif count:
                alive.append(np.ascontiguousarray(column, np.float64))
                pointers[k] = alive[-1].ctypes.data
                strides[k] = 1
                tail[k, :left] = column[tiles * width :]
                tail[k, left:] = column[-1]
        if tiles:
            self._run(pointers, strides, out, tiles, threads)
        if left:
            self._run(places, np.zeros_like(strides), out[:, tiles * width :], 1, threads)
        return by_name(out[:, :count], self.binary.shapes)

    def _run(
        self, pointers: np.ndarray, strides: np.ndarray, out: np.ndarray, tiles: int, threads: int
    ) -> None:
        counter = np.zeros(16, np.int64)[8:]
        batch = max(1, min(16, tiles // (64 * threads)))

        def work() -> None:
            scratch = _aligned(self.binary.scratch * self.binary.width)
            where = (pointers.ctypes.data, strides.ctypes.data, out.ctypes.data, out.strides[0] // 8)
            self.function(*where, scratch.ctypes.data, counter.ctypes.data, tiles, batch)

        jobs = [pool(threads, self.stack).submit(work) for _ in range(min(threads, tiles))]
        try:
            for job in jobs:
                job.result()
        except BaseException:
            counter[0] = tiles  # on Ctrl-C each thread stops after its batch, before the inputs are freed
            wait(jobs)
            raise
