"""What holds while a kernel is compiled: a long wait is logged, and the garbage collector rests."""

import gc
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LONG_WAIT = 1.0  # seconds

_log = logging.getLogger(__name__)


class _Pause:
    """Of the collector, for as long as any thread needs it. A program's own choice to have none stands."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.threads = 0
        self.was_collecting = False

    def __enter__(self) -> None:
        with self.lock:
            if not self.threads:
                self.was_collecting = gc.isenabled()
                gc.disable()
            self.threads += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.threads -= 1
            if not self.threads and self.was_collecting:
                gc.enable()


_pause = _Pause()


@contextmanager
def while_compiling() -> Iterator[None]:
    """Tracing makes many objects and little garbage, so collecting only costs time."""
    timer = threading.Timer(LONG_WAIT, _log.info, ["compiling"])
    timer.daemon = True
    timer.start()
    try:
        with _pause:
            yield
    finally:
        timer.cancel()
