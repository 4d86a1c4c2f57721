"""`run`: computes the chunks that a folder lacks, then analyses and reports."""

import itertools
import re
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import Any

from sweep_engine.backends import Backend, available_cores
from sweep_engine.errors import MissingDataFile, SweepError, SweepWarning
from sweep_engine.evaluation.findings import Findings
from sweep_engine.figures.formats import check_format
from sweep_engine.options import as_plain
from sweep_engine.runs.job import Job
from sweep_engine.runs.planning import check_room, prepare
from sweep_engine.runs.progress import show_progress
from sweep_engine.store.chunks import Chunks, cautions, of_first_release, spans, survey
from sweep_engine.store.folder import Location, open_folder
from sweep_engine.store.parts import Receipt
from sweep_engine.store.record import describe, fingerprint, output_names, write_record
from sweep_engine.store.run import Run, chunks_of, open_run
from sweep_engine.study.overrides import Infected, Overrides
from sweep_engine.study.study import Study, StudySource, checked_plan, plan_study, read_study

_MOST_IN_FLIGHT = 16
_MOST_NAME_LETTERS = 60  # of a model's name in a folder's, well within what file systems allow
_MARK_DIGITS = 6  # of the fingerprint; studies that share them are told apart by the record

Shard = str | tuple[int, int] | None
Execute = Callable[[Job, Sequence[int]], Generator[Receipt, None, None]]


def parse_shard(shard: Shard) -> tuple[int, int]:
    shard = as_plain(shard)
    text = "0/1" if shard is None else "/".join(map(str, shard)) if isinstance(shard, tuple | list) else shard
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))
    if not match or not int(match[1]) < int(match[2]):
        raise SweepError(f"the shard is '{text}'. Write I/N with I from 0 to N - 1, as in 0/4.")
    return int(match[1]), int(match[2])


def prcc_folder(study: Study) -> str:
    """A folder for a study that has no file. The same study gets the same one, and so resumes."""
    mark = fingerprint(describe(study, plan_study(study).design))[:_MARK_DIGITS]
    name = f"{study.model.name[:_MOST_NAME_LETTERS]}-prcc-{mark}"
    return "runs/" + re.sub(r"[^\w-]+", "_", name)


def stored_study(folder: Location) -> Study:
    """That of a run, to go on with."""
    study = open_run(folder).study
    if study.model.function or study.design.method == "table":
        lacking = "its model's Python code" if study.model.function else "the rows of its design.table"
        raise SweepError(f"{folder} does not hold {lacking}. Give the study file, with --out {folder}.")
    return study


def _study_for(source: StudySource, out: Location, overrides: Overrides) -> Study:
    """A run that has begun holds the numbers of its data files, so it can go on without them."""
    try:
        return read_study(source, overrides)
    except MissingDataFile as missing:
        try:
            study = stored_study(out)
        except SweepError:
            raise missing from None
        note = f"{missing} The run goes on with the study as {out} stores it, and reads no later change."
        warnings.warn(note, SweepWarning, stacklevel=3)
        return read_study(study, overrides)


