"""The analysis that is stored with a run: a Parquet file a table, and tables.json, which lists them."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sweep_engine.analysis.tables import Analysis
from sweep_engine.store.chunks import Chunks
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import REPORT, Manifest, command_manifest, discard, json_bytes, own_files
from sweep_engine.store.record import Record

_INDEX = "tables.json"


def _read_index(folder: Folder, record: Record) -> dict:
    try:
        index = json.loads(folder.read(_INDEX) or "")
        ours = index["run"] == record["id"] and all(map(str.isidentifier, index["tables"]))
        return index if ours else {}
    except (ValueError, KeyError, TypeError):
        return {}


def _manifest(folder: Folder, record: Record) -> Manifest:
    return Manifest(
        name=_INDEX,
        listed=lambda: {f"{table}.parquet" for table in _read_index(folder, record).get("tables", ())},
        refusal=(
            f"is not listed in the run's {_INDEX}, so it is left as it is. "
            "Move it, and run the same command again."
        ),
    )


def read_analysis(chunks: Chunks) -> Analysis | None:
    """None unless it is whole, and was made with the options that the run has now."""
    index = _read_index(chunks.folder, chunks.record)
    if index.get("options") != chunks.record["study"]["analysis"]:
        return None
    try:
        tables = {}
        for name in index["tables"]:
            with chunks.folder.source(f"{name}.parquet") as source:
                file = pq.ParquetFile(source, page_checksum_verification=True)
                tables[name] = file.read().to_pandas()
    except (OSError, pa.ArrowException):
        return None
    return Analysis(tables=tables, notes=tuple(index.get("notes", ())))


def _parquet_bytes(table: pd.DataFrame) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pandas(table, preserve_index=False), sink, write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def store_analysis(chunks: Chunks, analysis: Analysis) -> None:
    """Replaces the tables of the run's earlier analysis, and refuses to replace any other file."""
    files = {f"{name}.parquet": _parquet_bytes(table) for name, table in analysis.tables.items()}
    earlier = own_files(chunks.folder, _manifest(chunks.folder, chunks.record), list(files))
    final = {
        "run": chunks.record["id"],
        "options": chunks.record["study"]["analysis"],
        "tables": list(analysis.tables),
        "notes": analysis.notes,
    }
    # The options are named only once all tables are there, so a kill leaves no mix that passes for whole.
    meanwhile = final | {"options": None, "tables": sorted(analysis.tables)}
    landing = [(_INDEX, json_bytes(meanwhile)), *files.items(), (_INDEX, json_bytes(final))]
    chunks.folder.write_together(landing, instead_of=earlier)


def discard_analysis(folder: Folder, record: Record) -> None:
    """Removes the tables, and the report that shows them, before the run takes other options of analysis."""
    discard(folder, command_manifest(folder, **REPORT))
    discard(folder, _manifest(folder, record))
