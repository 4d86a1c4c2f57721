"""report.html, figures/ and tables/ for a finished run. Nothing is solved, and no user's code is run."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sweep_engine.equations.writing import as_typed
from sweep_engine.evaluation.names import column_name
from sweep_engine.figures import style
from sweep_engine.figures.formats import check_format
from sweep_engine.figures.scenarios import MOST_SCENARIOS
from sweep_engine.figures.uncertainty import quantile_columns
from sweep_engine.report.export import csv_bytes
from sweep_engine.report.figures import MOST_OUTPUTS, analysis_figures
from sweep_engine.report.interventions import uses_rt
from sweep_engine.report.methods import methods_paragraph
from sweep_engine.report.page import (
    MOST_CSV_ROWS,
    MOST_ROWS,
    Page,
    Picture,
    Table,
    exported,
    page_files,
    rendered,
)
from sweep_engine.sensitivity.columns import listed
from sweep_engine.status import HINTS
from sweep_engine.store.folder import Location
from sweep_engine.store.manifest import REPORT, replace_files
from sweep_engine.store.run import Run, chunks_of, open_run
from sweep_engine.store.stored_analysis import store_analysis
from sweep_engine.store.stored_verification import PAGE, verification_line
from sweep_engine.study.r0_study import new_infections_in_words, uses_r0
from sweep_engine.study.tracked import saved_names

_log = logging.getLogger(__name__)

_CAPTIONS = {
    "differences": (
        "What each scenario averts: the reference minus the scenario, sample by sample. The interval is that "
        "of the mean, the quantiles are over the samples, and the share is of the reference's mean."
    ),
    "prcc": "Partial rank correlation coefficients, strongest first.",
    "sobol": "Sobol indices: first-order (S1) and total (ST), with the half-widths of their intervals.",
    "sobol_pairs": "Second-order Sobol indices.",
    "efast": "eFAST indices: first-order (S1) and total (ST), with the half-widths of their intervals.",
    "morris": "Morris's elementary effects.",
    "summary": "The spread of each output over the samples.",
    "exceedance": "The share of samples above a threshold.",
    "failures": "How far each input differs between the failed samples and the rest.",
}
_STRENGTHS = {"prcc": "prcc", "sobol": "ST", "efast": "ST", "morris": "mu_star"}
_SAMPLE_DIGITS = 6  # a sample's values are as good as the default tolerance of a solve
_INPUT_DIGITS = 10  # enough to show an input as it was typed


def _side_by_side(run: Run) -> Table:
    """From the summary: a row for each output and figure, and a column for each scenario."""
    summary = run.analysis.tables["summary"].set_index("output")
    figures = ["mean", *quantile_columns(summary)]
    rows = [
        [output, figure, *(summary.at[column_name(output, x), figure] for x in run.study.scenarios)]
        for output in run.study.outputs
        for figure in figures
    ]
    # In brackets, as in the columns of the samples, no scenario's name can be that of another column.
    frame = pd.DataFrame(rows, columns=["output", "statistic", *(f"[{x}]" for x in run.study.scenarios)])
    return exported("scenarios", "The scenarios side by side.", frame)


def _result_tables(run: Run) -> Iterator[Table]:
    if run.study.scenarios and "summary" in run.analysis.tables:
        yield _side_by_side(run)
    if run.study.design.method in ("grid", "table") and run.outputs and run.size <= MOST_ROWS:
        samples = run.samples[[*run.inputs, *run.outputs, "status"]]
        yield exported("results", "Every sample.", samples, _SAMPLE_DIGITS, inputs=run.inputs)
    for name, caption in _CAPTIONS.items():
        if (frame := run.analysis.tables.get(name)) is not None:
            if name in _STRENGTHS:
                keys = -frame[_STRENGTHS[name]].abs().to_numpy(), pd.factorize(frame["output"])[0]
                frame = frame.iloc[np.lexsort(keys)]
            yield exported(name, caption, frame)


def _input_table(run: Run) -> Table:
    study = run.study
    model = study.model
    values = {**model.parameters, **{f"{state}(0)": model.initial[state] for state in model.states}}
    varied = {name: str(study.vary.get(name, "from the table")) for name in run.inputs}
    names = [*varied, *(name for name in values if name not in varied)]
    columns = {
        "input": names,
        "value": [as_typed(values[name]) for name in names],
        "varied": [varied.get(name, "") for name in names],
        "unit": [model.units.get(name, "") for name in names],
        "description": [model.descriptions.get(name, "") for name in names],
    }
    frame = pd.DataFrame({key: cells for key, cells in columns.items() if any(cells)})
    if all(isinstance(x, float) for x in values.values()):
        frame["value"] = [values[name] for name in names]
    return exported(
        "inputs", "The model's inputs. One that is not varied keeps its value.", frame, _INPUT_DIGITS
    )


def _notes(run: Run) -> list[str]:
    """The first note of a run describes its design, and stands elsewhere."""
    notes = list(dict.fromkeys([*run.notes[1:], *run.analysis.notes]))
    study = run.study
    scenarios = len(study.scenarios or [""])
    saved = "saved columns" if study.scenarios or study.solve.track else "states"
    for things, count, most in (
        ("outputs", len(run.outputs), MOST_OUTPUTS),
        (saved, scenarios * len(saved_names(study)), MOST_OUTPUTS),
        ("scenarios", scenarios, MOST_SCENARIOS),
    ):
        if count > most:
            which = "Figures of single scenarios" if scenarios > 1 and things != "scenarios" else "Figures"
            notes.append(f"{which} show {most} of the {count:,} {things}; the tables have all.")
    for table in (run.analysis.tables[x] for x in ("summary", "bands") if x in run.analysis.tables):
        if vast := set(table["output"][table[["min", "max"]].abs().max(axis=1) > style.LARGEST]):
            notes.append(f"Figures leave out the values of {listed(sorted(vast))} beyond ±{style.LARGEST:g}.")
    return notes


def _page(run: Run, pictures: list[Picture], other_files: list[str]) -> Page:
    study = run.study
    seed = "" if study.design.method == "grid" else f"Seed {study.design.seed}."
    return Page(
        subject="Run",
        study=study,
        facts={
            "Model": study.model.name,
            "Design": " ".join([*run.notes[:1], seed]),
            "Backend": f"{run.backend} ({run.backend_reason})",
        },
        model=study.model,
        infections=new_infections_in_words(study) if uses_r0(study) or uses_rt(study) else "",
        statuses=[(name, count, HINTS.get(name, "")) for name, count in run.status.items()],
        verification=verification_line(chunks_of(run)),
        notes=_notes(run),
        methods=methods_paragraph(run),
        versions=run.versions,
        inputs=_input_table(run),
        tables=list(_result_tables(run)),
        pictures=pictures,
        other_files=other_files,
    )


def write_report(run: Run | Location, *, figure_format: str = "png") -> Path | str:
    """Writes report.html, figures/ and tables/ into a finished run's folder, and returns the page's place.

    The files of an earlier report are replaced. `figure_format` is png, svg or pdf.
    """
    run = open_run(run)
    kind = check_format(figure_format)
    run.require_complete()
    chunks = chunks_of(run)
    store_analysis(chunks, run.analysis)
    pictures = [rendered(*drawn, kind) for drawn in analysis_figures(run, run.analysis)]
    _log.info("writing the tables and the page")
    files = {}
    others = []
    for name, frame in run.analysis.tables.items():
        if len(frame) > MOST_CSV_ROWS:
            others.append(f"{name}.parquet")
        elif name not in _CAPTIONS:
            others.append(f"tables/{name}.csv")
            files[others[-1]] = csv_bytes(frame)
    replace_files(chunks.folder, files | page_files(_page(run, pictures, others)), **REPORT)
    return run.folder / PAGE if isinstance(run.folder, Path) else f"{run.folder.rstrip('/')}/{PAGE}"
