"""`verify`: chooses samples of a run, has each judged, and keeps the result with the run."""

import dataclasses
import numbers
import warnings
from collections.abc import Sequence

from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.evaluation.inputs import with_inputs
from sweep_engine.evaluation.scenarios import under
from sweep_engine.expressions.expression import Expr
from sweep_engine.options import as_whole
from sweep_engine.runs.progress import show_progress
from sweep_engine.store.chunks import Chunks
from sweep_engine.store.folder import Location
from sweep_engine.store.run import Run, chunks_of, open_run
from sweep_engine.store.stored_verification import read_verification, refresh_line, store_verification
from sweep_engine.verification.effort import Work
from sweep_engine.verification.judgement import check_sample
from sweep_engine.verification.result import Comparison, Verification, gather
from sweep_engine.verification.selection import ByScenario, Row, candidates, in_turn, read_rows
from sweep_engine.verification.terms import unknown_term

_DEFAULT_SAMPLES = 50  # drawn at random; they find a fault that spoils one sample in ten 99 times in 100
# Work is counted in rough microseconds.
_DEFAULT_WORK = 5e6  # after this, a check with no `samples` starts no further sample
_DEFAULT_SAMPLE_WORK = 15e6
_SAMPLE_WORK = 120e6  # for a user who has named a number, and so is ready to wait


def _check_request(run: Run, samples: int | None) -> None:
    is_count = isinstance(samples, numbers.Integral) and not isinstance(samples, bool) and samples >= 1
    if not (samples is None or is_count):
        raise SweepError(f"samples: give a whole number of at least 1, but found {repr(samples)[:60]}.")
    record = chunks_of(run).record
    if record["function"]:
        raise SweepError(
            f"the model '{record['model']['name']}' is a Python function, and a run does not hold its code, "
            "so it cannot be verified. Write it as equations, or run it again with a lower rtol and compare."
        )
    run.require_complete()


def _chosen_rows(chunks: Chunks, outputs: ByScenario, count: int) -> tuple[list[Row], list[int]]:
    """The rows, and the extremes among them. Earlier disagreements lead, so a smaller check hides none."""
    extremes, others = candidates(chunks, outputs)
    earlier = read_verification(chunks)
    suspects = earlier.disagreeing if earlier else []
    order = dict.fromkeys([*suspects, *in_turn(extremes, others[:count].tolist())])
    return read_rows(chunks, outputs, list(order)), extremes


def _check_row(run: Run, outputs: ByScenario, row: Row, limit: float) -> tuple[list[Comparison], float]:
    """The comparisons, and the work that they took. Each scenario has the whole limit."""
    study = run.study
    model = with_inputs(study.model, run.inputs)
    comparisons = []
    spent = 0.0
    for scenario, formulas in outputs.items():
        changes = study.scenarios[scenario] if study.scenarios else {}
        changed, values = under(model, changes, model.values | row.inputs)
        claims = {
            name: (formula, row.claims[name]) for name, formula in formulas.items() if name in row.claims
        }
        work = Work(limit)
        floats = {name: float(x) for name, x in values.items()}
        findings = check_sample(changed, floats, study.solve.t_end, claims, work)
        comparisons += [Comparison(row.sample, name, row.claims[name], x) for name, x in findings.items()]
        spent += work.spent
    return comparisons, spent


def _compare(
    run: Run, outputs: ByScenario, rows: Sequence[Row], *, bounded: bool, progress: bool
) -> list[Comparison]:
    comparisons = []
    spent = 0.0
    with show_progress(progress, 0, len(rows)) as advance:
        for row in rows:
            found, work = _check_row(run, outputs, row, _DEFAULT_SAMPLE_WORK if bounded else _SAMPLE_WORK)
            comparisons += found
            spent += work
            advance(1)
            if bounded and spent > _DEFAULT_WORK:
                break
    return comparisons


def _cut_short(rows: Sequence[Row], extremes: Sequence[int], comparisons: Sequence[Comparison]) -> list[str]:
    left = {row.sample for row in rows if row.claims} - {x.sample for x in comparisons}
    if not left:
        return []
    missed = len(left.intersection(extremes))
    among = f", before {missed:,} of the {len(extremes):,} extreme samples" if missed else ""
    return [f"The check stopped at its default amount of work{among}. With --samples N it has no such limit."]


def _keep(chunks: Chunks, result: Verification) -> list[str]:
    """Stores the result and shows it in the report. Returns what the user should know of that."""
    try:
        store_verification(chunks, dataclasses.asdict(result))
        return refresh_line(chunks)
    except (SweepError, OSError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        warnings.warn(f"the result is not kept with the run: {cause}.", SweepWarning, stacklevel=3)
        return []


def verify(run: Run | Location, *, samples: int | None = None, progress: bool = False) -> Verification:
    """Computes part of a finished run again by other methods, and compares the stored values with that.

    It takes `samples` at random, and those with the smallest and largest value of each output. With no
    `samples` it stops after some seconds' work. The result is stored with the run, and shown in its report.
    """
    run = open_run(run)
    samples = as_whole(samples)
    _check_request(run, samples)
    chunks = chunks_of(run)
    model = run.study.model
    columns = run.study.columns
    parsed = {name: parse_output(model, column.text) for name, column in columns.items()}
    skipped = {}
    outputs: dict[str, dict[str, Expr]] = {}
    for name, output in parsed.items():
        if term := unknown_term(output, model.system):
            skipped[name] = f"the check has no method of its own for {term}"
        else:
            outputs.setdefault(columns[name].scenario, {})[name] = output
    rows, extremes = _chosen_rows(chunks, outputs, samples or _DEFAULT_SAMPLES)
    claimed = {name for row in rows for name in row.claims}
    skipped |= {name: "no sample has a value" for name in parsed if name not in {*claimed, *skipped}}
    comparisons = _compare(run, outputs, rows, bounded=samples is None, progress=progress)
    notes = _cut_short(rows, extremes, comparisons)
    if chunks.record["versions"].get("sweep-engine") == "0.1.0":
        notes.append(
            "Release 0.1.0 misread some pasted numbers, and no check of the values can see that. "
            "Compare the inputs and equations in the report with your source."
        )
    if run.study.solve.save:
        notes.append("Saved trajectories are not checked.")
    result = gather(run, comparisons, skipped, notes)
    return dataclasses.replace(result, notes=notes + _keep(chunks, result))
