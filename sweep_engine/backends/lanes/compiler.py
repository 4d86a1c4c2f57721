"""From a per-sample JAX function to a lanes binary."""

import math
import signal
import subprocess
import sys
from pathlib import Path

from sweep_engine.backends.lanes import machine
from sweep_engine.backends.lanes.codegen import write_module
from sweep_engine.backends.lanes.kernel import Binary
from sweep_engine.backends.lanes.looped.writer import write_looped
from sweep_engine.backends.program import SampleFunction
from sweep_engine.backends.tracing import scalar_program
from sweep_engine.scalar.graph import Region

_MANY_CARRIED = 40
_MANY_FOR_AVX = 12  # it has 16 registers, where AVX-512 and NEON have 32
_MOST_OPTIMISED = 200_000  # operations, above which LLVM's register allocator takes minutes
# LLVM's time for an operation, which doubles at the given size. It need only be right within a factor.
_SECONDS_EACH = 1e-4
_DOUBLING_SIZE = 30_000
_WORTH_A_PROCESS = 1.0  # seconds of compiling


def _most_carried(region: Region) -> int:
    inner = [_most_carried(node.attr) for node in region.effects if node.op == "loop"]
    return max([len(region.phis), *inner])


def _width(root: Region, target: machine.Target) -> int:
    """Two registers a value hide the latency of a dependent chain. A wide loop would only spill them."""
    many = _MANY_FOR_AVX if target.register_lanes == 4 else _MANY_CARRIED
    return target.register_lanes * (2 if _most_carried(root) <= many else 1)


def _object_code_apart(text: str, target: machine.Target) -> bytes:
    """Compiles in a process of its own; or in this one, where none can run, as when Python is embedded.

    llvmlite lets one thread into LLVM at a time, and nothing interrupts it. Apart, long compilations run side
    by side, Ctrl-C ends them, and their memory goes back to the system.
    """
    if "python" not in Path(sys.executable or "").name.lower():
        return machine.object_code(text, target)
    command = [sys.executable, "-P", machine.__file__, target.triple, target.cpu, target.features]
    try:
        done = subprocess.run(command, input=text.encode(), capture_output=True)
    except OSError:
        return machine.object_code(text, target)
    if done.returncode == -signal.SIGINT:
        raise KeyboardInterrupt
    return done.stdout if done.stdout and not done.returncode else machine.object_code(text, target)


class Traced:
    """A function's scheduled graph, from which either kind of binary is made. Both give the same bits.

    Raises Unsupported for a function that the scalar graph cannot express.
    """

    def __init__(
        self, function: SampleFunction, inputs: int, shared: int = 0, *, target: machine.Target | None = None
    ) -> None:
        self.target = target or machine.host()
        self.schedule, self.shapes = scalar_program(function, inputs, shared)

    @property
    def price(self) -> float:
        """About how many seconds the optimised binary takes to make."""
        size = len(self.schedule.needed)
        return size * _SECONDS_EACH * (1 + size / _DOUBLING_SIZE) if size <= _MOST_OPTIMISED else math.inf

    def optimised(self, width: int | None = None) -> Binary:
        width = width or _width(self.schedule.root, self.target)
        compile_text = _object_code_apart if self.price > _WORTH_A_PROCESS else machine.object_code
        code = compile_text(write_module(self.schedule, width), self.target)
        return Binary(code=code, width=width, scratch=self.schedule.scratch, shapes=self.shapes)

    def looped(self) -> Binary:
        width = self.target.register_lanes
        text, scratch = write_looped(self.schedule, width)
        code = machine.object_code(text, self.target)
        return Binary(code=code, width=width, scratch=scratch, shapes=self.shapes, price=self.price)
