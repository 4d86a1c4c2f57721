"""The analysis that is stored with a run: a Parquet file a table, and tables.json, which lists them."""

import json
import warnings

import pyarrow as pa
import pyarrow.parquet as pq

from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.runs.analysis import Analysis, analyze
from sweep_engine.runs.store import Run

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
    analysis, folder = run.analysis, run._folder
    earlier = _index(run)
    if earlier and earlier.get("options") != run._record["study"]["analysis"]:
        # A kill part of the way through must not leave the old index over a mix of old and new tables.
        folder.write(_INDEX, json.dumps({**earlier, "options": None}).encode())
    for name in set(earlier.get("tables", ())) - set(analysis.tables):
        folder.remove(f"{name}.parquet")
    for name, table in analysis.tables.items():
        sink = pa.BufferOutputStream()
        pq.write_table(pa.Table.from_pandas(table, preserve_index=False), sink, write_page_checksum=True)
        folder.write(f"{name}.parquet", sink.getvalue().to_pybytes())
    index = {
        "run": run._record["id"],
        "options": run._record["study"]["analysis"],
        "tables": list(analysis.tables),
        "notes": analysis.notes,
    }
    folder.write(_INDEX, (json.dumps(index, indent=2) + "\n").encode())
