"""`Run`: a stored run as its user sees it."""

from __future__ import annotations

import html
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from sweep_engine.errors import SweepError, SweepWarning, did_you_mean, located
from sweep_engine.solvers.batches.choice import is_refined
from sweep_engine.store.chunks import Chunks, cautions, of_first_release, part_tables
from sweep_engine.store.folder import Location, open_folder
from sweep_engine.store.record import NAME, output_names, read_record, stored_study
from sweep_engine.study.study import Study

if TYPE_CHECKING:
    import pandas as pd

    from sweep_engine.analysis.tables import Analysis


class Run:
    """A stored run, from `run` or `open_run`. Its parts are checked once, when first needed."""

    def __init__(self, chunks: Chunks, study: Study | None = None) -> None:
        record = chunks.record
        self._chunks = chunks
        self._study = study
        self.folder: Path | str = chunks.folder.location
        self.size: int = record["samples"]
        self.inputs: tuple[str, ...] = tuple(record["inputs"])
        self.outputs: tuple[str, ...] = tuple(output_names(record))
        self.versions: dict[str, str] = dict(record["versions"])
        self.chunks: int = chunks.count

    @cached_property
    def study(self) -> Study:
        with located(f"{self._chunks.folder.shown}/{NAME}"):
            return self._study or stored_study(self._chunks.record)

    @property
    def step(self) -> float | None:
        """The fixed step. Where each sample chose its own, the mean step of the one that took the most."""
        if given := self._chunks.record["step"]:
            return given.get("step")
        most = self._chunks.findings.most_steps
        if most and is_refined(self.study.model.system, self.study.solve):
            return self.study.solve.t_end / most
        return None

    @property
    def step_errors(self) -> dict[str, float | None]:
        """With a `step`, the largest estimated relative error of each output."""
        return self._chunks.findings.finite_errors if self.step else {}

    @property
    def missing(self) -> list[int]:
        """The chunks that are still to do, the damaged ones among them."""
        return self._chunks.missing

    @property
    def damaged(self) -> list[int]:
        return list(self._chunks.survey.damaged)

    @property
    def complete(self) -> bool:
        return self._chunks.complete

    @property
    def status(self) -> dict[str, int]:
        """How many of the finished samples have each status."""
        return self._chunks.status

    def _said(self, field: str, planned: str, joint: str) -> str:
        said = {getattr(receipt, field) for receipt in self._chunks.survey.whole.values()}
        return joint.join(sorted(said)) or planned

    @property
    def backend(self) -> str:
        """lanes, xla, or lanes+xla where the chunks differ."""
        return self._said("backend", self._chunks.record["backend"], "+")

    @property
    def backend_reason(self) -> str:
        return self._said("reason", self._chunks.record["backend_reason"], "; ")

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of the design and the solve. The analysis has notes of its own."""
        notes = list(self._chunks.record["notes"])
        if warning := (self._chunks.record["step"] or {}).get("warning"):
            notes.append(warning)
        notes += cautions(self._chunks.record, self._chunks.findings, sum(self.status.values()))
        notes = [note.replace("the ", "The ", 1) if note.startswith("the ") else note for note in notes]
        notes += of_first_release(self._chunks.survey.whole.values())
        if " and " in (versions := self._said("version", "", " and ")):
            notes.append(f"The chunks were computed by different versions of sweep-engine: {versions}.")
        return tuple(notes)

    def require_complete(self) -> None:
        self._chunks.require_complete()

    @property
    def samples(self) -> pd.DataFrame:
        """A row a sample: its number, inputs, outputs and status. An incomplete run is refused."""
        return pa.concat_tables(self._chunks.parts("samples")).to_pandas()

    @property
    def trajectories(self) -> pd.DataFrame:
        """A row for each sample and saved time."""
        if "trajectories" not in part_tables(self._chunks.record):
            raise SweepError(f"{self._chunks.folder.shown} has no trajectories. Set `save` under [solve].")
        return pa.concat_tables(self._chunks.parts("trajectories")).to_pandas()

    def column(self, name: str) -> np.ndarray:
        """One input or output, with NaN where it has no value. Nothing else is read."""
        if name not in (known := (*self.inputs, *self.outputs)):
            raise SweepError(f"the run has no input or output '{name}'.{did_you_mean(name, known)}")
        return self._chunks.column(name)

    @cached_property
    def analysis(self) -> Analysis:
        """The stored analysis, or else a new one.

        Where nothing can be analysed, the result has no tables, and a note that says why.
        """
        from sweep_engine.analysis.tables import Analysis, analyze_source
        from sweep_engine.store.run_source import of_run
        from sweep_engine.store.stored_analysis import read_analysis

        self.require_complete()
        if stored := read_analysis(self._chunks):
            return stored
        try:
            return analyze_source(of_run(self._chunks, self.study))
        except SweepError as error:
            warnings.warn(f"no analysis: {error}", SweepWarning, stacklevel=1)
            return Analysis(tables={}, notes=(f"No analysis: {error}",))

    def _facts(self) -> dict[str, Any]:
        return {
            "folder": self._chunks.folder.shown,
            "model": self._chunks.record["model"]["name"],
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
    return Run(Chunks(place, record))


def chunks_of(run: Run) -> Chunks:
    """The folder, record and parts behind a run. Not a method, since those of `Run` are public API."""
    return run._chunks  # noqa: SLF001
