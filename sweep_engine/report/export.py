"""An analysis as a folder of CSV tables and figures, written without harm to the files of anyone else."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep_engine.analysis.tables import Analysis
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import replace_files
from sweep_engine.tables import to_csv

if TYPE_CHECKING:
    import pandas as pd


def csv_bytes(table: "pd.DataFrame") -> bytes:
    return to_csv(table).encode("utf-8-sig")  # Excel needs the mark to see UTF-8


def write_analysis(source: Any, analysis: Analysis, folder: Path, *, figure_format: str = "png") -> None:
    """Replaces the files of an earlier analysis there, and refuses to replace any other."""
    from sweep_engine.figures import style
    from sweep_engine.report.figures import analysis_figures

    kind = style.check_format(figure_format)
    files = {f"{name}.csv": csv_bytes(table) for name, table in analysis.tables.items()}
    files |= {f"{name}.{kind}": style.render(x, kind) for name, _, x in analysis_figures(source, analysis)}
    replace_files(Folder(folder), files, index="analysis.json", command="sweep analyze", notes=analysis.notes)
