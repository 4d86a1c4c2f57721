"""Replacing our own files in a folder that may also hold someone else's.

A manifest is a JSON file that lists ours. It lists a file before it is written and until it is removed, so
that neither a kill nor a second process at the same work makes our own files look foreign.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sweep_engine.errors import SweepError
from sweep_engine.store.folder import Folder

# Searched for stale files even if none is written there. An edited manifest reaches no other folder.
_OF_REPORTS = ("figures", "tables")
REPORT = {"index": "report.json", "command": "sweep report"}


class Manifest(NamedTuple):
    name: str
    listed: Callable[[], set[str]]  # reads its files' names; none if it is absent, damaged or someone else's
    refusal: str  # follows the path of a file that is in the way and is not listed


def _places(names: Iterable[str]) -> set[str]:
    return {str(name).rpartition("/")[0] for name in names}


def _present(folder: Folder, places: Iterable[str]) -> set[str]:
    return {f"{place}/{name}".lstrip("/") for place in places for name in folder.names(place)}


def own_files(folder: Folder, manifest: Manifest, names: Sequence[str] = ()) -> list[str]:
    """The listed files that are there, but for the manifest. A foreign one under these names is refused."""
    places = _places([manifest.name, *names])
    present = _present(folder, places)
    listed = manifest.listed()  # read second, so that it lists whatever another process has just written
    if foreign := [name for name in names if name in present - listed]:
        raise SweepError(f"{folder.shown}/{foreign[0]} {manifest.refusal}")
    present |= _present(folder, _places(listed).intersection(_OF_REPORTS) - places)
    return sorted(listed & present - {manifest.name})


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=2) + "\n").encode()


def discard(folder: Folder, manifest: Manifest) -> None:
    """Removes the files that a manifest lists, and then the manifest."""
    if manifest.listed():
        folder.write_together([], instead_of=[*own_files(folder, manifest), manifest.name])


def command_manifest(folder: Folder, *, index: str, command: str) -> Manifest:
    """Of what one command wrote. It lists itself, so that a user's file of the same name is refused too."""

    def listed() -> set[str]:
        try:
            record = json.loads(folder.read(index) or "")
            return set(record["files"]) if record["written_by"] == command else set()
        except (OSError, ValueError, KeyError, TypeError):
            return set()

    refusal = f"exists and was not written by {command}, so it is left as it is."
    return Manifest(name=index, listed=listed, refusal=f"{refusal} Move it, or use another folder.")


def replace_files(
    folder: Folder, files: Mapping[str, bytes], *, index: str, command: str, **about: Any
) -> None:
    """Replaces what `command` wrote before. The manifest is the file `index`, which also records `about`."""
    names = [index, *files]
    earlier = own_files(folder, command_manifest(folder, index=index, command=command), names)
    listing = json_bytes({"written_by": command, "files": names, **about})
    folder.write_together([(index, listing), *files.items()], instead_of=earlier)
