"""`analyze`, and the opening of whatever it is given: a run, a run's folder, a table file or a DataFrame.

The modules that read a run are imported only once there is one, so that a table needs no model or solver.
"""

import os
from contextlib import nullcontext
from typing import Any

import pandas as pd

from sweep_engine.analysis.source import Names, Source, of_table
from sweep_engine.analysis.tables import Analysis, analyze_source
from sweep_engine.errors import SweepError, located
from sweep_engine.files import system_path
from sweep_engine.tables import read_table


def analyze(source: Any, *, outputs: Names = None, inputs: Names = None, **options: Any) -> Analysis:
    """Sensitivity and uncertainty analysis of a `Run`, a run's folder, a table file or a DataFrame.

    A run gets the analysis of its design, and a table gets PRCC. A table needs `outputs`; its `inputs` are
    by default all other columns of numbers. `options` are the keys of `[analysis]`, and override the run's.
    """
    return analyze_source(open_source(source, outputs=outputs, inputs=inputs), **options)


def loaded(source: Any, *, sheet: str | None = None, decimal: str | None = None) -> Any:
    """A `Run` or a DataFrame. A run may be named by its folder, its run.json or its samples."""
    if isinstance(source, pd.DataFrame) or hasattr(source, "require_complete"):
        return source
    if not isinstance(source, str | os.PathLike):
        raise SweepError(
            f"expected a run, its folder, a table file or a DataFrame, found {repr(source)[:60]}."
        )
    path = system_path(source)
    inside = path.name in ("run.json", "samples") and (path.parent / "run.json").is_file()
    if inside or "://" in os.fspath(source) or (path / "run.json").is_file():
        from sweep_engine.store.run import open_run

        return open_run(path.parent if inside else source)
    return read_table(path, sheet=sheet, decimal=decimal)


def open_source(source: Any, *, outputs: Names = None, inputs: Names = None) -> Source:
    data = loaded(source)
    if isinstance(data, pd.DataFrame):
        with nullcontext() if data is source else located(source):
            return of_table(data, outputs, inputs)
    from sweep_engine.store.run import chunks_of
    from sweep_engine.store.run_source import of_run

    data.require_complete()
    return of_run(chunks_of(data), data.study, outputs, inputs)
