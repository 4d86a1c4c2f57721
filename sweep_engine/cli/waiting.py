"""Shows on stderr what a long search is doing. A short one shows nothing."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

SECONDS = 5.0  # between lines


class _Latest(logging.Handler):
    text = "preparing the equations"

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


@contextmanager
def showing_stages() -> Iterator[None]:
    """The stages are what the search logs."""
    logger = logging.getLogger("sweep_engine.dynamics")
    latest = _Latest()
    finished = threading.Event()
    began = time.monotonic()

    def tell() -> None:
        while not finished.wait(SECONDS):
            print(f"{time.monotonic() - began:.0f} s: {latest.text}.", file=sys.stderr, flush=True)

    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(latest)
    threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        logger.removeHandler(latest)
        logger.setLevel(level)
