"""The analysis that is stored with a run: a Parquet file a table, and tables.json, which lists them."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sweep_engine.analysis.tables import Analysis
from sweep_engine.store.chunks import Chunks
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import discard, discard_report, list_then_write
from sweep_engine.store.record import Record

_INDEX = "tables.json"


def _read_index(folder: Folder, record: Record) -> dict:
    try:
        index = json.loads(folder.read(_INDEX) or "")
        ours = index["run"] == record["id"] and all(map(str.isidentifier, index["tables"]))
        return index if ours else {}
    except (ValueError, KeyError, TypeError):
        return {}


@dataclass(frozen=True, kw_only=True)
class _AnalysisManifest:
    """It names the options only once all tables are there, so a kill leaves no mix that passes for whole."""

    record: Record
    notes: tuple[str, ...]
    name: str = _INDEX

    def claimed(self, files: list[str]) -> list[str]:
        return files

    def listed(self, folder: Folder) -> set[str]:
        return {f"{table}.parquet" for table in _read_index(folder, self.record).get("tables", ())}

    def contents(self, files: list[str], *, finished: bool) -> dict[str, Any]:
        tables = [name.removesuffix(".parquet") for name in files]
        return {
            "run": self.record["id"],
            "options": self.record["study"]["analysis"] if finished else None,
            "tables": tables if finished else sorted(tables),
            "notes": self.notes,
        }

    def refusal(self, path: str) -> str:
        return (
            f"{path} is not listed in the run's {_INDEX}, so it is left as it is. "
            "Move it, and run the same command again."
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
    list_then_write(chunks.folder, files, _AnalysisManifest(record=chunks.record, notes=analysis.notes))


def discard_analysis(folder: Folder, record: Record) -> None:
    """Removes the tables, and the report that shows them, before the run takes other options of analysis."""
    discard_report(folder)
    discard(folder, _AnalysisManifest(record=record, notes=()))
