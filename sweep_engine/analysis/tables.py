"""The analyses that follow from a design, on a finished run or on any table. Nothing is solved again."""

import dataclasses
import functools
import html
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.analysis.source import Source
from sweep_engine.errors import SweepError
from sweep_engine.evaluation.names import column_name, name_and_scenario
from sweep_engine.options import validate
from sweep_engine.sensitivity import indices, uncertainty
from sweep_engine.sensitivity.columns import Columns, listed
from sweep_engine.sensitivity.diagnostics import noise_notes
from sweep_engine.sensitivity.differences import Comparison, paired_differences
from sweep_engine.sensitivity.never import NO_FAILED_SOLVE, with_never_last
from sweep_engine.sensitivity.options import AnalysisOptions, rows_needed
from sweep_engine.sensitivity.prcc import rank_analysis
from sweep_engine.status import HINTS

SENSITIVITY_TABLES = ("prcc", "sobol", "efast", "morris")
NOT_INDEPENDENT = ("grid", "morris", "efast")  # their rows are no draws, and so give no interval
_NOTEBOOK_ROWS = 60  # of a table, as pandas shows by default
_FAILURE_LEVEL = 0.01  # the chance of blaming any input by mistake, shared among them (Bonferroni)
_MOST_BLAMED = 4  # inputs named in a note; the table has all

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis:
    """Tables by name, and what their reader should know: rows left out, undefined figures, doubts."""

    tables: dict[str, pd.DataFrame]
    notes: tuple[str, ...] = ()

    def _shown(self) -> dict[str, pd.DataFrame]:
        names = (*SENSITIVITY_TABLES, "summary", "differences", "exceedance")
        return {name: self.tables[name] for name in names if name in self.tables}

    def __repr__(self) -> str:
        tables = [f"{name}\n{table!r}" for name, table in self._shown().items()]
        return "\n\n".join([f"<Analysis: {', '.join(self.tables)}>", *tables, *self.notes])

    def _repr_html_(self) -> str:
        tables = [
            f"<h4>{name}</h4>{x.to_html(index=False, max_rows=_NOTEBOOK_ROWS)}"
            for name, x in self._shown().items()
        ]
        notes = (f"All tables: {', '.join(self.tables)}.", *self.notes)
        return "".join([*tables, *(f"<p>{html.escape(note)}</p>" for note in notes)])


def analyze_source(data: Source, /, **options: Any) -> Analysis:
    """`options` are the keys of `[analysis]`, and override the source's own."""
    settings = validate(AnalysisOptions, {**data.options.model_dump(), **options})
    if settings.seed is None:
        settings = settings.model_copy(update={"seed": data.design.seed if data.design else 0})
    data = dataclasses.replace(data, options=settings)
    failures = _failures(data)
    try:
        _log.info("the sensitivity of %d outputs, over %s samples", len(data.outputs), f"{data.size:,}")
        parts = [_sensitivity(data)]
        _log.info("the uncertainty of the outputs")
        parts += [_uncertainty(data), _differences(data), failures, _over_time(data)]
    except _Refusal as refusal:
        raise SweepError(" ".join([str(refusal), *failures.notes])) from None
    return Analysis(
        tables={name: table for part in parts for name, table in part.tables.items()},
        notes=tuple(dict.fromkeys([*data.notes, *(note for part in parts for note in part.notes)])),
    )


class _Refusal(Exception):
    """No output can be analysed. The caller adds the cause."""


def _method(data: Source) -> str:
    return data.design.method if data.design else "table"


def _prcc_is_due(data: Source) -> bool:
    """A grid of one or two inputs is better drawn than summed up."""
    method = _method(data)
    return data.options.prcc and (
        method in ("lhs", "random", "table") or method == "grid" and len(data.inputs) > 2
    )


def _first_times_to_rank(data: Source) -> tuple[dict[str, np.ndarray], list[str]]:
    statuses_in = functools.cache(data.statuses)
    ranked = {}
    notes = []
    for name in data.first_times:
        if (statuses := statuses_in(data.scenario_of(name))) is not None:
            values = data.column(name)
            never = np.isnan(values) & statuses.isin(NO_FAILED_SOLVE).to_numpy()
            ranked[name], said = with_never_last(name, values, never)
            notes += said
    return ranked, notes


