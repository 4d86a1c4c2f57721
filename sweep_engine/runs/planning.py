"""Starts a run in a folder, or joins the one that is there: the step, the chunk plan and the room needed."""

import warnings
from typing import Any

import numpy as np

from sweep_engine.backends import Backend
from sweep_engine.backends.batch import Batch
from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.evaluation.functions import functions_in
from sweep_engine.expressions import expression as ex
from sweep_engine.files import is_draft
from sweep_engine.options import whole_number
from sweep_engine.runs.job import Job
from sweep_engine.solvers.accuracy.given_step import probe_rows
from sweep_engine.solvers.batches.choice import has_given_step, is_refined
from sweep_engine.solvers.methods import TAYLOR
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status
from sweep_engine.store.folder import Folder
from sweep_engine.store.record import (
    Record,
    check_landmarks,
    describe,
    differences,
    new_record,
    read_record,
    write_record,
)
from sweep_engine.study.study import Plan, Study
from sweep_engine.system import features

MAX_CHUNKS = 1_000_000
CHUNK_ROWS = 1 << 15
CHUNK_BYTES = 32 << 20  # of the values that one chunk writes
_CHUNK_STEPS = 50_000_000  # fixed steps in a chunk, which bounds the work that a kill can waste
_CHUNK_REFINED = 4096  # likewise, where each sample is solved ever more finely
_CHUNK_DIAGRAMS = 1024  # likewise, where each sample takes a continuation
_GPU_CHUNK_BYTES = 256 << 20
_MAX_CHUNK_BYTES = 4 << 30
_LITTER = (".DS_Store", ".gitkeep", "Thumbs.db")


def _row_bytes(plan: Plan, options: SolveOptions) -> tuple[int, int]:
    """What one sample takes on disk at least, and in memory."""
    scenarios = len(plan.in_scenarios.scenarios)
    floats = len(plan.design.names) + scenarios * len(plan.outputs.formulas)
    times = len(options.saved_times)
    states = scenarios * (len(plan.outputs.model.states) + len(options.track))
    return 8 * (floats + times * states), 8 * (floats + 4 * scenarios + times * (states + 2))


