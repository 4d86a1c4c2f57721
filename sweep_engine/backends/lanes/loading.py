"""A program's lanes kernel: from the disk cache, or else compiled."""

from sweep_engine.backends.lanes import cache
from sweep_engine.backends.lanes.kernel import LanesKernel
from sweep_engine.backends.program import Program


def load(program: Program, device: str) -> LanesKernel:
    key = repr((program.key, program.inputs))
    binary = cache.fetch(key) if program.portable else None
    if binary is None:
        from sweep_engine.backends.lanes.compiler import compile_lanes  # imports JAX

        binary = compile_lanes(program.build(), program.inputs, program.shared)
        if program.portable:
            cache.keep(key, binary)
    return LanesKernel(binary)
