"""Results as files: a folder of tables and figures for an analysis or a diagram, and a simulation's file.

Matplotlib is imported only where a figure is drawn.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep_engine.errors import SweepError
from sweep_engine.figures.formats import check_format
from sweep_engine.files import write_file
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import replace_files
from sweep_engine.tables import to_csv
from sweep_engine.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sweep_engine.analysis.tables import Analysis
    from sweep_engine.dynamics.continuation.diagram import Diagram
    from sweep_engine.model import Model

_log = logging.getLogger(__name__)

SIMULATION_ENDINGS = (".csv", ".parquet", ".png", ".svg", ".pdf")
_SIMULATED_VALUES = 80  # of the parameter: enough to outline a cycle's range, and each costs a Caputo solve


def csv_bytes(table: pd.DataFrame) -> bytes:
    return to_csv(table).encode("utf-8-sig")  # Excel needs the mark to see UTF-8


def write_analysis(source: Any, analysis: Analysis, folder: Path, *, figure_format: str = "png") -> None:
    """Replaces the files of an earlier analysis there, and refuses to replace any other."""
    from sweep_engine.figures import style
    from sweep_engine.report.figures import analysis_figures

    kind = check_format(figure_format)
    files = {f"{name}.csv": csv_bytes(table) for name, table in analysis.tables.items()}
    files |= {f"{name}.{kind}": style.render(x, kind) for name, _, x in analysis_figures(source, analysis)}
    replace_files(Folder(folder), files, index="analysis.json", command="sweep analyze", notes=analysis.notes)


def diagram_tables(
    diagram: Diagram, *, cycles: bool, t_end: float, step: float | None
) -> dict[str, pd.DataFrame]:
    """The tables of a bifurcation diagram's folder.

    A Caputo model has no periodic orbits to continue, so its `cycles` are simulated, up to `t_end`.
    """
    tables = {"points": diagram.points, "branches": diagram.branches, "ends": diagram.ends}
    if cycles and diagram.fractional:
        from sweep_engine.evaluation.orbits import orbit_diagram

        tables["simulated"] = orbit_diagram(
            diagram.model,
            diagram.parameter,
            diagram.low,
            diagram.high,
            t_end=t_end,
            samples=_SIMULATED_VALUES,
            step=step,
        )
    elif cycles:
        tables["cycles"] = diagram.cycles
    return tables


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
    _log.info("writing the tables and the figure")
    name, drawing = figure
    files = {f"{key}.parquet": table.to_parquet(index=False) for key, table in tables.items()}
    files[name] = style.render(drawing, name.rpartition(".")[2])
    described = {"name": model.name, "equations": model.equations, "values": model.values}
    record = {"version": __version__, **about, "model": described}
    replace_files(Folder(folder), files, index=f"{command}.json", command=f"sweep {command}", **record)


def write_simulation(table: pd.DataFrame, out: Path) -> None:
    """What `simulate` returned, as a table or a figure by the name's ending: one of `SIMULATION_ENDINGS`."""
    if out.suffix.lower() == ".csv":
        write_file(out, to_csv(table).encode())
    elif out.suffix.lower() == ".parquet":
        write_file(out, table.to_parquet(index=False))
    else:
        from sweep_engine.figures import curves, style

        style.save(curves.time_series(table), out)
