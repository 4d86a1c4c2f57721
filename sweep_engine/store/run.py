"""A run as it lies on disk: which chunks are whole, and the tables in them."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.status import NAMES
from sweep_engine.store.folder import Folder, Location, open_folder
from sweep_engine.store.parts import Receipt, part_name, verify
from sweep_engine.store.record import NAME, Record, read_record, stored_study
from sweep_engine.study.study import Study

if TYPE_CHECKING:
    import pandas as pd

    from sweep_engine.analysis.tables import Analysis

_READERS = 4


class Survey(NamedTuple):
    whole: dict[int, Receipt]
    damaged: list[int]


def part_tables(record: Record) -> tuple[str, ...]:
    return ("samples", "trajectories") if record["study"]["solve"].get("save") else ("samples",)


def landed(folder: Folder, record: Record) -> int:
    """How many chunks have a part, whole or not. Nothing is read."""
    present = {f"samples/{name}" for name in folder.names("samples")}
    return sum(part_name("samples", chunk) in present for chunk in range(record["chunks"]["count"]))


def receipt_of(folder: Folder, record: Record, chunk: int) -> Receipt | None:
    """Reads every byte of a chunk. A part of another run, or under another number, counts as damaged."""
    for table in part_tables(record):
        receipt = verify(folder.read(part_name(table, chunk)) or b"")
        if not receipt or (receipt.run, receipt.chunk) != (record["id"], chunk):
            return None
    return receipt


def survey(folder: Folder, record: Record, chunks: Iterable[int]) -> Survey:
    present = {f"samples/{name}" for name in folder.names("samples")}
    chunks = [chunk for chunk in chunks if part_name("samples", chunk) in present]
    with ThreadPoolExecutor(_READERS) as pool:
        found = dict(zip(chunks, pool.map(partial(receipt_of, folder, record), chunks)))
    return Survey({k: x for k, x in found.items() if x}, [k for k, x in found.items() if not x])


def spans(numbers: Sequence[int], *, most: int = 12) -> str:
    """0-3, 7, 9-10."""
    groups = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    shown = [f"{x[0]}-{x[-1]}" if len(x) > 1 else f"{x[0]}" for x in groups[:most] if len(x)]
    return ", ".join(shown) + (f" and {sum(map(len, groups[most:])):,} more" if len(groups) > most else "")


class Run:
    """A stored run, from `run` or `open_run`. Its parts are checked once, when first needed."""

    def __init__(
        self, folder: Folder, record: Record, study: Study | None = None, known: Mapping[int, Receipt] = {}
    ) -> None:
        self._folder = folder
        self._record = record
        self._study = study
        self._known = known
        self.folder: Path | str = folder.location
        self.size: int = record["samples"]
        self.inputs: tuple[str, ...] = tuple(record["inputs"])
        self.outputs: tuple[str, ...] = tuple(record["study"]["outputs"])
        self.versions: dict[str, str] = dict(record["versions"])
        self.chunks: int = record["chunks"]["count"]
        step = record["step"] or {}
        self.step: float | None = step.get("step")
        self.step_errors: dict[str, float | None] = step.get("errors", {})

    @cached_property
    def study(self) -> Study:
        with located(f"{self._folder.shown}/{NAME}"):
            return self._study or stored_study(self._record)

    @cached_property
    def _survey(self) -> Survey:
        rest = survey(self._folder, self._record, (k for k in range(self.chunks) if k not in self._known))
        return Survey({**self._known, **rest.whole}, rest.damaged)

    @property
    def missing(self) -> list[int]:
        """The chunks that are still to do, the damaged ones among them."""
        return [chunk for chunk in range(self.chunks) if chunk not in self._survey.whole]

    @property
    def damaged(self) -> list[int]:
        return list(self._survey.damaged)

    @property
    def complete(self) -> bool:
        return len(self._survey.whole) == self.chunks

    @property
    def status(self) -> dict[str, int]:
        """How many of the finished samples have each status."""
        counts: Counter[str] = Counter()
        for receipt in self._survey.whole.values():
            counts.update(receipt.status)
        return {name: counts[name] for name in dict.fromkeys([*NAMES, *counts]) if counts[name]}

    def _said(self, field: str, planned: str, joint: str) -> str:
        said = {getattr(receipt, field) for receipt in self._survey.whole.values()}
        return joint.join(sorted(said)) or planned

    @property
    def backend(self) -> str:
        """lanes, xla, or lanes+xla where the chunks differ."""
        return self._said("backend", self._record["backend"], "+")

    @property
    def backend_reason(self) -> str:
        return self._said("reason", self._record["backend_reason"], "; ")

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of the design and the solve. The analysis has notes of its own."""
        notes = list(self._record["notes"])
        if warning := (self._record["step"] or {}).get("warning"):
            notes.append(warning[0].upper() + warning[1:])
        if " and " in (versions := self._said("version", "", " and ")):
            notes.append(f"The chunks were computed by different versions of sweep-engine: {versions}.")
        return tuple(notes)

    def require_complete(self) -> None:
        if not self.complete:
            damage = f" (damaged: {spans(self.damaged)})" if self.damaged else ""
            raise SweepError(
                f"{self._folder.shown} is incomplete: {sum(self.status.values()):,} of {self.size:,} "
                f"samples are done. Missing chunks: {spans(self.missing)}{damage}. "
                "Run the study again to finish it."
            )

    def _parts(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        self.require_complete()
        for chunk in range(self.chunks):
            with pq.ParquetFile(self._folder.source(part_name(table, chunk))) as part:
                # By position, because a reader takes a dot in a name for a nested field.
                places = columns and [part.schema_arrow.names.index(name) for name in columns]
                yield part.reader.read_all(column_indices=places, use_threads=False)

    @property
    def samples(self) -> pd.DataFrame:
        """A row a sample: its number, inputs, outputs and status. An incomplete run is refused."""
        return pa.concat_tables(self._parts("samples")).to_pandas()

    @property
    def trajectories(self) -> pd.DataFrame:
        """A row for each sample and saved time."""
        if "trajectories" not in part_tables(self._record):
            raise SweepError(f"{self._folder.shown} has no trajectories. Set `save` under [solve].")
        return pa.concat_tables(self._parts("trajectories")).to_pandas()

    def column(self, name: str) -> np.ndarray:
        """One input or output, with NaN where it has no value. Nothing else is read."""
        if name not in (known := (*self.inputs, *self.outputs)):
            raise SweepError(f"the run has no input or output '{name}'.{did_you_mean(name, known)}")
        out = np.empty(self.size)
        size = self._record["chunks"]["size"]
        for chunk, part in enumerate(self._parts("samples", [name])):
            out[chunk * size : (chunk + 1) * size] = part.column(0).to_numpy()
        return out

    @cached_property
    def analysis(self) -> Analysis:
        """The stored analysis, or else a new one."""
        from sweep_engine.store.stored_analysis import analysis_of

        return analysis_of(self)

    def _facts(self) -> dict[str, Any]:
        return {
            "folder": self._folder.shown,
            "model": self._record["model"]["name"],
            "samples": f"{sum(self.status.values()):,} of {self.size:,}",
            "status": ", ".join(f"{name} {count:,}" for name, count in self.status.items()),
            "inputs": ", ".join(self.inputs),
            "outputs": ", ".join(self.outputs),
            "backend": self.backend,
        }

    def __repr__(self) -> str:
        return "<Run {folder}: {model}, {samples} samples; outputs {outputs}>".format(**self._facts())

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{key}</th><td>{html.escape(x)}</td></tr>" for key, x in self._facts().items())
        return f"<table>{''.join(rows)}</table>"


def open_run(folder: Location | Run) -> Run:
    """A run from its folder or fsspec URL. This never imports a Python model."""
    if isinstance(folder, Run):
        return folder
    place = open_folder(folder)
    if (record := read_record(place)) is None:
        raise SweepError(f"{place.shown} is not the folder of a run: it has no {NAME}.")
    return Run(place, record)
