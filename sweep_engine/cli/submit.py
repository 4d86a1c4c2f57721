"""`sweep submit`."""

import dataclasses
from typing import Annotated

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, default_folder, parse_settings
from sweep_engine.cli.numbers import whole_option
from sweep_engine.cli.printing import answer, print_json, say
from sweep_engine.cli.waiting import end_wait


@app.command()
def submit(
    study: shared.StudyArgument,
    shards: Annotated[int, whole_option("Jobs in the array.")] = 1,
    out: shared.OutOption = None,
    samples: shared.SamplesOption = None,
    backend: shared.BackendOption = "auto",
    chunk_size: shared.ChunkOption = None,
    partition: Annotated[str | None, typer.Option(help="SLURM's partition.")] = None,
    report_partition: Annotated[str | None, typer.Option(help="Another one for the report's job.")] = None,
    account: Annotated[str | None, typer.Option(help="The account to charge.")] = None,
    time: Annotated[str | None, typer.Option(help="The limit of each job, as in 4:00:00.")] = None,
    cpus: Annotated[int | None, whole_option("Cores for each job.")] = None,
    memory: Annotated[str | None, typer.Option(help="For each job, as in 8G.")] = None,
    gpus: Annotated[str | None, typer.Option(help="GPUs for each shard, as in 1 or a100:2.")] = None,
    sbatch: Annotated[
        list[str] | None, typer.Option(metavar="OPTION", help="As in --sbatch=--qos=long. Repeatable.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the scripts, and do nothing.")] = False,
    max_running: Annotated[int | None, whole_option("The most shards that run at once.")] = None,
    seed: shared.SeedOption = None,
    settings: shared.SetOption = None,
    figure_format: shared.FormatOption = "png",
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Queue a study on SLURM, or what is missing of it, with a job that reports at the end."""
    from sweep_engine.runs import slurm

    sent = slurm.submit(
        study,
        out or default_folder(study),
        shards=shards,
        samples=samples,
        backend=backend,
        chunk_size=chunk_size,
        partition=partition,
        report_partition=report_partition,
        account=account,
        time=time,
        cpus=cpus,
        memory=memory,
        gpus=gpus,
        sbatch=sbatch or (),
        dry_run=dry_run,
        max_running=max_running,
        seed=seed,
        set=parse_settings(settings),
        infected=infected,
        encoding=encoding,
        figure_format=figure_format,
    )
    if json:
        print_json(dataclasses.asdict(sent))
    elif dry_run:
        end_wait()
        print("\n".join(sent.scripts.values()), end="")
        if sent.shards:
            say("The second script is queued with --dependency=afterany on the first.")
    else:
        work = "No chunk is missing."
        if sent.shards:
            work = f"Job {sent.jobs['shards']} runs {len(sent.shards):,} of {shards:,} shards."
        where = f" The cluster is {sent.cluster}." if sent.cluster else ""
        answer(f"{work} Job {sent.jobs['report']} analyses and reports.{where}")
        answer(f"Results go to {sent.folder}, and logs to {sent.logs}. `sweep status` shows progress.")
