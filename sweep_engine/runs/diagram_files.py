"""A bifurcation diagram, an orbit diagram or a regime map as a folder of Parquet tables and a figure."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep_engine.errors import SweepError
from sweep_engine.model import Model
from sweep_engine.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _earlier_files(record: Path, command: str) -> set[str]:
    """Only plain names that are in the folder count, whatever the record lists."""
    try:
        content = json.loads(record.read_text(encoding="utf-8"))
        listed = content["files"] if content["written_by"] == f"sweep {command}" else ()
        return {path.name for path in record.parent.iterdir() if path.name in listed}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write_diagram(
    folder: Path,
    command: str,
    model: Model,
    about: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    figure: tuple[str, Axes | Figure],
) -> None:
    """Replaces what the same command wrote there before, and refuses to replace anything else.

    `COMMAND.json` records the files, the model's equations and values, and `about`.
    """
    from sweep_engine.report import style

    if folder.exists() and not folder.is_dir():
        raise SweepError(f"{folder} is a file. Give --out a folder.")
    record = folder / f"{command}.json"
    names, earlier = (
        [record.name, figure[0], *(f"{x}.parquet" for x in tables)],
        _earlier_files(record, command),
    )
    for path in (folder / name for name in names if name not in earlier):
        if path.exists() or path.is_symlink():
            raise SweepError(f"{path} exists and was not written by sweep {command}. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in earlier:
        (folder / name).unlink()
    content = {"written_by": f"sweep {command}", "version": __version__, "files": names, **about}
    content["model"] = {"name": model.name, "equations": model.equations, "values": model.values}
    record.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    style.save(figure[1], folder / figure[0])