def _on_threads(job: Job, chunks: Sequence[int]) -> Generator[Receipt, None, None]:
    """A few chunks are in flight, so that one is sampled or written while another is solved."""
    width = min(job.backend.threads or available_cores(), _MOST_IN_FLIGHT)
    waiting = iter(chunks)
    if job.backend.device == "gpu":
        width = 2 * len(job.backend.gpu_names())
    pool = ThreadPoolExecutor(width, thread_name_prefix="chunks")
    try:
        flying = {pool.submit(job.complete, chunk) for chunk in itertools.islice(waiting, width + 1)}
        while flying:
            ended, flying = wait(flying, return_when=FIRST_COMPLETED)
            for future in ended:
                yield future.result()
                flying |= {pool.submit(job.complete, chunk) for chunk in itertools.islice(waiting, 1)}
    except Exception:
        pool.shutdown(cancel_futures=True)
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _fill(job: Job, mine: range, execute: Execute, progress: bool) -> dict[int, Receipt]:
    """Computes those of these chunks that are not whole."""
    whole, damaged = survey(job.folder, job.record, mine)
    if damaged:
        warnings.warn(f"damaged chunks are computed again: {spans(damaged)}.", SweepWarning, stacklevel=3)
    if doubt := (job.record["step"] or {}).get("warning"):
        warnings.warn(doubt, SweepWarning, stacklevel=3)
    for note in of_first_release(whole.values()):
        warnings.warn(note, SweepWarning, stacklevel=3)
    todo = [chunk for chunk in mine if chunk not in whole]
    done = sum(len(job.rows(chunk)) for chunk in whole)
    left = sum(len(job.rows(chunk)) for chunk in todo)
    check_room(job.folder, job.plan, job.options, left)
    with show_progress(progress, done, done + left) as advance, closing(execute(job, todo)) as receipts:
        for receipt in receipts:
            whole[receipt.chunk] = receipt
            advance(len(job.rows(receipt.chunk)))
    columns = output_names(job.record)
    findings = Findings.total(Findings.from_table(receipt.findings, columns) for receipt in whole.values())
    for note in cautions(job.record, findings, done + left):
        warnings.warn(note, SweepWarning, stacklevel=3)
    return whole


def _finish(run: Run, *, analysis: bool, report: bool, figure_format: str) -> None:
    chunks = chunks_of(run)
    chunks.remove_drafts()
    ran = {"backend": run.backend, "backend_reason": run.backend_reason}
    if chunks.record | ran != chunks.record:
        write_record(chunks.folder, chunks.record | ran, replace=True)
    if analysis and report:
        from sweep_engine.report.write import write_report

        write_report(run, figure_format=figure_format)
    elif analysis:
        from sweep_engine.store.stored_analysis import store_analysis

        store_analysis(chunks, run.analysis)


def run(
    study: StudySource,
    out: Location,
    *,
    samples: int | None = None,
    backend: str = "auto",
    device: str = "cpu",
    threads: int | None = None,
    chunk_size: int | None = None,
    shard: Shard = None,
    cluster: Any = None,
    analysis: bool = True,
    report: bool = True,
    progress: bool = False,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    infected: Infected = None,
    encoding: str | None = None,
    figure_format: str = "png",
) -> Run:
    """Runs a study into the folder or fsspec URL `out`. Called again, it does only what is missing.

    `shard="I/N"` takes every Nth chunk, from the Ith. `cluster` is a Dask address, "local:N" or a Client.
    Once all chunks are there, the analysis tables and report.html are written, unless turned off.

    `samples`, `seed`, `set` and `infected` act as if they stood in the study's files. So they are part of
    what the run is: a folder that was begun with others is refused. `encoding` is as in `load_study`.
    """
    first, stride = parse_shard(shard)
    folder = open_folder(out)
    check_format(figure_format)
    overrides = Overrides(samples=samples, seed=seed, set=set, infected=infected, encoding=encoding)
    spec = _study_for(study, out, overrides)
    plan = checked_plan(spec, study, overrides)
    # With a cluster the devices are the workers', and this process only probes the step.
    here = Backend(name=backend, device=device if cluster is None else "cpu", threads=threads)
    with ExitStack() as stack:
        workers = stride
        execute = _on_threads
        if cluster is not None:
            from sweep_engine.runs.cluster import connect

            pool = stack.enter_context(connect(cluster, here, device))
            workers = stride * pool.workers
            execute = pool.execute
        job = prepare(spec, plan, folder, here, chunk_size=chunk_size, workers=workers, device=device)
        whole = _fill(job, range(first, job.record["chunks"]["count"], stride), execute, progress)
    chunks = Chunks(folder, job.record, whole)
    result = Run(chunks, spec)
    if backend in ("lanes", "warp") and (reasons := {x.reason for x in whole.values() if x.backend == "xla"}):
        warnings.warn(f"the xla backend ran ({'; '.join(sorted(reasons))}).", SweepWarning, stacklevel=2)
    if chunks.landed() == chunks.count and chunks.complete:
        _finish(result, analysis=analysis, report=report, figure_format=figure_format)
    return result
