"""The XLA backend: `jit(vmap(f))` on batches of one fixed size, each batch on one device.

Batches have the same size however the samples are cut into chunks, so one compiled program serves
them all and a sample's bits do not depend on the cut.
"""

import contextlib
import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from sweep_engine.backends.compiling import while_compiling
from sweep_engine.backends.program import Program, SampleFunction
from sweep_engine.backends.tracing import own_settings, standard_form
from sweep_engine.errors import SweepError

# A batch loops until its slowest sample ends. On a CPU a small one also stays in cache.
_BATCH = {"cpu": 256, "gpu": 32768}
_MAX_OUTPUT_VALUES = 1 << 25


def find_devices(kind: str) -> list[Any]:
    try:
        return list(jax.local_devices(backend=kind))
    except (RuntimeError, AssertionError) as error:
        remedy = {
            "cpu": "If JAX_PLATFORMS is set, add cpu to it.",
            "gpu": "A GPU needs its driver and the 'cuda' extra (pip install \".[cuda]\"); otherwise "
            "use --device cpu.",
        }
        cause = str(error).rstrip(". ") or "it could start no platform"
        raise SweepError(f"JAX finds no {kind.upper()} on this machine ({cause}). {remedy[kind]}") from None


def gpu_names() -> list[str]:
    return [gpu.device_kind for gpu in find_devices("gpu")]


class XlaKernel:
    def __init__(self, function: SampleFunction, inputs: int, shared: int, device: str) -> None:
        self.devices = find_devices(device)
        self.shared = shared
        self.inputs = inputs - shared
        single = jax.jit(standard_form(function))
        with own_settings():
            shapes = jax.eval_shape(single, np.empty(shared), np.empty(self.inputs))
        self.shapes = {name: shape.shape for name, shape in shapes.items()}
        values = sum(map(math.prod, self.shapes.values()))
        self.batch = max(1, min(_BATCH[device], _MAX_OUTPUT_VALUES // max(values, 1)))
        self.function = jax.jit(jax.vmap(single, in_axes=(None, 1), out_axes=-1))
        self.turn = itertools.count()
        self.has_run = False

    def lower(self, platform: str) -> str:
        """The program for another platform, as StableHLO text. This needs no such device."""
        with own_settings():
            traced = self.function.trace(np.empty(self.shared), np.empty((self.inputs, self.batch)))
            return traced.lower(lowering_platforms=(platform,)).as_text()

    def __call__(self, columns: Sequence[Any], count: int, threads: int) -> dict[str, np.ndarray]:
        out = {name: np.empty((*shape, count)) for name, shape in self.shapes.items()}
        shared = np.array(columns[: self.shared], float)
        columns = columns[self.shared :]

        def work(start: int) -> None:
            stop = min(start + self.batch, count)
            block = np.empty((self.inputs, self.batch))
            for row, column in zip(block, columns):
                row[: stop - start] = column[start:stop] if np.ndim(column) else column
            block[:, stop - start :] = block[:, :1]
            with own_settings():
                device = self.devices[next(self.turn) % len(self.devices)]
                for name, value in self.function(*jax.device_put((shared, block), device)).items():
                    out[name][..., start:stop] = np.asarray(value)[..., : stop - start]

        starts = range(0, count, self.batch)
        if starts:
            with while_compiling() if not self.has_run else contextlib.nullcontext():
                work(0)  # compiles once, before the threads race to
            self.has_run = True
            pool = ThreadPoolExecutor(max(threads, len(self.devices)))
            try:
                list(pool.map(work, starts[1:]))
            finally:
                pool.shutdown(cancel_futures=True)
        return out


def load(program: Program, device: str) -> XlaKernel:
    return XlaKernel(program.build(), program.inputs, program.shared, device)
