"""A program's lanes kernel: from the disk cache, or else compiled."""

import dataclasses

from sweep_engine.backends.lanes import cache
from sweep_engine.backends.lanes.kernel import Binary, LanesKernel
from sweep_engine.backends.program import Program

_PROVISIONAL = " provisional"


def _cached(program: Program, key: str) -> Binary | None:
    if not program.portable:
        return None
    if (binary := cache.fetch(key)) or not program.few_samples:
        return binary
    binary = cache.fetch(key + _PROVISIONAL)
    return binary and dataclasses.replace(binary, provisional=True)


def load(program: Program, device: str) -> LanesKernel:
    key = repr((program.key, program.inputs))
    binary = _cached(program, key)
    if binary is None:
        from sweep_engine.backends.lanes.compiler import compile_lanes  # imports JAX

        binary = compile_lanes(program.build(), program.inputs, program.shared, program.few_samples)
        if program.portable:
            cache.keep(key + _PROVISIONAL * binary.provisional, binary)
    return LanesKernel(binary)
