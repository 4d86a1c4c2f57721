"""Progress on stderr: a bar in a terminal or notebook, and now and then a line in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 30

_log = logging.getLogger(__name__)


@contextmanager
def show_progress(wanted: bool, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the number of samples just finished."""
    if wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Samples", total=total, completed=done)
            yield lambda count: bar.advance(task, count)
        return
    last = time.monotonic()
    prints = wanted and not _log.isEnabledFor(logging.INFO)  # else whoever listens shows the count

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        _log.info("%s of %s samples are done", f"{done:,}", f"{total:,}")
        if prints and time.monotonic() - last > _LOG_SECONDS:
            print(f"{done:,} of {total:,} samples are done.", file=sys.stderr, flush=True)
            last = time.monotonic()

    advance(0)
    yield advance
