"""verification.json: the last result of `sweep verify`, tied to the run by its id."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from sweep_engine.store.chunks import Chunks
from sweep_engine.store.manifest import replace_files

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
