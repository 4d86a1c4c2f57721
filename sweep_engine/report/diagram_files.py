"""A bifurcation diagram, an orbit diagram or a regime map as a folder of Parquet tables and a figure."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep_engine.errors import SweepError
from sweep_engine.model import Model
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import replace_files
from sweep_engine.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
    from sweep_engine.figures import style

    if folder.exists() and not folder.is_dir():
        raise SweepError(f"{folder} is a file. Give --out a folder.")
    name, drawing = figure
    files = {f"{key}.parquet": table.to_parquet(index=False) for key, table in tables.items()}
    files[name] = style.render(drawing, name.rpartition(".")[2])
    described = {"name": model.name, "equations": model.equations, "values": model.values}
    record = {"version": __version__, **about, "model": described}
    replace_files(Folder(folder), files, index=f"{command}.json", command=f"sweep {command}", **record)
