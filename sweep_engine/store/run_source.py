"""The chunks of a finished run as the source of an analysis."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sweep_engine.analysis.source import Names, Paths, Source, chosen
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.sensitivity.columns import some_rows
from sweep_engine.sensitivity.options import nearest_saved
from sweep_engine.store.chunks import Chunks
from sweep_engine.study.study import Study

_MOST_CACHED = 20_000_000  # numbers; beyond this a column is read again each time
_MOST_TIMES = 201  # enough for a smooth curve
_MOST_PATH_NUMBERS = 10_000_000  # held in memory at once
_LEAST_PATHS = 1000  # samples, whatever the memory: fewer give rough quantiles and PRCC


def of_run(chunks: Chunks, study: Study, outputs: Names = None, inputs: Names = None) -> Source:
    """With all outputs and inputs, unless some are named."""
    size = chunks.record["samples"]
    all_inputs = list(chunks.record["inputs"])
    all_outputs = list(chunks.record["study"]["outputs"])
    outputs = chosen(outputs, all_outputs, "output") or all_outputs
    # Each input is read once, and each output several times.
    fits = size * (len(all_inputs) + len(outputs)) <= _MOST_CACHED
    kept = {*outputs, *all_inputs} if fits else set(outputs[: _MOST_CACHED // size])
    cached = functools.cache(chunks.column)
    return Source(
        column=lambda name: cached(name) if name in kept else chunks.column(name),
        size=size,
        inputs=chosen(inputs, all_inputs, "varied input") or all_inputs,
        outputs=outputs,
        all_inputs=all_inputs,
        all_outputs=all_outputs,
        statuses=functools.partial(_statuses, chunks),
        reproduction_numbers=[name for name in outputs if _is_r0(study, name)],
        first_times=[
            name for name in outputs if parse_output(study.model, study.outputs[name]).op == "first_time"
        ],
        notes=tuple(chunks.findings.notes(size)),
        design=study.design,
        options=study.analysis,
        read_paths=functools.partial(_read_paths, chunks, study) if study.solve.save else None,
    )


def _is_r0(study: Study, output: str) -> bool:
    """The next-generation number in any spelling, or what the model itself calls R0."""
    parsed = parse_output(study.model, study.outputs[output])
    return parsed.op == "R0" or (parsed.op == "name" and parsed.value in ("R0", "R_0"))


def _statuses(chunks: Chunks) -> pd.Series:
    parts = chunks.parts("samples", ["status"])
    return pd.concat((part.to_pandas()["status"] for part in parts), ignore_index=True)


def _kept_times(saved: np.ndarray, times: Sequence[float]) -> np.ndarray:
    """Those that were asked for, or else every so many of the saved ones, and the last."""
    if times:
        return nearest_saved(saved, times)
    stride = math.ceil(len(saved) / _MOST_TIMES)
    return np.union1d(saved[::stride], saved[-1:])


def _read_paths(chunks: Chunks, study: Study, times: Sequence[float], among: np.ndarray | None) -> Paths:
    """For a random part of the samples, if all would not fit."""
    kept = _kept_times(study.solve.saved_times, times)
    names = list(study.model.states)
    among = np.arange(chunks.record["samples"]) if among is None else among
    most = max(_LEAST_PATHS, _MOST_PATH_NUMBERS // (len(kept) * len(names)))
    samples = np.sort(among[some_rows(len(among), most)])
    states = {name: np.full((len(kept), len(samples)), np.nan) for name in names}
    for part in chunks.parts("trajectories"):
        t = part["t"].to_numpy()
        sample = part["sample"].to_numpy()
        i = np.searchsorted(kept, t).clip(max=len(kept) - 1)
        j = np.searchsorted(samples, sample).clip(max=len(samples) - 1)
        wanted = (kept[i] == t) & (samples[j] == sample)
        for name, path in states.items():
            path[i[wanted], j[wanted]] = part[name].to_numpy()[wanted]
    return Paths(times=kept, samples=samples, states=states)
