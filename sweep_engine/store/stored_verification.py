"""verification.json: the last result of `sweep verify`, tied to the run by its id.

The report has a line on it, which can be renewed without drawing the figures again.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from markupsafe import escape

from sweep_engine.store.chunks import Chunks, spans
from sweep_engine.store.manifest import replace_files

PAGE = "report.html"
_LINE = re.compile(rb'(?<=<dd id="verification">)[^<]*')
_NAME = "verification.json"
_COMMAND = "sweep verify"


class StoredVerification(NamedTuple):
    summary: str
    disagreeing: list[int]  # samples


def read_verification(chunks: Chunks) -> StoredVerification | None:
    """None if there is none, or if it is damaged or another run's."""
    try:
        stored = json.loads(chunks.folder.read(_NAME) or "")
        if (stored["written_by"], stored["run"]) != (_COMMAND, chunks.record["id"]):
            return None
        samples = dict.fromkeys(int(row["sample"]) for row in stored["disagreements"])
        return StoredVerification(summary=str(stored["summary"]), disagreeing=list(samples))
    except (OSError, ValueError, KeyError, TypeError):
        return None


def store_verification(chunks: Chunks, result: Mapping[str, Any]) -> None:
    """Replaces an earlier result, and refuses to replace any other file."""
    replace_files(chunks.folder, {}, index=_NAME, command=_COMMAND, run=chunks.record["id"], **result)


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
