"""The report's line on whether the run was verified. It can be renewed without drawing the figures again."""

import re

from markupsafe import escape

from sweep_engine.store.chunks import Chunks, spans
from sweep_engine.store.stored_verification import read_verification

PAGE = "report.html"
_LINE = re.compile(rb'(?<=<dd id="verification">)[^<]*')


def verification_line(chunks: Chunks) -> str:
    stored = read_verification(chunks)
    if stored is None:
        return "Not verified. The command sweep verify computes part of a run again by another method."
    if not stored.disagreeing:
        return stored.summary
    return f"{stored.summary} Samples that disagree: {spans(sorted(stored.disagreeing))}."


def refresh_line(chunks: Chunks) -> list[str]:
    """Renews the line in the run's report, if it has one. Returns a note if the user must do that."""
    page = chunks.folder.read(PAGE)
    if page is None:
        return []
    line = escape(verification_line(chunks)).encode(errors="replace")
    page, count = _LINE.subn(lambda _: line, page, count=1)
    if not count:
        return [f"To show this in {PAGE}, run: sweep report {chunks.folder.shown}"]
    chunks.folder.write(PAGE, page)
    return []
