"""Shows on stderr what a long wait is for. A short one shows nothing."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

SECONDS = 1.8  # before the first line, so that with Python's own start no silence lasts two seconds
_GAP = 2  # between later lines, in units of the first wait
_LONG_GAP = 0.1  # likewise, as a share of the time so far, which keeps the log of a long job short

_COMPILER = "sweep_engine.backends.compiling"
_SEARCH = "sweep_engine.dynamics.equilibria"  # a stage of its own command, but a small step of the others

_waits: list[threading.Event] = []  # each is set when its wait is over


class _Stages(logging.Handler):
    """The stages are what the package logs."""

    stage = ""
    step = ""
    has_compiled = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == _COMPILER:
            if not self.has_compiled:
                print("Note: compiling the model's kernels.", file=sys.stderr, flush=True)
            self.has_compiled = True
        elif record.name.startswith(_SEARCH):
            self.step = record.getMessage()
        else:
            self.stage = record.getMessage()

    @property
    def latest(self) -> str:
        return self.stage or self.step or "reading and preparing"


@contextmanager
def _listening(handler: logging.Handler) -> Iterator[None]:
    logger = logging.getLogger("sweep_engine")
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def stage(text: str) -> None:
    """For a command whose work logs no stages of its own."""
    logging.getLogger(__name__).info(text)


def end_wait() -> None:
    """The answer is being printed. Its reader, such as a pager, may take any time."""
    while _waits:
        _waits.pop().set()


@contextmanager
def showing_progress() -> Iterator[None]:
    stages = _Stages()
    over = threading.Event()
    began = time.monotonic()
    stream = sys.stderr

    def tell() -> None:
        gap = SECONDS
        while not over.wait(gap):
            elapsed = time.monotonic() - began
            if sys.stderr is stream:  # else a progress bar has taken it
                stream.write(f"{elapsed:.0f} s: {stages.latest}.\n")
                stream.flush()
            gap = max(_GAP * SECONDS, _LONG_GAP * elapsed)

    _waits.append(over)
    threading.Thread(target=tell, name="progress", daemon=True).start()
    try:
        with _listening(stages):
            yield
    finally:
        end_wait()
