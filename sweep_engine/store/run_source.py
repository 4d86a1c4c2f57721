"""The chunks of a finished run as the source of an analysis."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sweep_engine.analysis.source import Names, Paths, Source, chosen, chosen_outputs
from sweep_engine.evaluation.functions import never_is_last
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.evaluation.names import column_name
from sweep_engine.sensitivity.columns import listed, some_rows
from sweep_engine.sensitivity.options import nearest_saved
from sweep_engine.store.chunks import Chunks
from sweep_engine.study.study import Study
from sweep_engine.study.tracked import incidences, saved_names

_MOST_CACHED = 20_000_000  # numbers; beyond this a column is read again each time
_MOST_TIMES = 201  # enough for a smooth curve
_MOST_PATH_NUMBERS = 10_000_000  # held in memory at once
_SAME_SPAN = 1e-6  # relative: forgives the rounding of evenly spaced times
_LEAST_PATHS = 1000  # samples, whatever the memory: fewer give rough quantiles and PRCC


def of_run(chunks: Chunks, study: Study, outputs: Names = None, inputs: Names = None) -> Source:
    """With all outputs and inputs, unless some are named."""
    size = chunks.record["samples"]
    all_inputs = list(chunks.record["inputs"])
    texts = {name: column.text for name, column in study.columns.items()}
    all_outputs = list(texts)
    scenarios = tuple(study.scenarios or ())
    outputs = chosen_outputs(outputs, all_outputs, scenarios, "output") or all_outputs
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
        reproduction_numbers=[name for name in outputs if _is_r0(study, texts[name])],
        first_times=[name for name in outputs if never_is_last(parse_output(study.model, texts[name]))],
        notes=tuple(chunks.findings.notes(size)),
        design=study.design,
        options=study.analysis,
        read_paths=functools.partial(_read_paths, chunks, study) if study.solve.save else None,
        scenarios=scenarios,
    )


def _is_r0(study: Study, text: str) -> bool:
    """The next-generation number in any spelling, or what the model itself calls R0."""
    parsed = parse_output(study.model, text)
    return parsed.op == "R0" or (parsed.op == "name" and parsed.value in ("R0", "R_0"))


def _statuses(chunks: Chunks, scenario: str) -> pd.Series:
    name = column_name("status", scenario)
    parts = chunks.parts("samples", [name])
    return pd.concat((part.to_pandas()[name] for part in parts), ignore_index=True)


def _kept_times(saved: np.ndarray, times: Sequence[float]) -> np.ndarray:
    """Those that were asked for, or else every so many of the saved ones, and the last."""
    if times:
        return nearest_saved(saved, times)
    stride = math.ceil(len(saved) / _MOST_TIMES)
    return np.union1d(saved[::stride], saved[-1:])


def _in_each_scenario(study: Study, names: Sequence[str]) -> list[str]:
    return [column_name(name, scenario) for name in names for scenario in study.scenarios or [""]]


def _uneven_incidences(study: Study) -> tuple[str, ...]:
    spans = np.diff(np.union1d(0, study.solve.saved_times))
    if not (names := incidences(study)) or not len(spans) or np.ptp(spans) <= _SAME_SPAN * spans.max():
        return ()
    return (
        f"{listed(names)}: each value covers the time since the saved time before, or since 0. These spans "
        f"run from {spans.min():g} to {spans.max():g}, so the values cannot be compared as they stand.",
    )


def _read_paths(chunks: Chunks, study: Study, times: Sequence[float], among: np.ndarray | None) -> Paths:
    """For a random part of the samples, if all would not fit."""
    kept = _kept_times(study.solve.saved_times, times)
    names = _in_each_scenario(study, saved_names(study))
    among = np.arange(chunks.record["samples"]) if among is None else among
    most = max(_LEAST_PATHS, _MOST_PATH_NUMBERS // (len(kept) * len(names)))
    samples = np.sort(among[some_rows(len(among), most)])
    columns = {name: np.full((len(kept), len(samples)), np.nan) for name in names}
    for part in chunks.parts("trajectories"):
        t = part["t"].to_numpy()
        sample = part["sample"].to_numpy()
        i = np.searchsorted(kept, t).clip(max=len(kept) - 1)
        j = np.searchsorted(samples, sample).clip(max=len(samples) - 1)
        wanted = (kept[i] == t) & (samples[j] == sample)
        for name, path in columns.items():
            path[i[wanted], j[wanted]] = part[name].to_numpy()[wanted]
    return Paths(
        times=kept,
        samples=samples,
        columns=columns,
        incidences=_in_each_scenario(study, incidences(study)),
        notes=_uneven_incidences(study),
    )
