"""Replacing our own files in a folder that may also hold someone else's.

A manifest is a JSON file that lists ours. It lists a file before it is written and until it is removed, so
that neither a kill nor a second process at the same work makes our own files look foreign.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from sweep_engine.errors import SweepError
from sweep_engine.store.folder import Folder

# Searched for stale files even if none is written there. An edited manifest reaches no other folder.
_OF_REPORTS = ("figures", "tables")


class Manifest(Protocol):
    """The layout of one kind of manifest."""

    @property
    def name(self) -> str:
        """Of its own file."""

    def claimed(self, files: list[str]) -> list[str]:
        """The names that it must list in order to write these files."""

    def listed(self, folder: Folder) -> set[str]:
        """The files that it lists there now; none if it is absent, damaged or someone else's."""

    def contents(self, files: list[str], *, finished: bool) -> dict[str, Any]:
        """The JSON that lists these files. Until `finished`, some may be absent or out of date."""

    def refusal(self, path: str) -> str:
        """The message for a file that is in the way and is not listed."""


def _ours(folder: Folder, names: list[str], manifest: Manifest) -> set[str]:
    """The listed files that are there. A foreign one under any of these names is refused."""
    places = {name.rpartition("/")[0] for name in (manifest.name, *names)}
    places |= {str(name).rpartition("/")[0] for name in manifest.listed(folder)}.intersection(_OF_REPORTS)
    present = {f"{place}/{name}".lstrip("/") for place in places for name in folder.names(place)}
    earlier = manifest.listed(folder) & present
    if foreign := [name for name in names if name in present - earlier]:
        raise SweepError(manifest.refusal(f"{folder.shown}/{foreign[0]}"))
    return earlier


def list_then_write(folder: Folder, files: Mapping[str, bytes], manifest: Manifest) -> None:
    """Writes the files in place of all that the manifest listed. Any foreign one is refused."""
    names = manifest.claimed(list(files))
    earlier = _ours(folder, names, manifest)
    listings = [manifest.contents(names, finished=finished) for finished in (False, True)]
    meanwhile, final = ((manifest.name, (json.dumps(x, indent=2) + "\n").encode()) for x in listings)
    landing = [meanwhile, *files.items(), *([final] if final != meanwhile else [])]
    folder.write_together(landing, instead_of=sorted(earlier - {manifest.name}))


def discard(folder: Folder, manifest: Manifest) -> None:
    """Removes the files that a manifest lists, and then the manifest."""
    if manifest.listed(folder):
        listed = sorted(_ours(folder, [], manifest) - {manifest.name})
        folder.write_together([], instead_of=[*listed, manifest.name])


@dataclass(frozen=True, kw_only=True)
class _CommandManifest:
    """What one command wrote. It lists itself, so that a user's file of the same name is refused too."""

    name: str
    command: str
    about: Mapping[str, Any]

    def claimed(self, files: list[str]) -> list[str]:
        return [self.name, *files]

    def listed(self, folder: Folder) -> set[str]:
        try:
            record = json.loads(folder.read(self.name) or "")
            return set(record["files"]) if record["written_by"] == self.command else set()
        except (OSError, ValueError, KeyError, TypeError):
            return set()

    def contents(self, files: list[str], *, finished: bool) -> dict[str, Any]:
        return {"written_by": self.command, "files": files, **self.about}

    def refusal(self, path: str) -> str:
        return (
            f"{path} exists and was not written by {self.command}, so it is left as it is. "
            "Move it, or use another folder."
        )


_REPORT = _CommandManifest(name="report.json", command="sweep report", about={})


def replace_files(
    folder: Folder, files: Mapping[str, bytes], *, index: str, command: str, **about: Any
) -> None:
    """Replaces what `command` wrote before. The manifest is the file `index`, which also records `about`."""
    list_then_write(folder, files, _CommandManifest(name=index, command=command, about=about))


def replace_report(folder: Folder, files: Mapping[str, bytes]) -> None:
    list_then_write(folder, files, _REPORT)


def discard_report(folder: Folder) -> None:
    discard(folder, _REPORT)


def check_replaceable(folder: Folder, names: list[str], *, index: str, command: str) -> None:
    """Refuses now what `replace_files` would refuse later."""
    manifest = _CommandManifest(name=index, command=command, about={})
    _ours(folder, manifest.claimed(names), manifest)
