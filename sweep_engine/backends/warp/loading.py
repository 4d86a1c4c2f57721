"""A program's warp kernel. Its C is cached by us, so that a warm run needs no JAX, and its binary by Warp."""

from sweep_engine.backends import cache
from sweep_engine.backends.program import Kernel, Program
from sweep_engine.backends.warp import runtime
from sweep_engine.backends.warp.kernel import WarpKernel
from sweep_engine.backends.warp.writer import Source, write_source
from sweep_engine.errors import SweepError


def gpu_names() -> list[str]:
    if not (found := runtime.devices("gpu")):
        raise SweepError(
            "Warp finds no GPU on this machine. A GPU needs NVIDIA's driver; otherwise use --device cpu."
        )
    return [device.name for device in found]


def source_of(program: Program) -> Source:
    key = cache.key_of(program, "warp")
    if program.portable and (entry := cache.fetch(key)):
        return Source(**entry[0], tables=entry[1])
    from sweep_engine.backends.tracing import scalar_program  # imports JAX

    source = write_source(*scalar_program(program.build(), program.inputs, program.shared))
    if program.portable:
        about = dict(vars(source))
        cache.keep(key, about, about.pop("tables"))
    return source


def load(program: Program, device: str) -> Kernel:
    return WarpKernel(source_of(program), program.inputs, device)
