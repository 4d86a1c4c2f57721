"""Shows on stderr what a long wait is for. A short one shows nothing."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

SECONDS = 5.0  # between lines


class _Latest(logging.Handler):
    text = "preparing the equations"

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


class _Compiling(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            print("Note: compiling the model's kernels.", file=sys.stderr, flush=True)
        self.said = True


@contextmanager
def _listening(name: str, handler: logging.Handler) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def showing_compilation() -> AbstractContextManager[None]:
    return _listening("sweep_engine.backends.compiling", _Compiling())


@contextmanager
def showing_stages() -> Iterator[None]:
    """The stages are what a search logs."""
    latest = _Latest()
    finished = threading.Event()
    began = time.monotonic()

    def tell() -> None:
        while not finished.wait(SECONDS):
            print(f"{time.monotonic() - began:.0f} s: {latest.text}.", file=sys.stderr, flush=True)

    threading.Thread(target=tell, daemon=True).start()
    try:
        with _listening("sweep_engine.dynamics", latest):
            yield
    finally:
        finished.set()