def _chunk_size(plan: Plan, options: SolveOptions, workers: int, device: str) -> int:
    size = plan.design.size
    budget = _GPU_CHUNK_BYTES if device == "gpu" else CHUNK_BYTES
    solves = len(plan.in_scenarios.scenarios)  # of each sample
    limits = [CHUNK_ROWS, budget // _row_bytes(plan, options)[1]]
    # A GPU pads a chunk to its batch, so a smaller one would take just as long.
    if device != "gpu":
        if _is_refined(plan, options):
            limits.append(_CHUNK_REFINED // solves)
        elif plan.outputs.solves(options) and has_given_step(plan.outputs.model.system, options):
            limits.append(max(64, _CHUNK_STEPS // (solves * options.step_count)))
        if any(x.support is features.CONTINUATION for x in plan.outputs.functions):
            limits.append(_CHUNK_DIAGRAMS // solves)
        if workers > 1:
            limits.append(size // (4 * workers))
    rows = min(limits)
    rows = max(1, rows - rows % 64 if rows > 64 else rows, -(-size // MAX_CHUNKS))
    return min(rows, size)


def _checked_chunk_size(chunk_size: Any, plan: Plan, options: SolveOptions) -> int:
    rows = min(whole_number("the chunk size", chunk_size, 1), plan.design.size)
    if plan.design.size > rows * MAX_CHUNKS:
        raise SweepError(f"a chunk size of {rows:,} makes more than {MAX_CHUNKS:,} chunks. Raise it.")
    if (held := rows * _row_bytes(plan, options)[1]) > _MAX_CHUNK_BYTES:
        raise SweepError(f"a chunk of {rows:,} samples takes {held / 1e9:,.1f} GB of memory. Lower the size.")
    return rows


def check_room(folder: Folder, plan: Plan, options: SolveOptions, rows: int) -> None:
    needed = rows * _row_bytes(plan, options)[0]
    free = folder.free_bytes()
    if free is not None and needed > free:
        from rich.filesize import decimal

        raise SweepError(
            f"the run needs about {decimal(needed)}, but the disk of {folder.shown} has {decimal(free)} "
            f"free. Make room, or use another folder, or fewer samples or saved times."
        )


def _given_step(plan: Plan, options: SolveOptions, backend: Backend) -> dict[str, Any] | None:
    """A first estimate of a given step's error, so that a coarse one is known before the run begins."""
    model = plan.outputs.model
    if not (plan.outputs.solves(options) and has_given_step(model.system, options)):
        return None
    assert options.t_end
    rows = [plan.design.columns(row, row + 1) for row in probe_rows(plan.design.size)]
    inputs = {name: np.concatenate([row[name] for row in rows]) for name in plan.design.names}
    probes = Batch(values={**model.values, **inputs}, count=len(rows), backend=backend)
    findings = plan.in_scenarios.compute(probes, options).findings
    step = options.t_end / options.step_count
    warning = findings.step_warning(step, options.rtol)
    return {"step": step, "chosen": False, "errors": findings.finite_errors, "warning": warning}


def _is_refined(plan: Plan, options: SolveOptions) -> bool:
    return plan.outputs.solves(options) and is_refined(plan.outputs.model.system, options)


def _format(study: Study, plan: Plan) -> int:
    """The lowest that holds the run, so that as many releases as possible can open it."""
    options = study.solve
    terms = [term for terms in plan.outputs.terms.values() for term in terms]
    functions = functions_in(terms)
    can_be_never = any(x.absence is Status.NEVER for x in functions)
    can_be_taylor = options.method == TAYLOR.name or (
        options.method == "auto" and plan.outputs.solves(options) and not options.step
    )
    model = plan.outputs.model
    has_new_keys = model.arities or options.track or study.scenarios or study.observe
    has_new_terms = any(node.op == "Rt" or node.value in ("Rt", "R_t", "period") for node in ex.walk(terms))
    at_start = not model.autonomous and any(
        x.support in (features.R0, features.EQUILIBRIA) for x in functions
    )
    is_new = has_new_keys or has_new_terms or at_start or options.method == "l123"
    of_the_study = 2 if is_new or can_be_never or can_be_taylor or _is_refined(plan, options) else 1
    return max(of_the_study, features.run_format(model.system))


def _existing(folder: Folder) -> Record | None:
    # Listed before run.json is read: a process that starts the same run writes run.json first of all.
    names = [name for name in folder.names() if not is_draft(name) and name not in _LITTER]
    record = read_record(folder)
    if record is None and names:
        some = ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
        raise SweepError(
            f"{folder.shown} holds files that are not a run ({some}), and is left as it is. "
            "Use an empty or new folder."
        )
    return record


def _check_same(record: Record, described: Record, study: Study, plan: Plan, folder: Folder) -> None:
    if changes := differences(record, described, study.model):
        more = f"; and {len(changes) - 4} more" if len(changes) > 4 else ""
        raise SweepError(
            f"{folder.shown} holds another study, and is left as it is: {'; '.join(changes[:4])}{more}. "
            "Use another folder."
        )
    with located(folder.shown):
        check_landmarks(record, plan.design)


def prepare(
    study: Study,
    plan: Plan,
    folder: Folder,
    backend: Backend,
    *,
    chunk_size: int | None = None,
    workers: int = 1,
    device: str = "cpu",
    write: bool = True,
) -> Job:
    """This study's job in this folder. The first to arrive sizes the chunks, for `workers` on `device`."""
    described = describe(study, plan.design)
    size = plan.design.size
    if chunk_size is not None:
        chunk_size = _checked_chunk_size(chunk_size, plan, study.solve)
    if (record := _existing(folder)) is None:
        check_room(folder, plan, study.solve, size)
        record = new_record(
            described,
            chunk_size=chunk_size or _chunk_size(plan, study.solve, workers, device),
            format=_format(study, plan),
            step=_given_step(plan, study.solve, backend),
            backend=backend.used,
            backend_reason=backend.reason,
            notes=list(plan.design.notes),
        )
        if write:
            write_record(folder, record, replace=False)
            record = read_record(folder) or record
    _check_same(record, described, study, plan, folder)
    if chunk_size and chunk_size != (kept := record["chunks"]["size"]):
        warnings.warn(
            f"the run keeps the chunk size that it began with, {kept:,}.", SweepWarning, stacklevel=3
        )
    if write and record["study"]["analysis"] != described["study"]["analysis"]:
        from sweep_engine.store.stored_analysis import discard_analysis  # imports pandas

        discard_analysis(folder, record)
    if write and any(record[key] != described[key] for key in ("study", "model")):
        write_record(folder, record := record | described, replace=True)  # other words, or another analysis
    return Job(study=study, plan=plan, record=record, folder=folder, backend=backend)
