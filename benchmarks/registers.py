"""What NVIDIA's compiler makes of the benchmark models. It needs no GPU, and says nothing of speed on one.

Run it with `python -m benchmarks.registers`.
"""

import struct
from pathlib import Path
from tempfile import TemporaryDirectory

from elftools.elf.elffile import ELFFile

from benchmarks.cases import AGES, DISTEMPER, ROBERTSON, SEASONAL, Case
from sweep_engine.backends.warp.loading import source_of
from sweep_engine.backends.warp.runtime import Compiled
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.solvers.kernel import program
from sweep_engine.solvers.options import SolveOptions

_KERNELS = [
    *((case, method) for case in (DISTEMPER, SEASONAL) for method in ("taylor", "tsit5")),
    (ROBERTSON, "rosenbrock"),
    (AGES, "tsit5"),
]
_ARCHITECTURES = [80, 90]
# Records of the section .nv.info that hold a function's number and one value.
_RECORD = struct.Struct("<BBHII")
_SIZED = 4  # the form of a record whose head gives its length
_REGISTERS = 0x2F
_FRAME_BYTES = 0x11


def _usage(cubin: Path) -> tuple[int, int]:
    """A thread's registers, and the bytes of its stack frame, which is where it spills."""
    with cubin.open("rb") as file:
        data = ELFFile(file).get_section_by_name(".nv.info").data()
    found = {_REGISTERS: 0, _FRAME_BYTES: 0}
    while data:
        form, attribute, size = struct.unpack_from("<BBH", data)
        if attribute in found:
            found[attribute] = max(found[attribute], _RECORD.unpack_from(data)[-1])
        data = data[4 + (size if form == _SIZED else 0) :]
    return found[_REGISTERS], found[_FRAME_BYTES]


def _line(case: Case, method: str) -> str:
    outputs = Outputs.parse(case.model, {name: f"final({name})" for name in case.model.states})
    solver = outputs.solver(SolveOptions(t_end=case.t_end, method=method))
    source = source_of(program(solver.task(solver.method).problem))
    with TemporaryDirectory() as folder:
        usages = [_usage(cubin) for cubin in Compiled(source.text).cubins(_ARCHITECTURES, Path(folder))]
    return f"| {case.name} | `{method}` | {' | '.join(f'{count}; {frame:,}' for count, frame in usages)} |"


def main() -> None:
    heads = ["Model", "Method", *(f"sm_{x}: registers; bytes of stack" for x in _ARCHITECTURES)]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for case, method in _KERNELS:
        print(_line(case, method), flush=True)


if __name__ == "__main__":
    main()
