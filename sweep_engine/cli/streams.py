"""Standard output and error that never stop the work, so that `sweep ... | head -1` still saves."""

import io
import sys
from typing import Any


class _Forgiving(io.FileIO):
    """After a failure it drops all text, and keeps the cause for the exit status."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def outlive_the_readers() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        buffer = getattr(stream, "buffer", None)
        if type(getattr(buffer, "raw", buffer)) is io.FileIO:  # not a Windows console, nor a closed stream
            forgiving = io.BufferedWriter(_Forgiving(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(forgiving, stream.encoding, line_buffering=True))


def escape_unknown_letters() -> None:
    """A terminal that lacks β still gets its answer."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def output_failure() -> OSError | None:
    """Why some of the answer was dropped, if it was."""
    raw = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    if not isinstance(raw, _Forgiving):
        return None
    sys.stdout.flush()
    return raw.failure
