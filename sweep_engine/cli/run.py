"""`sweep run`, `sweep prcc`, `sweep status` and `sweep report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.analyze import print_analysis
from sweep_engine.cli.common import app, default_folder, open_model, parse_settings
from sweep_engine.cli.numbers import whole_option
from sweep_engine.cli.printing import answer, print_json, say, say_each
from sweep_engine.cli.stopping import advise_on_stop
from sweep_engine.errors import SweepError

if TYPE_CHECKING:
    from sweep_engine.store.run import Run

_RESUMABLE = "Finished chunks are kept: run the same command to go on."
_LONGEST_TERMS = 1000  # characters; the report has more


def _summary(run: "Run") -> dict[str, Any]:
    return {
        "samples": run.size,
        "status": run.status,
        "backend": run.backend,
        "complete": run.complete,
        "backend_reason": run.backend_reason,
        "done": sum(run.status.values()),
        "chunks": run.chunks,
        "missing": run.missing,
        "damaged": run.damaged,
        "step": run.step,
        "step_errors": run.step_errors,
        "folder": str(run.folder),
    }


def _print_summary(run: "Run") -> None:
    from sweep_engine.status import HINTS
    from sweep_engine.store.chunks import spans

    counts = ", ".join(f"{count:,} {name}" for name, count in run.status.items())
    done = f"{sum(run.status.values()):,} of {run.size:,} samples are done"
    if counts:
        done += f": {counts}"
    answer(f"{done}. Backend: {run.backend} ({run.backend_reason}).")
    for name in run.status:
        if name in HINTS:
            answer(f"{name}: {HINTS[name]}")
    if run.step:
        errors = ", ".join(f"{name} {x:.1e}" for name, x in run.step_errors.items() if x is not None)
        answer(f"Step {run.step:g}. Estimated relative errors: {errors or 'unknown'}.")
    if not run.complete:
        answer(f"Missing, of {run.chunks:,} chunks: {spans(run.missing)}.")
    if run.damaged:
        answer(f"Damaged, and so to be done again: {spans(run.damaged)}.")


def _design_notes(run: "Run") -> list[str]:
    """Not all of `run.notes`, some of which were given as warnings on the way."""
    from sweep_engine.store.run import chunks_of

    return list(chunks_of(run).record["notes"])


def _say_new_infections(run: "Run") -> None:
    from sweep_engine.study.r0_study import new_infections_in_words, uses_r0

    if uses_r0(run.study):
        say(new_infections_in_words(run.study, _LONGEST_TERMS))


def _print_results(run: "Run", out: str, *, analysis: bool, report: bool) -> None:
    if run.complete and analysis:
        print_analysis(run.analysis)
    say_each(_design_notes(run))
    _say_new_infections(run)
    _print_summary(run)
    place = f"Results are in {out}"
    if run.complete and analysis and report:
        place += f"; open {out.rstrip('/')}/report.html"
    answer(place)


@app.command()
def run(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study file, or a run's folder to finish.")
    ],
    out: shared.OutOption = None,
    samples: shared.SamplesOption = None,
    backend: shared.BackendOption = "auto",
    device: shared.DeviceOption = "cpu",
    threads: shared.ThreadsOption = None,
    chunk_size: shared.ChunkOption = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do share I of N, counting from 0.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or local:N.")
    ] = None,
    analysis: Annotated[bool, typer.Option(help="Analyse the finished run.")] = True,
    report: Annotated[bool, typer.Option(help="Write the figures and report.html too.")] = True,
    seed: shared.SeedOption = None,
    settings: shared.SetOption = None,
    figure_format: shared.FormatOption = "png",
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Run a study, or go on with one that was stopped."""
    from sweep_engine.runs import runner
    from sweep_engine.store.run import chunks_of

    is_run = (study / "run.json").is_file()
    out = out or (str(study) if is_run else default_folder(study))
    if cluster:
        # Inherited by the helper process that clears up after local workers, which grumbles after a stop.
        sys.warnoptions.append("ignore:resource_tracker:UserWarning")
    advise_on_stop(_RESUMABLE)
    result = runner.run(
        runner.stored_study(study) if is_run else study,
        out,
        samples=samples,
        backend=backend,
        device=device,
        threads=threads,
        chunk_size=chunk_size,
        shard=shard,
        cluster=cluster,
        analysis=analysis,
        report=report,
        progress=True,
        seed=seed,
        set=parse_settings(settings),
        infected=infected,
        encoding=encoding,
        figure_format=figure_format,
    )
    if json:
        print_json(_summary(result))
        say_each(_design_notes(result))
        if analysis and result.complete:
            say_each(result.analysis.notes)
        _say_new_infections(result)
    elif shard and (count := chunks_of(result).landed()) < result.chunks:
        # A summary reads the whole run, which every one of many shards should not do.
        answer(f"Shard {shard} is done. {out} has {count:,} of its {result.chunks:,} chunks.")
    else:
        _print_results(result, out, analysis=analysis, report=report)


@app.command()
def prcc(
    model: shared.ModelArgument,
    spread: Annotated[str, typer.Option(help="How far each parameter varies around its value.")] = "25%",
    samples: Annotated[int, whole_option("Latin hypercube samples.")] = 1000,
    seed: Annotated[int, whole_option("Of the Latin hypercube.")] = 0,
    out: shared.OutOption = None,
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    backend: shared.BackendOption = "auto",
    figure_format: shared.FormatOption = "png",
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """PRCC of every non-zero parameter on R0, with no study file."""
    from sweep_engine.runs import runner
    from sweep_engine.study.r0_study import r0_study

    source = open_model(model, settings, encoding)
    study = r0_study(source, spread=spread, samples=samples, seed=seed, infected=infected)
    if out is None:
        out = runner.prcc_folder(study)
    advise_on_stop(_RESUMABLE)
    result = runner.run(study, out, backend=backend, progress=True, figure_format=figure_format)
    if "prcc" not in result.analysis.tables:
        raise SweepError(f"there is no PRCC to show. The samples and their statuses are in {out}.")
    if json:
        print_json(result.analysis.tables["prcc"].to_dict("records"))
        say_each(result.analysis.notes)
        _say_new_infections(result)
    else:
        _print_results(result, out, analysis=True, report=True)


@app.command()
def status(folder: shared.RunArgument, json: shared.JsonOption = False) -> None:
    """Show how far a run has come, and what is missing or damaged."""
    from sweep_engine.store.run import open_run

    found = open_run(folder)
    if json:
        print_json(_summary(found))
    else:
        _print_summary(found)


@app.command()
def report(
    folder: shared.RunArgument, figure_format: shared.FormatOption = "png", json: shared.JsonOption = False
) -> None:
    """Write report.html, figures/ and tables/ for a finished run, without solving again."""
    from sweep_engine.report.write import write_report

    page = write_report(folder, figure_format=figure_format)
    if json:
        print_json({"report": str(page)})
    else:
        answer(f"The report is {page}, with figures/ and tables/ beside it.")
