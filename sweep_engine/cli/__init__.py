"""The `sweep` command. Each module here adds thin commands over the Python API.

The commands are imported only once `main` has taken charge of Ctrl-C.
"""

import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sweep_engine.cli import stopping, streams
from sweep_engine.errors import SweepError, SweepWarning

# Each registers its commands as it is imported, so this is their order in the help.
_MODULES = "analyze simulate bifurcate devices equilibria run fit models phase r0 submit verify"
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # imports alone make a million, and no garbage
_MAY_NEED_A_GPU = {"gpu", "--device=gpu", "devices", "submit"}  # the jobs of submit get our environment
_BROKEN_PIPE = 141  # the status that a shell reports for a process killed by SIGPIPE


def _with_commands() -> Any:
    for module in _MODULES.split():
        importlib.import_module(f"{__name__}.{module}")
    return importlib.import_module(f"{__name__}.common").app


def __getattr__(name: str) -> Any:
    if name == "app":
        return _with_commands()
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def _restart_in_utf8() -> None:
    """In the C locale Python may take file names for ASCII, and so have no way to spell an accent."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], {**os.environ, "PYTHONUTF8": "1"})


def _take_over_the_process() -> None:
    _restart_in_utf8()
    stopping.make_stoppable()
    streams.outlive_the_readers()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if _MAY_NEED_A_GPU.isdisjoint(sys.argv[1:]):
        os.environ.setdefault("JAX_PLATFORMS", "cpu")  # or JAX would start CUDA, and fail if that does
    atexit.register(gc.freeze)  # or the last collection would visit every object of every library


def _run_command(arguments: Sequence[str] | None) -> None:
    from sweep_engine.cli.printing import say
    from sweep_engine.cli.waiting import showing_progress

    shown: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {message}", style="yellow")

    with warnings.catch_warnings(), showing_progress():
        warnings.simplefilter("always", SweepWarning)
        warnings.showwarning = show_once
        _with_commands()(arguments, prog_name="sweep")


def _refuse(message: str) -> int:
    from sweep_engine.cli.printing import say

    say(f"Error: {message}", style="red")
    return 2


def main(arguments: Sequence[str] | None = None) -> None:
    """A user's mistake is one message and exit status 2."""
    if arguments is None:
        _take_over_the_process()
    streams.escape_unknown_letters()
    status: int | str | None = 0
    try:
        _run_command(arguments)
    except SystemExit as ended:
        status = ended.code
    except SweepError as error:
        status = _refuse(str(error))
    except OSError as error:
        status = _refuse(f"{error.filename or 'the system'}: {error.strerror or error}.")
    if (lost := streams.output_failure()) and not status:
        is_pipe = isinstance(lost, BrokenPipeError)
        status = _BROKEN_PIPE if is_pipe else _refuse(f"cannot write the standard output ({lost.strerror}).")
    sys.exit(status)
