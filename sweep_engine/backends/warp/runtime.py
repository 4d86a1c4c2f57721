"""All that is asked of NVIDIA Warp: its devices, and compiling and launching one kernel."""

import functools
import os
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.backends import cache
from sweep_engine.errors import import_extra

_BLOCK = 64  # threads. A kernel takes many registers, and small blocks fill a multiprocessor more evenly
_CPU_OPTIMISATION = 0  # on a CPU the kernel runs to be checked, and optimising a large one takes minutes
_compiling = threading.RLock()  # Warp's table of modules is not made for threads
_scratch_cache = functools.cache(lambda: tempfile.TemporaryDirectory(prefix="sweep-warp-"))


def _warp() -> Any:
    """Where the caller's program uses Warp itself, its settings stay."""
    with _compiling:
        is_ours = "warp" not in sys.modules
        wp = import_extra("warp", "cuda")
        if is_ours:
            wp.config.log_level = wp.LOG_ERROR
            wp.config.kernel_cache_dir = str((cache.folder() or Path(_scratch_cache().name)) / "warp")
            try:
                wp.init()
            except OSError:
                wp.config.kernel_cache_dir = _scratch_cache().name
                wp.init()
        return wp


def devices(kind: str) -> list[Any]:
    if kind == "cpu":
        return [_warp().get_device("cpu")]
    # JAX only traces for us, and would otherwise claim three quarters of each GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return list(_warp().get_cuda_devices())


class Compiled:
    """The C of one thread, as a Warp kernel."""

    def __init__(self, text: str, kind: str = "gpu") -> None:
        self.wp = wp = _warp()
        floats: Any = wp.array(dtype=wp.float64)
        integers: Any = wp.array(dtype=wp.int64)
        whole: Any = wp.int64

        def one_sample(
            given: floats,
            layout: integers,
            tables: floats,
            library: integers,
            scratch: floats,
            found: floats,
            count: whole,
            j: whole,
        ) -> None: ...

        def every_sample(
            given: floats,
            layout: integers,
            tables: floats,
            library: integers,
            scratch: floats,
            found: floats,
            count: whole,
        ) -> None:
            native(given, layout, tables, library, scratch, found, count, wp.int64(wp.tid()))

        with _compiling:
            native = wp.func_native(text)(one_sample)
            options: dict[str, Any] = {"enable_backward": False, "fuse_fp": False, "fast_math": False}
            options |= {"optimization_level": _CPU_OPTIMISATION} if kind == "cpu" else {}
            self.kernel = wp.kernel(every_sample, module="unique", module_options=options)

    def load(self, device: Any) -> None:
        with _compiling:
            self.wp.load_module(self.kernel.module, device=device, block_dim=_BLOCK)

    def cubins(self, architectures: list[int], folder: Path) -> list[Path]:
        """Machine code for GPUs, such as 80 for an A100. This needs none."""
        with _compiling:
            compile_for = functools.partial(self.wp.compile_aot_module, module_dir=folder, use_ptx=False)
            return list(compile_for(self.kernel.module, arch=architectures))

    def launch(
        self, device: Any, arrays: list[np.ndarray], scratch: int, rows: int, count: int
    ) -> np.ndarray:
        """`arrays` are the kernel's first four. Returns `found` once the device has finished."""
        wp = self.wp
        given = [wp.from_numpy(x, dtype=wp.dtype_from_numpy(x.dtype), device=device) for x in arrays]
        written = [wp.empty(size * count, dtype=wp.float64, device=device) for size in (scratch, rows)]
        wp.launch(self.kernel, count, [*given, *written, count], device=device, block_dim=_BLOCK)
        return np.array(written[1].numpy()).reshape(rows, count)
