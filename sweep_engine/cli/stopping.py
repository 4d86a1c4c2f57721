"""Ctrl-C and SIGTERM end a command at once, whatever it is doing.

Python handles a signal only between two of its own instructions, and one call into a kernel, a compiler or
LAPACK can take minutes. So the command runs in a child, the worker, while this process only waits. At a
signal it closes a pipe. A thread of the worker sees that, clears away unfinished files and exits. If a call
keeps even that thread from running, the worker is killed. Kernels check nothing, and so lose no speed.
"""

import _thread
import os
import signal
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

from sweep_engine.files import stop_writing

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SIGNALLED = 128  # a shell reports a process that a signal killed as this plus the signal's number
_PATIENCE = 0.5  # seconds for the worker to leave by itself
_GLANCE = 0.005  # seconds between two looks at it
_SHOW_CURSOR = b"\x1b[?25h"  # a progress bar hides it

_advice = ""


def advise_on_stop(text: str) -> None:
    """What to tell the user if the command is stopped from now on."""
    global _advice
    _advice = text


def _tell(text: str) -> None:
    with suppress(OSError):
        os.write(2, (_SHOW_CURSOR + b"\n") * os.isatty(2) + text.encode() + b"\n")


def _kill_descendants() -> None:
    """Such as a compiler, SymPy's process, and local Dask workers.

    The resource tracker of multiprocessing is spared: it frees their semaphores, and then ends by itself.
    """
    import psutil

    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "resource_tracker" not in " ".join(process.cmdline()):
                process.kill()


def _leave(number: int) -> NoReturn:
    try:
        stop_writing()  # a second thread that comes here waits for good
        _tell(f"Stopped. {_advice}".strip())
        silence = os.open(os.devnull, os.O_WRONLY)  # other threads would complain of their lost children
        os.dup2(silence, 1)
        os.dup2(silence, 2)
        _kill_descendants()
    finally:
        os._exit(_SIGNALLED + number)


def _leave_soon(number: int, _: Any) -> None:
    """On another thread, since this one may be halfway through renaming a folder's files."""
    _thread.start_new_thread(_leave, (number,))


def _work(pipe: int) -> None:
    """The pipe also closes if the waiting process is killed, so the worker never outlives it."""

    def leave_when_closed() -> None:
        os.read(pipe, 1)
        _leave(signal.SIGINT)

    threading.Thread(target=leave_when_closed, name="stopping", daemon=True).start()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)


def _has_ended(worker: int, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    with suppress(ChildProcessError):
        while not os.waitpid(worker, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                return False
            time.sleep(_GLANCE)
    return True


def _wait(worker: int, pipe: int) -> NoReturn:
    def stop(number: int, _: Any) -> NoReturn:
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
            os.close(pipe)
            if not _has_ended(worker, _PATIENCE):
                _kill_descendants()
                _tell("Stopped.")
        finally:
            os._exit(_SIGNALLED + number)

    for number in _SIGNALS:
        signal.signal(number, stop)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    if status < 0:
        cause = " The system may have run out of memory." if -status == signal.SIGKILL else ""
        _tell(f"Error: the command was ended by signal {-status} ({signal.strsignal(-status)}).{cause}")
    os._exit(status if status >= 0 else _SIGNALLED - status)


def make_stoppable() -> None:
    """Returns in the worker. Where there can be none, as on Windows, a signal waits for the current call."""
    if threading.current_thread() is not threading.main_thread():
        return
    for number in _SIGNALS:
        signal.signal(number, _leave_soon)
    if not hasattr(os, "fork") or threading.active_count() > 1:
        return
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, a child's status is lost
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    reading, writing = os.pipe()
    try:
        worker = os.fork()
    except OSError:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        return
    if worker:
        _wait(worker, writing)
    os.close(writing)
    _work(reading)