def _sensitivity(data: Source) -> Analysis:
    if not data.outputs:
        return Analysis(tables={})
    if _method(data) in SENSITIVITY_TABLES:
        return _indices(data)
    if not _prcc_is_due(data):
        return Analysis(tables={})
    ranked, notes = _first_times_to_rank(data)
    result = rank_analysis(
        lambda name: ranked[name] if name in ranked else data.column(name),
        data.inputs,
        data.outputs,
        data.options,
        convergence=True,
        screened=data.design is not None,
    )
    result.notes[:0] = notes
    if result.refusal:
        if data.design and data.size < rows_needed(len(result.inputs)):
            return Analysis(tables={}, notes=(f"No PRCC: {result.refusal}",))
        raise _Refusal(result.refusal)
    tables = {"prcc": result.table()}
    if others := [name for name in data.all_inputs if name not in data.inputs]:
        result.notes.append(
            f"{listed(others)} varied too but {'is' if len(others) == 1 else 'are'} not partialled out, "
            "so these coefficients differ from those of the whole run."
        )
    if _method(data) == "grid":
        result.notes.append("A grid is not a random sample: read its p-values and intervals as a guide only.")
    elif result.growing:
        tables["convergence"] = result.convergence()
    return Analysis(tables=tables, notes=tuple(result.notes))


def _indices(data: Source) -> Analysis:
    design = data.design
    options = data.options
    assert design is not None
    arguments = (data.column, data.all_inputs, data.outputs, options)
    if design.method == "sobol":
        result = indices.sobol_indices(*arguments, design.second_order)
    elif design.method == "morris":
        result = indices.morris_indices(*arguments, design.levels)
    else:
        result = indices.efast_indices(*arguments, harmonics=design.harmonics, replicates=design.replicates)
    if result.refusal:
        raise _Refusal(result.refusal)
    result.notes += [note for name in data.outputs for note in noise_notes(name, data.column(name))]
    if options.dummy or options.bootstrap or options.correction != "none":
        result.notes.append(f"dummy, correction and bootstrap belong to PRCC; {design.method} ignores them.")
    tables = {
        name: x[x["parameter"].isin(data.inputs)].reset_index(drop=True) for name, x in result.tables.items()
    }
    return Analysis(tables=tables, notes=tuple(result.notes))


def _independent_rows(data: Source) -> np.ndarray | None:
    """Of a Sobol design, A and B: the other rows only mix their values. None stands for all rows."""
    if data.design is None or data.design.method != "sobol":
        return None
    k = len(data.all_inputs)
    width = 2 * k + 2 if data.design.second_order else k + 2
    return np.arange(data.size).reshape(-1, width)[:, [0, -1]].ravel()


def _independent_columns(data: Source) -> Columns:
    rows = _independent_rows(data)
    return data.column if rows is None else lambda name: data.column(name)[rows]


def _uncertainty(data: Source) -> Analysis:
    if not data.outputs:
        return Analysis(tables={})
    options = data.options
    method = _method(data)
    rows = _independent_rows(data)
    drawn = method not in ("grid", "morris")
    thresholds = dict.fromkeys(data.reproduction_numbers if drawn else (), 1.0) | data.thresholds()
    thresholds = {name: x for name, x in thresholds.items() if name in data.outputs}
    column = _independent_columns(data)
    tables = {"summary": uncertainty.summary(column, data.outputs, options.quantiles)}
    notes = []
    if method == "morris":
        notes.append("The summary describes the Morris levels, not the distributions of the inputs.")
    if thresholds:
        table = tables["exceedance"] = uncertainty.exceedance(column, thresholds, options.confidence)
        if method in NOT_INDEPENDENT:
            table[["ci_low", "ci_high"]] = np.nan
        total = data.size if rows is None else len(rows)
        for row in table[(table["n"] < total) & (table["n"] > 0)].itertuples():
            least = row.probability * row.n / total
            notes.append(
                f"P({row.output} > {row.threshold:g}) leaves out {total - row.n:,} samples with no value. "
                f"With them it lies between {least:.4g} and {least + 1 - row.n / total:.4g}."
            )
    return Analysis(tables=tables, notes=tuple(notes))


