"""`sweep analyze`: sensitivity and uncertainty analysis of a finished run or of any table."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, given
from sweep_engine.cli.numbers import number_option, whole_option
from sweep_engine.cli.printing import answer, print_json, print_table, say, say_each
from sweep_engine.errors import SweepError, located
from sweep_engine.figures.formats import check_format
from sweep_engine.text import reading_as

if TYPE_CHECKING:
    import pandas as pd

    from sweep_engine.analysis.tables import Analysis

_TITLES = {
    "prcc": ("PRCC", "prcc"),
    "sobol": ("Sobol indices", "ST"),
    "efast": ("eFAST indices", "ST"),
    "morris": ("Morris effects", "mu_star"),
}


def _names(flag: str, words: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"{words} Repeatable.")


@app.command()
def analyze(
    source: Annotated[
        str,
        typer.Argument(metavar="RUN_OR_TABLE", help="A run's folder, or a Parquet, CSV, TSV or xlsx table."),
    ],
    outputs: Annotated[list[str] | None, _names("--output", "An output. A table needs one.")] = None,
    inputs: Annotated[list[str] | None, _names("--input", "An input; by default every other column.")] = None,
    dummy: Annotated[bool, typer.Option("--dummy", help="Add an input that nothing depends on.")] = False,
    correction: Annotated[str | None, typer.Option(help="For many tests: none, bonferroni or bh.")] = None,
    bootstrap: Annotated[int | None, whole_option("Resamples for the intervals of PRCC.")] = None,
    confidence: Annotated[float | None, number_option("Of the intervals; 0.95 by default.")] = None,
    seed: Annotated[int | None, whole_option("For the dummy and for resampling.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where a table leaves doubt.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write CSV tables and figures here.")
    ] = None,
    figure_format: shared.FormatOption = "png",
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Analyse a finished run, or a table from elsewhere, without solving again."""
    import pandas as pd

    from sweep_engine.report.export import write_analysis
    from sweep_engine.store import sources

    check_format(figure_format)
    with reading_as(encoding):
        data = sources.loaded(source, sheet=sheet, decimal=decimal)
    options = given(
        correction=correction, bootstrap=bootstrap, confidence=confidence, seed=seed, dummy=dummy or None
    )
    with located(source) if isinstance(data, pd.DataFrame) else nullcontext():
        analysis = sources.analyze(data, outputs=outputs, inputs=inputs, **options)
    if not analysis.tables:
        raise SweepError(f"{source}: the run has no outputs or trajectories to analyse.")
    if out:
        write_analysis(data, analysis, out, figure_format=figure_format)
    if json:
        main = next(name for name in (*_TITLES, *analysis.tables) if name in analysis.tables)
        print_json(analysis.tables[main].to_dict("records"))
        say_each(analysis.notes)
    else:
        print_analysis(analysis)
    if out:
        say(f"Tables and figures are in {out}.")


def _cell(value: Any) -> Any:
    return (f"{value:.4g}" if value == value else "-") if isinstance(value, float) else value


def _print_rounded(table: "pd.DataFrame", title: str) -> None:
    cells = [list(map(_cell, row)) for row in table.itertuples(index=False)]
    print_table(list(table.columns), cells, title=title)


def _print_differences(table: "pd.DataFrame") -> None:
    """Two tables, so that each fits a terminal."""
    title = f"Averted ({table['reference'].iloc[0]} minus the scenario, sample by sample)"
    quantiles = [name for name in table.columns if name.endswith("%")]
    means = table.drop(columns=["reference", *quantiles]).rename(columns=lambda x: x.removesuffix("_averted"))
    _print_rounded(means, title)
    _print_rounded(table[["output", "scenario", *quantiles]], "Quantiles of the averted")


def print_analysis(analysis: "Analysis") -> None:
    """Each output's inputs from strongest to weakest, then its spread, then the notes."""
    tables = analysis.tables
    for name, (title, strength) in _TITLES.items():
        for output, rows in tables[name].groupby("output", sort=False) if name in tables else ():
            rows = rows.drop(columns="output").sort_values(strength, key=abs, ascending=False, kind="stable")
            _print_rounded(rows, f"{title}: {output}")
    if "summary" in tables:
        _print_rounded(tables["summary"].drop(columns=["missing", "min", "max"]), "Uncertainty")
    if "differences" in tables:
        _print_differences(tables["differences"])
    if "exceedance" in tables:
        for row in tables["exceedance"].dropna(subset="probability").itertuples():
            text = f"P({row.output} > {row.threshold:g}) = {row.probability:.4g}"
            if row.ci_low >= 0:
                text += f" (interval {row.ci_low:.4g} to {row.ci_high:.4g})"
            answer(text)
    say_each(analysis.notes)
