"""The stage of a fit, on stderr: one line that changes in a terminal, and a line a stage in a log."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


def _print_stage(text: str) -> None:
    _log.info(text)
    print(f"{text.capitalize()}.", file=sys.stderr, flush=True)


@contextmanager
def stages(wanted: bool) -> Iterator[Callable[[str], None]]:
    if not wanted:
        yield lambda text: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as line:
            task = line.add_task("", total=None)
            yield lambda text: line.update(task, description=text.capitalize())
    else:
        yield _print_stage