def _comparisons(data: Source) -> list[Comparison]:
    found = []
    for column in data.outputs:
        output, scenario = name_and_scenario(column)
        if scenario in data.scenarios[1:]:
            reference = data.scenarios[0]
            found.append(Comparison(output, scenario, reference, column, column_name(output, reference)))
    return [pair for pair in found if pair.reference_column in data.all_outputs]


def _differences(data: Source) -> Analysis:
    if not (pairs := _comparisons(data)):
        return Analysis(tables={})
    options = data.options
    table = paired_differences(_independent_columns(data), pairs, options.quantiles, options.confidence)
    notes = []
    if _method(data) in NOT_INDEPENDENT:
        table[["ci_low", "ci_high"]] = np.nan
        notes.append("The mean differences have no interval: the rows of this design are not random draws.")
    if lacking := [f"{pair.column} {count:,}" for pair, count in zip(pairs, table["missing"]) if count]:
        notes.append(
            f"The differences leave out pairs in which either scenario has no value ({listed(lacking)}), "
            "and so describe only the other samples."
        )
    return Analysis(tables={"differences": table}, notes=tuple(notes))


def _failures(data: Source) -> Analysis:
    failed = np.zeros(data.size, bool)
    for output in data.outputs:
        failed |= ~np.isfinite(data.column(output))
    if not failed.any():
        return Analysis(tables={})
    note = f"{int(failed.sum()):,} of {data.size:,} samples lack an output"
    scenarios = set(map(data.scenario_of, data.outputs))
    statuses = data.statuses(scenarios.pop() if len(scenarios) == 1 else "")
    causes = {}
    if statuses is not None:
        causes = {k: n for k, n in statuses[failed].value_counts().items() if n and k != "ok"}
    if causes:
        note += f" ({listed(f'{cause}: {count:,}' for cause, count in causes.items())})"
    notes = [f"{note}. {HINTS.get(next(iter(causes), ''), '')}".strip()]
    table = uncertainty.failure_predictors(data.column, data.inputs, failed)
    if table.empty:
        return Analysis(tables={}, notes=tuple(notes))
    clear = table[table["p_value"] < _FAILURE_LEVEL / len(table)]
    signs = [
        f"{row.parameter} (median {row.failed_median:.3g} where it fails, {row.ok_median:.3g} elsewhere)"
        for row in clear.itertuples()
    ]
    notes.append(
        f"Failure is predicted by {listed(signs, _MOST_BLAMED)}."
        if signs
        else "No input clearly predicts failure."
    )
    return Analysis(tables={"failures": table}, notes=tuple(notes))


def _over_time(data: Source) -> Analysis:
    if data.read_paths is None:
        unused = ("`times` has no effect: no trajectories were saved. Set `save` under [solve].",)
        return Analysis(tables={}, notes=unused if data.options.times else ())
    _log.info("the analyses over time")
    among = _independent_rows(data)
    paths = data.read_paths(data.options.times, among)
    series = paths.by_time()
    tables = {"bands": uncertainty.bands(series, data.options.quantiles)}
    notes = list(paths.notes)
    if len(paths.samples) < (data.size if among is None else len(among)):
        notes.append(f"Analyses over time use {len(paths.samples):,} samples chosen at random.")
    if lacking := int(tables["bands"]["missing"].max()):
        notes.append(f"Analyses over time leave out up to {lacking:,} samples that failed, or lack a value.")
    if _prcc_is_due(data):
        columns: dict[Any, np.ndarray] = {name: data.column(name)[paths.samples] for name in data.inputs}
        options = data.options.model_copy(update={"bootstrap": 0})
        fetch = (columns | series).__getitem__
        result = rank_analysis(fetch, data.inputs, list(series), options, check_monotone=False)
        if not result.refusal:
            table = tables["prcc_time"] = result.table()
            table["output"], times = zip(*table["output"])
            table.insert(1, "t", times)
            if table["prcc"].isna().any():
                notes.append(
                    "PRCC over time is undefined where a state is the same in all samples, or follows one "
                    "input perfectly, as it does at the start."
                )
    return Analysis(tables=tables, notes=tuple(notes))
