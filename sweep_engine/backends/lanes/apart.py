"""Compiling in a process of its own.

llvmlite lets one thread into LLVM at a time, and nothing interrupts it. Apart, long compilations run side by
side, Ctrl-C ends them, and their memory goes back to the system.
"""

import signal
import subprocess
import sys
from pathlib import Path

from sweep_engine.backends.lanes import machine


def object_code_apart(text: str, target: machine.Target) -> bytes:
    """Where no such process can run, as in an application that embeds Python, this one compiles."""
    if "python" not in Path(sys.executable or "").name.lower():
        return machine.object_code(text, target)
    command = [sys.executable, "-P", machine.__file__, target.triple, target.cpu, target.features]
    try:
        done = subprocess.run(command, input=text.encode(), capture_output=True)
    except OSError:
        return machine.object_code(text, target)
    if done.returncode == -signal.SIGINT:
        raise KeyboardInterrupt
    return done.stdout if done.stdout and not done.returncode else machine.object_code(text, target)
