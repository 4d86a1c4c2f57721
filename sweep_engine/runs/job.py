"""Computes one chunk and lands it. A chunk depends on the study and its own number alone."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sweep_engine.backends import Backend
from sweep_engine.backends.batch import Batch
from sweep_engine.evaluation.columns import floats
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import NAMES
from sweep_engine.store.chunks import receipt_of
from sweep_engine.store.folder import Folder
from sweep_engine.store.parts import Receipt, encode, part_name
from sweep_engine.store.record import Record
from sweep_engine.study.study import Plan, Study
from sweep_engine.version import __version__


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    study: Study
    plan: Plan
    record: Record
    folder: Folder
    backend: Backend

    @property
    def options(self) -> SolveOptions:
        """A run keeps the step and the method that it began with. Format 1 has no Taylor method."""
        options = self.study.solve.without_taylor() if self.record["format"] == 1 else self.study.solve
        step = self.record["step"]
        return options.model_copy(update={"step": step["step"]}) if step else options

    def rows(self, chunk: int) -> range:
        size = self.record["chunks"]["size"]
        return range(chunk * size, min((chunk + 1) * size, self.record["samples"]))

    def complete(self, chunk: int) -> Receipt:
        """Another process, or a worker that died before it could say so, may have landed the chunk by now."""
        return receipt_of(self.folder, self.record, chunk) or self.compute(chunk)

    def compute(self, chunk: int) -> Receipt:
        design, outputs, in_scenarios = self.plan
        rows = self.rows(chunk)
        inputs = design.columns(rows.start, rows.stop)
        numbers = np.arange(rows.start, rows.stop, dtype=np.int64)
        batch = Batch(values={**outputs.model.values, **inputs}, count=len(rows), backend=self.backend)
        results = in_scenarios.compute(batch, self.options)
        receipt = Receipt(
            run=self.record["id"],
            chunk=chunk,
            status={NAMES[k]: int(n) for k, n in enumerate(np.bincount(results.status)) if n},
            backend=self.backend.used,
            reason=self.backend.reason,
            version=__version__,
            findings=results.findings.to_table(),
        )
        # Trajectories land first: a chunk counts as done when its samples are there.
        if results.paths:
            times = self.options.saved_times
            paths = {name: floats(x.T.ravel()) for name, x in results.paths.items()}
            table = pa.table(
                {"sample": np.repeat(numbers, len(times)), "t": np.tile(times, len(rows)), **paths}
            )
            self.folder.write(part_name("trajectories", chunk), encode(table, receipt))
        values = inputs | results.outputs
        columns = {
            "sample": numbers,
            **{name: floats(x) for name, x in values.items()},
            **results.diagnostics,
        }
        self.folder.write(part_name("samples", chunk), encode(pa.table(columns), receipt))
        return receipt
