"""What holds while a kernel is compiled: a long wait is logged, and the garbage collector rests."""

import gc
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LONG_WAIT = 1.0  # seconds

_log = logging.getLogger(__name__)
_lock = threading.Lock()
# One entry for each compilation under way. The first holds the program's own choice, and is taken last.
_was_collecting: list[bool] = []


@contextmanager
def while_compiling() -> Iterator[None]:
    """Tracing makes many objects and little garbage, so collecting only costs time."""
    timer = threading.Timer(LONG_WAIT, _log.info, ["compiling"])
    timer.daemon = True
    timer.start()
    with _lock:
        _was_collecting.append(gc.isenabled())
        gc.disable()
    try:
        yield
    finally:
        with _lock:
            if _was_collecting.pop():
                gc.enable()
        timer.cancel()
