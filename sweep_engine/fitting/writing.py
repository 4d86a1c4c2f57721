"""A fit's folder. Each file lands by rename, and fit.json lists those that are ours."""

import dataclasses
from pathlib import Path

from sweep_engine.errors import SweepError
from sweep_engine.figures.formats import check_format
from sweep_engine.fitting.result import Fit
from sweep_engine.fitting.setup import Unknowns
from sweep_engine.model.show import to_toml
from sweep_engine.store import record
from sweep_engine.store.folder import Location, open_folder
from sweep_engine.store.manifest import command_manifest, own_files, replace_files
from sweep_engine.store.strict_json import strict
from sweep_engine.study.study import Study

_INDEX = "fit.json"
_COMMAND = "sweep fit"
_MODEL = "fitted.toml"
_FORMAT = 1


def check_folder(out: Location, figure_format: str) -> None:
    """Refuses before the search what `write_fit` would refuse after it, so that no work is lost."""
    check_format(figure_format)
    folder = open_folder(out)
    if record.NAME in folder.names():
        raise SweepError(f"{folder.shown} holds a run, and is left as it is. Use another folder.")
    names = [_INDEX, _MODEL, "report.html", *(f"{name}.parquet" for name in Fit.TABLES)]
    own_files(folder, command_manifest(folder, index=_INDEX, command=_COMMAND), names)


def write_fit(result: Fit, study: Study, unknowns: Unknowns, out: Location, figure_format: str | None) -> Fit:
    """Without a figure format there is no report."""
    folder = open_folder(out)
    files = {f"{name}.parquet": table.to_parquet(index=False) for name, table in result.tables.items()}
    if not result.model.function:
        files[_MODEL] = (to_toml(result.model) + "\n").encode(errors="replace")
    if figure_format:
        from sweep_engine.fitting.report import report_files

        files |= report_files(result, study, unknowns, figure_format)
    asked = {
        "vary": {name: axis.prior.to_table() for name, axis in unknowns.space.axes.items()},
        "solve": study.solve.model_dump(mode="json"),
        "data": study.data,
        "observe": study.observe,
        "outputs": study.outputs,
        "scenarios": study.scenarios,
    }
    about = strict(result.summary())
    replace_files(
        folder,
        files,
        index=_INDEX,
        command=_COMMAND,
        format=_FORMAT,
        **about,
        study=asked,
        versions=record.versions(),
    )
    is_local = "://" not in str(folder.location)
    return dataclasses.replace(result, folder=Path(folder.shown) if is_local else folder.shown)
