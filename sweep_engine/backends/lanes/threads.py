"""The threads that run lanes kernels."""

import functools
import os
import threading
from concurrent.futures import ThreadPoolExecutor, wait

_LEAST_STACK = 8 << 20
_MOST_STACK = 255 << 20  # Windows takes no more
_STACK_A_BYTE = 8  # of code: a spilled register has at most 64 bytes, and its store and load at least 8


def stack_for(code: bytes) -> int:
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
