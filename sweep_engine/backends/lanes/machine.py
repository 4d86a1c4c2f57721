"""LLVM: from IR text to machine code for this CPU, and from machine code to a callable.

It imports nothing of this package, so that it starts quickly as the script that `compiler.py` runs.
"""

import ctypes
import functools
import itertools
import sys
import threading
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm

_LOCK = threading.RLock()
_LOADED = itertools.count()
_SIGNATURE = ctypes.CFUNCTYPE(
    None, *[ctypes.c_void_p] * 3, ctypes.c_int64, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 2
)


@dataclass(frozen=True, kw_only=True)
class Target:
    triple: str
    cpu: str
    features: str

    @property
    def register_lanes(self) -> int:
        """Doubles in one vector register: AVX-512, AVX, or else NEON and SSE2."""
        flags = self.features.split(",")
        return 8 if "+avx512f" in flags else 4 if "+avx" in flags else 2


@functools.cache
def host() -> Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Target(triple=llvm.get_process_triple(), cpu=llvm.get_host_cpu_name(), features=features)


def _machine(target: Target) -> Any:
    if target.triple != host().triple:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=target.cpu, features=target.features, opt=2, reloc="pic", codemodel="small", jit=True
    )


def object_code(text: str, target: Target) -> bytes:
    """The graph is already folded, shared and hoisted, so LLVM only selects instructions and registers."""
    with _LOCK:
        module = llvm.parse_assembly(text)
        module.triple = target.triple
        module.verify()
        return bytes(_machine(target).emit_object(module))


@functools.cache
def _linker() -> Any:
    """JITLink keeps an object's code and constants in one block. MCJIT's can lie too far apart, and abort."""
    return llvm.create_lljit_compiler(_machine(host()), use_jit_link=True)


def load(code: bytes) -> Any:
    """The kernel as a ctypes function, which releases the GIL while it runs."""
    with _LOCK:
        builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process().export_symbol("kernel")
        library = builder.link(_linker(), f"kernel{next(_LOADED)}")
    function: Any = _SIGNATURE(library["kernel"])
    function.library = library  # owns the code's memory
    return function


if __name__ == "__main__":
    _target = Target(**dict(zip(("triple", "cpu", "features"), sys.argv[1:])))
    sys.stdout.buffer.write(object_code(sys.stdin.read(), _target))
