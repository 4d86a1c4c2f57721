"""An analysis as a folder of CSV tables and figures, written without harm to the files of anyone else."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep_engine.analysis.tables import Analysis, analysis_figures
from sweep_engine.errors import SweepError
from sweep_engine.store.folder import Folder
from sweep_engine.tables import to_csv

if TYPE_CHECKING:
    import pandas as pd


def csv_bytes(table: "pd.DataFrame") -> bytes:
    return to_csv(table).encode("utf-8-sig")  # Excel needs the mark to see UTF-8


def _listed(folder: Folder, index: str, command: str) -> set[str]:
    try:
        record = json.loads(folder.read(index) or "")
        return set(record["files"]) if record["written_by"] == command else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def replace_files(
    folder: Folder, files: Mapping[str, bytes], *, index: str, command: str, **about: Any
) -> None:
    """Writes the files and removes those that `command` wrote before. Any other file in the way is refused.

    The file `index` lists a file before it is written and until it is removed, so that neither a kill nor a
    second process at the same work makes our own files look foreign.
    """
    places = {name.rpartition("/")[0] for name in (index, *files)}
    present = {f"{place}/{name}".lstrip("/") for place in places for name in folder.names(place)}
    earlier = _listed(folder, index, command) & present
    names = [index, *files]
    if foreign := [name for name in names if name in present - earlier]:
        raise SweepError(
            f"{folder.shown}/{foreign[0]} exists and was not written by {command}, so it is left as it is. "
            "Move it, or use another folder."
        )

    def declare(listed: list[str]) -> None:
        record = {"written_by": command, "files": listed, **about}
        folder.write(index, (json.dumps(record, indent=2) + "\n").encode())

    stale = sorted(earlier - set(names))
    declare(names + stale)
    for name, content in files.items():
        folder.write(name, content)
    for name in stale:
        folder.remove(name)
    if stale:
        declare(names)


def write_analysis(source: Any, analysis: Analysis, folder: Path, *, figure_format: str = "png") -> None:
    """Replaces the files of an earlier analysis there, and refuses to replace any other."""
    from sweep_engine.figures import style

    kind = style.check_format(figure_format)
    files = {f"{name}.csv": csv_bytes(table) for name, table in analysis.tables.items()}
    files |= {f"{name}.{kind}": style.render(x, kind) for name, _, x in analysis_figures(source, analysis)}
    replace_files(Folder(folder), files, index="analysis.json", command="sweep analyze", notes=analysis.notes)
