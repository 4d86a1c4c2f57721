"""A run or a user's table, seen alike: named inputs and outputs, fetched one column at a time."""

import functools
import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.expressions.tokens import plain
from sweep_engine.sensitivity.columns import Columns, listed, some_rows
from sweep_engine.sensitivity.options import AnalysisOptions
from sweep_engine.study.design_options import DesignOptions
from sweep_engine.tables import holds_numbers, measurements, numbers_in, read_table, with_named_index

Names = str | Sequence[str] | None

_MOST_CACHED = 20_000_000  # numbers
_MOST_TIMES = 201
_MOST_PATH_NUMBERS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Source:
    column: Columns
    size: int
    inputs: list[str]
    outputs: list[str]
    statuses: Callable[[], pd.Series | None]
    reproduction_numbers: list[str]
    design: DesignOptions | None = None  # None for a table
    options: AnalysisOptions = field(default_factory=AnalysisOptions)
    notes: tuple[str, ...] = ()
    run: Any = None


def chosen(names: Names, known: Sequence[str], role: str) -> list[str]:
    """The known names that are meant, however their accents and blanks were typed."""
    spellings = {" ".join(plain(name).split()): name for name in known} | {name: name for name in known}
    found = []
    for name in map(str, [names] if isinstance(names, str) else [] if names is None else names):
        if (match := spellings.get(name, spellings.get(" ".join(plain(name).split())))) is None:
            raise SweepError(f"there is no {role} '{name}'.{did_you_mean(name, known)}")
        found.append(match)
    return list(dict.fromkeys(found))


def loaded(source: Any, *, sheet: str | None = None, decimal: str | None = None) -> Any:
    """A `Run` or a DataFrame. A run may be named by its folder, its run.json or its samples."""
    if isinstance(source, pd.DataFrame) or hasattr(source, "require_complete"):
        return source
    if not isinstance(source, str | os.PathLike):
        raise SweepError(
            f"expected a run, its folder, a table file or a DataFrame, found {repr(source)[:60]}."
        )
    path = Path(source)
    inside = path.name in ("run.json", "samples") and (path.parent / "run.json").is_file()
    if inside or "://" in os.fspath(source) or (path / "run.json").is_file():
        from sweep_engine.store.run import open_run

        return open_run(path.parent if inside else source)
    return read_table(source, sheet=sheet, decimal=decimal)


def open_source(source: Any, *, outputs: Names = None, inputs: Names = None) -> Source:
    data = loaded(source)
    if not isinstance(data, pd.DataFrame):
        return _of_run(data, outputs, inputs)
    with nullcontext() if data is source else located(source):
        return _of_table(data, outputs, inputs)


def _of_table(frame: pd.DataFrame, outputs: Names, inputs: Names) -> Source:
    frame = with_named_index(frame).rename(columns=str)
    usable = measurements(frame)
    outputs, inputs = (chosen(names, list(frame.columns), "column") for names in (outputs, inputs))
    if both := [name for name in outputs if name in inputs]:
        raise SweepError(f"{listed(both)} cannot be both an input and an output.")
    notes = list(frame.attrs.get("notes", ()))
    if not (outputs and inputs):
        rest = [name for name in usable if name not in outputs + inputs and holds_numbers(frame, name)]
        if not (outputs or inputs):
            raise SweepError(
                "a table does not say which columns are outputs. Name each with --output (in Python, "
                f"outputs=[...]). The columns of numbers are: {listed(rest, 40) or 'none'}."
            )
        rest = [name for name in rest if not np.isnan(numbers_in(frame, name)).all()]
        role = "inputs" if outputs else "outputs"
        if not rest:
            raise SweepError(f"no column of numbers is left for the {role}.")
        notes.append(f"Taken as {role}: {listed(rest, 40)}.")
        if others := [name for name in frame.columns if name not in rest + outputs + inputs]:
            notes.append(f"Not analysed, being text, empty or row numbers: {listed(others)}.")
        inputs = inputs or rest
        outputs = outputs or rest
    columns = {name: numbers_in(frame, name) for name in inputs + outputs}
    has_status = "status" in frame.columns and "status" not in columns
    return Source(
        column=columns.__getitem__,
        size=len(frame),
        inputs=inputs,
        outputs=outputs,
        statuses=lambda: frame["status"] if has_status else None,
        reproduction_numbers=[name for name in outputs if plain(name).upper().replace("_", "") == "R0"],
        notes=tuple(notes),
    )


def _of_run(run: Any, outputs: Names, inputs: Names) -> Source:
    run.require_complete()
    outputs = chosen(outputs, run.outputs, "output") or list(run.outputs)
    fits = run.size * (len(run.inputs) + len(outputs)) <= _MOST_CACHED
    return Source(
        column=functools.cache(run.column) if fits else run.column,
        size=run.size,
        inputs=chosen(inputs, run.inputs, "varied input") or list(run.inputs),
        outputs=outputs,
        statuses=lambda: pd.concat(
            (part.to_pandas()["status"] for part in run._parts("samples", ["status"])), ignore_index=True
        ),
        reproduction_numbers=[
            name for name in outputs if plain(str(run.study.outputs.get(name, ""))).strip() in ("R0", "R0()")
        ],
        design=run.study.design,
        options=run.study.analysis,
        run=run,
    )


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Saved trajectories: for each state, a row for each of `times` and a column for each of `samples`."""

    times: np.ndarray
    samples: np.ndarray
    states: dict[str, np.ndarray]


def read_paths(run: Any, times: Sequence[float], among: np.ndarray | None = None) -> Paths | None:
    """At `times`, or else at up to 201 saved times; for a random part of the samples if all would not fit."""
    if run is None or not run.study.solve.save:
        return None
    saved = run.study.solve.saved_times
    kept = saved[:: -(-len(saved) // _MOST_TIMES)] if not times else _nearest(saved, np.array(times))
    kept = np.union1d(kept, saved[-1:]) if not times else kept
    names = list(run.study.model.states)
    among = np.arange(run.size) if among is None else among
    samples = np.sort(among[some_rows(len(among), max(1000, _MOST_PATH_NUMBERS // (len(kept) * len(names))))])
    states = {name: np.full((len(kept), len(samples)), np.nan) for name in names}
    for batch in run._parts("trajectories"):
        t = batch["t"].to_numpy()
        sample = batch["sample"].to_numpy()
        i = np.searchsorted(kept, t).clip(max=len(kept) - 1)
        j = np.searchsorted(samples, sample).clip(max=len(samples) - 1)
        wanted = (kept[i] == t) & (samples[j] == sample)
        for name, path in states.items():
            path[i[wanted], j[wanted]] = batch[name].to_numpy()[wanted]
    return Paths(times=kept, samples=samples, states=states)


def _nearest(saved: np.ndarray, times: np.ndarray) -> np.ndarray:
    nearest = np.array([saved[np.abs(saved - t).argmin()] for t in times])
    for t, near in zip(times, nearest):
        if abs(t - near) > 1e-9 * np.abs(saved).max():
            raise SweepError(
                f"analysis.times: t = {t:g} was not saved. The nearest saved time is {near:.10g}."
            )
    return np.unique(nearest)
