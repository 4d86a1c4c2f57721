"""An analysis as a folder of CSV tables and figures."""

import json
from pathlib import Path
from typing import Any

from sweep_engine.errors import SweepError
from sweep_engine.runs.analysis import Analysis, analysis_figures
from sweep_engine.tables import to_csv

_RECORD = "analysis.json"


def write_analysis(source: Any, analysis: Analysis, folder: Path, *, figure_format: str = "png") -> None:
    """Replaces the files of an earlier analysis there, and refuses to replace any other."""
    from sweep_engine.report import style

    kind = style.check_format(figure_format)
    figures = {f"{name}.{kind}": figure for name, _, figure in analysis_figures(source, analysis)}
    tables = {f"{name}.csv": table for name, table in analysis.tables.items()}
    earlier = _earlier_files(folder)
    for name in [_RECORD, *tables, *figures]:
        if name not in earlier and ((folder / name).exists() or (folder / name).is_symlink()):
            raise SweepError(
                f"{folder / name} exists and was not written by sweep analyze. Choose another --out."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name in earlier:
        (folder / name).unlink()
    record = {"written_by": "sweep analyze", "files": [_RECORD, *tables, *figures], "notes": analysis.notes}
    (folder / _RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    for name, table in tables.items():
        (folder / name).write_text(to_csv(table), encoding="utf-8-sig")  # Excel needs the mark to see UTF-8
    for name, figure in figures.items():
        style.save(figure, folder / name)


def _earlier_files(folder: Path) -> set[str]:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        ours = record["files"] if record["written_by"] == "sweep analyze" else ()
        return {path.name for path in folder.iterdir() if path.name in ours}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
