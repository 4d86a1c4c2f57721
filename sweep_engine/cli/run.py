"""`sweep run`, `sweep prcc`, `sweep status` and `sweep report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli.analyze import print_analysis
from sweep_engine.cli.common import (
    BackendOption,
    EncodingOption,
    FormatOption,
    InfectedOption,
    JsonOption,
    ModelArgument,
    SetOption,
    app,
    open_model,
    parse_settings,
    print_json,
    say,
)
from sweep_engine.cli.numbers import whole_option
from sweep_engine.cli.stopping import advise_on_stop
from sweep_engine.errors import SweepError

if TYPE_CHECKING:
    from sweep_engine.store.run import Run

_RESUMABLE = "Finished chunks are kept: run the same command to go on."
_LONGEST_TERMS = 1000  # characters; the report has more

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")]
RunArgument = Annotated[str, typer.Argument(metavar="DIR", help="The folder of a run.")]
OutOption = Annotated[
    str | None, typer.Option(metavar="DIR", help="The run's folder or URL; by default one under runs/.")
]
SamplesOption = Annotated[int | None, whole_option("In place of the study's own number.")]
SeedOption = Annotated[int | None, whole_option("In place of the study's own.")]
DeviceOption = Annotated[str, typer.Option(help="cpu or gpu.")]
ChunkOption = Annotated[int | None, whole_option("Samples in each Parquet part.")]
ThreadsOption = Annotated[int | None, whole_option("By default, every core that may be used.")]


def default_folder(study: Path) -> str:
    return f"runs/{study.resolve().parent.name if study.stem == 'study' else study.stem}"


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
    say(f"{done}. Backend: {run.backend} ({run.backend_reason}).", result=True)
    for name in run.status:
        if name in HINTS:
            say(f"{name}: {HINTS[name]}", result=True)
    if run.step:
        errors = ", ".join(f"{name} {x:.1e}" for name, x in run.step_errors.items() if x is not None)
        say(f"Step {run.step:g}. Estimated relative errors: {errors or 'unknown'}.", result=True)
    if not run.complete:
        say(f"Missing, of {run.chunks:,} chunks: {spans(run.missing)}.", result=True)
    if run.damaged:
        say(f"Damaged, and so to be done again: {spans(run.damaged)}.", result=True)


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
    for note in _design_notes(run):
        say(note)
    _say_new_infections(run)
    _print_summary(run)
    place = f"Results are in {out}"
    if run.complete and analysis and report:
        place += f"; open {out.rstrip('/')}/report.html"
    say(place, result=True)


@app.command()
def run(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study file, or a run's folder to finish.")
    ],
    out: OutOption = None,
    samples: SamplesOption = None,
    backend: BackendOption = "auto",
    device: DeviceOption = "cpu",
    threads: ThreadsOption = None,
    chunk_size: ChunkOption = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do share I of N, counting from 0.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or local:N.")
    ] = None,
    analysis: Annotated[bool, typer.Option(help="Analyse the finished run.")] = True,
    report: Annotated[bool, typer.Option(help="Write the figures and report.html too.")] = True,
    seed: SeedOption = None,
    settings: SetOption = None,
    figure_format: FormatOption = "png",
    infected: InfectedOption = None,
    encoding: EncodingOption = None,
    json: JsonOption = False,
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
        notes = _design_notes(result)
        if analysis and result.complete:
            notes += result.analysis.notes
        for note in notes:
            say(note)
        _say_new_infections(result)
    elif shard and (count := chunks_of(result).landed()) < result.chunks:
        # A summary reads the whole run, which every one of many shards should not do.
        say(f"Shard {shard} is done. {out} has {count:,} of its {result.chunks:,} chunks.", result=True)
    else:
        _print_results(result, out, analysis=analysis, report=report)


@app.command()
def prcc(
    model: ModelArgument,
    spread: Annotated[str, typer.Option(help="How far each parameter varies around its value.")] = "25%",
    samples: Annotated[int, whole_option("Latin hypercube samples.")] = 1000,
    seed: Annotated[int, whole_option("Of the Latin hypercube.")] = 0,
    out: OutOption = None,
    settings: SetOption = None,
    infected: InfectedOption = None,
    backend: BackendOption = "auto",
    figure_format: FormatOption = "png",
    encoding: EncodingOption = None,
    json: JsonOption = False,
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
        for note in result.analysis.notes:
            say(note)
        _say_new_infections(result)
    else:
        _print_results(result, out, analysis=True, report=True)


@app.command()
def status(folder: RunArgument, json: JsonOption = False) -> None:
    """Show how far a run has come, and what is missing or damaged."""
    from sweep_engine.store.run import open_run

    found = open_run(folder)
    if json:
        print_json(_summary(found))
    else:
        _print_summary(found)


@app.command()
def report(folder: RunArgument, figure_format: FormatOption = "png", json: JsonOption = False) -> None:
    """Write report.html, figures/ and tables/ for a finished run, without solving again."""
    from sweep_engine.report.write import write_report

    page = write_report(folder, figure_format=figure_format)
    if json:
        print_json({"report": str(page)})
    else:
        say(f"The report is {page}, with figures/ and tables/ beside it.", result=True)
