"""The `sweep` command. Each module here adds thin commands over the Python API."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sweep_engine.cli.common import app, say
from sweep_engine.cli.waiting import showing_compilation
from sweep_engine.errors import SweepError, SweepWarning

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # imports alone make a million, and no garbage
_MAY_NEED_A_GPU = {"gpu", "--device=gpu", "devices", "submit"}  # the jobs of submit get our environment
_BROKEN_PIPE = 141  # the status that a shell reports for a process killed by SIGPIPE


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", style="yellow")


def main(arguments: Sequence[str] | None = None) -> None:
    """A user's mistake is one message and exit status 2."""
    if arguments is None:  # the process is ours
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        if _MAY_NEED_A_GPU.isdisjoint(sys.argv[1:]):
            os.environ.setdefault("JAX_PLATFORMS", "cpu")  # or JAX would start CUDA, and fail if that does
        atexit.register(gc.freeze)  # or the last collection would visit every object of every library
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal that lacks β still gets its answer
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), showing_compilation():
            warnings.simplefilter("always", SweepWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="sweep")
    except SweepError as error:
        say(f"Error: {error}", style="red")
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BROKEN_PIPE)
    except OSError as error:
        say(f"Error: {error.filename or 'the system'}: {error.strerror or error}.", style="red")
        sys.exit(2)
