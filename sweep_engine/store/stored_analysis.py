"""The analysis that is stored with a run: a Parquet file a table, and tables.json, which lists them."""

import json
import warnings

import pyarrow as pa
import pyarrow.parquet as pq

from sweep_engine.analysis.tables import Analysis, analyze
from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.store.run import Run

_INDEX = "tables.json"


def _index(run: Run) -> dict:
    try:
        index = json.loads(run._folder.read(_INDEX) or "")
        ours = index["run"] == run._record["id"] and all(map(str.isidentifier, index["tables"]))
        return index if ours else {}
    except (ValueError, KeyError, TypeError):
        return {}


def _stored(run: Run) -> Analysis | None:
    index = _index(run)
    if index.get("options") != run._record["study"]["analysis"]:
        return None
    try:
        tables = {}
        for name in index["tables"]:
            with pq.ParquetFile(
                run._folder.source(f"{name}.parquet"), page_checksum_verification=True
            ) as file:
                tables[name] = file.read().to_pandas()
    except (OSError, pa.ArrowException):
        return None
    return Analysis(tables=tables, notes=tuple(index.get("notes", ())))


def analysis_of(run: Run) -> Analysis:
    """Where nothing can be analysed, the result has no tables, and a note that says why."""
    run.require_complete()
    if stored := _stored(run):
        return stored
    try:
        return analyze(run)
    except SweepError as error:
        warnings.warn(f"no analysis: {error}", SweepWarning, stacklevel=2)
        return Analysis(tables={}, notes=(f"No analysis: {error}",))


def store_analysis(run: Run) -> None:
    """The index lists a table before it is written, and names the options only once all are there.

    So a kill or a second process leaves neither a mix that passes for whole, nor files that look foreign.
    """
    analysis = run.analysis
    folder = run._folder
    present = folder.names()
    earlier = set(_index(run).get("tables", ()))
    for name in analysis.tables:
        if name not in earlier and f"{name}.parquet" in present:
            raise SweepError(
                f"{folder.shown}/{name}.parquet is not listed in the run's {_INDEX}, so it is left as it is. "
                "Move it, and run the same command again."
            )

    def declare(tables: list[str], options: dict | None) -> None:
        index = {"run": run._record["id"], "options": options, "tables": tables, "notes": analysis.notes}
        folder.write(_INDEX, (json.dumps(index, indent=2) + "\n").encode())

    declare(sorted({*earlier, *analysis.tables}), None)
    for name in earlier - set(analysis.tables):
        folder.remove(f"{name}.parquet")
    for name, table in analysis.tables.items():
        sink = pa.BufferOutputStream()
        pq.write_table(pa.Table.from_pandas(table, preserve_index=False), sink, write_page_checksum=True)
        folder.write(f"{name}.parquet", sink.getvalue().to_pybytes())
    declare(list(analysis.tables), run._record["study"]["analysis"])
