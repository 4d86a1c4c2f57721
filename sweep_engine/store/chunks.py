"""The chunks of a run: which are whole, and the tables in them.

A chunk is a range of samples. It is stored as one part, a Parquet file, for each of the run's tables.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sweep_engine.errors import SweepError
from sweep_engine.evaluation.findings import Findings
from sweep_engine.files import is_draft
from sweep_engine.status import NAMES
from sweep_engine.store.folder import Folder
from sweep_engine.store.parts import Receipt, part_name, verify
from sweep_engine.store.record import Record, output_names

_READERS = 4


class Survey(NamedTuple):
    whole: dict[int, Receipt]
    damaged: list[int]


def part_tables(record: Record) -> tuple[str, ...]:
    return ("samples", "trajectories") if record["study"]["solve"].get("save") else ("samples",)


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
    return Survey(
        whole={chunk: receipt for chunk, receipt in found.items() if receipt},
        damaged=[chunk for chunk, receipt in found.items() if not receipt],
    )


def spans(numbers: Sequence[int], *, most: int = 12) -> str:
    """0-3, 7, 9-10."""
    groups = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    shown = [f"{x[0]}-{x[-1]}" if len(x) > 1 else f"{x[0]}" for x in groups[:most] if len(x)]
    text = ", ".join(shown)
    if len(groups) > most:
        text += f" and {sum(map(len, groups[most:])):,} more"
    return text


def of_first_release(receipts: Iterable[Receipt]) -> list[str]:
    """A caution if it computed any of these chunks. They are kept as they are."""
    if all(receipt.version != "0.1.0" for receipt in receipts):
        return []
    return [
        "Samples of this run were computed by sweep-engine 0.1.0, which gave some wrong values the status "
        "ok, and misread some pasted numbers. Compare the inputs in the report with your source, and check "
        "the values with `sweep verify`; or run the study again in a new folder."
    ]


def cautions(record: Record, findings: Findings, samples: int) -> list[str]:
    """Sentences on the accuracy of that many samples. A warning that the record holds is not repeated."""
    notes = findings.notes(samples)
    step = record["step"]
    if step and not step.get("warning"):
        notes += filter(None, [findings.step_warning(step["step"], record["study"]["solve"]["rtol"])])
    return notes


class Chunks:
    """All the chunks of the run in a folder. They are checked once, when first needed.

    `known` holds the receipts of chunks that were just checked or written, which are not read again.
    """

    def __init__(self, folder: Folder, record: Record, known: Mapping[int, Receipt] = {}) -> None:
        self.folder = folder
        self.record = record
        self.count: int = record["chunks"]["count"]
        self._known = known

    @cached_property
    def survey(self) -> Survey:
        rest = survey(self.folder, self.record, (k for k in range(self.count) if k not in self._known))
        return Survey(whole={**self._known, **rest.whole}, damaged=rest.damaged)

    @property
    def missing(self) -> list[int]:
        return [chunk for chunk in range(self.count) if chunk not in self.survey.whole]

    @property
    def complete(self) -> bool:
        return len(self.survey.whole) == self.count

    @property
    def status(self) -> dict[str, int]:
        counts = sum((Counter(x.status) for x in self.survey.whole.values()), Counter[str]())
        return {name: counts[name] for name in dict.fromkeys([*NAMES, *counts]) if counts[name]}

    @cached_property
    def findings(self) -> Findings:
        """Of the finished chunks, and of the first estimate for a given step."""
        planned = {"errors": (self.record["step"] or {}).get("errors", {})}
        columns = output_names(self.record)
        tables = [planned, *(receipt.findings for receipt in self.survey.whole.values())]
        return Findings.total(Findings.from_table(table, columns) for table in tables)

    def landed(self) -> int:
        """How many chunks have a part, whole or not. Nothing is read."""
        present = {f"samples/{name}" for name in self.folder.names("samples")}
        return sum(part_name("samples", chunk) in present for chunk in range(self.count))

    def require_complete(self) -> None:
        if self.complete:
            return
        missing = spans(self.missing)
        if self.survey.damaged:
            missing += f" (damaged: {spans(self.survey.damaged)})"
        raise SweepError(
            f"{self.folder.shown} is incomplete: {sum(self.status.values()):,} of {self.record['samples']:,} "
            f"samples are done. Missing chunks: {missing}. Run the study again to finish it."
        )

    def parts(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Each chunk's part of a table, in order. An incomplete run is refused."""
        self.require_complete()
        places = None
        for chunk in range(self.count):
            with self.folder.source(part_name(table, chunk)) as source, pq.ParquetFile(source) as part:
                # By position, because a reader takes a dot in a name for a nested field.
                places = places or columns and [part.schema_arrow.names.index(name) for name in columns]
                yield part.reader.read_all(column_indices=places, use_threads=False)

    def column(self, name: str) -> np.ndarray:
        """One column of numbers of the samples, with NaN where it has no value."""
        out = np.empty(self.record["samples"])
        size = self.record["chunks"]["size"]
        for chunk, part in enumerate(self.parts("samples", [name])):
            out[chunk * size : (chunk + 1) * size] = part.column(0).to_numpy()
        return out

    def remove_drafts(self) -> None:
        """Clears away what killed processes left half written."""
        for table in part_tables(self.record):
            for name in filter(is_draft, self.folder.names(table)):
                self.folder.remove(f"{table}/{name}")
