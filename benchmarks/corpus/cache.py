"""Keeps truths on disk, and computes only the rows that are missing."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.corpus.case import Case
from benchmarks.corpus.steady import SteadyProblem, find_steady_truth
from benchmarks.corpus.truth import Problem, find_truth
from benchmarks.corpus.truth.events import EventProblem, find_event_truth

FOLDER_VARIABLE = "SWEEP_CORPUS_TRUTHS"
_HERE = Path(__file__).parent
_DEFAULT_FOLDER = _HERE.parents[1] / "results" / "corpus"
# These truths read formulas with the code of the plain truths over time.
_SOURCES = {"steady": ["truth", "steady"], "events": ["truth", "truth/events"]}


class Truths(NamedTuple):
    """The true outputs and their estimated relative errors, with a row a sample and a column an output."""

    values: pd.DataFrame
    errors: pd.DataFrame


def load_truths(case: Case, count: int, seed: int = 0, folder: Path | None = None) -> Truths:
    """The truths of `case.rows(count, seed)`."""
    folder = folder or Path(os.environ.get(FOLDER_VARIABLE, _DEFAULT_FOLDER))
    path = folder / f"{case.name}-{case.kind}-{_key(case, seed)}.npy"
    # The axes are the sample, value or error, and the output.
    known = np.load(path) if path.exists() else np.empty((0, 2, len(case.outputs)))
    if len(known) < count:
        missing = case.rows(count, seed).iloc[len(known) :]
        known = np.concatenate([known, _compute(case, missing)])
        _save(path, known)
    return Truths(
        values=pd.DataFrame(known[:count, 0], columns=list(case.outputs)),
        errors=pd.DataFrame(known[:count, 1], columns=list(case.outputs)),
    )


def _key(case: Case, seed: int) -> str:
    """Changes with the model file, the samples and the truth code. The first rows stand for the samples."""
    digest = hashlib.sha256(case.text.encode())
    digest.update(case.rows(2, seed).to_csv(float_format="%.10g").encode())
    for folder in _SOURCES.get(case.kind, ["truth"]):
        for source in sorted((_HERE / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def steady_problem(case: Case) -> SteadyProblem:
    return SteadyProblem(
        equations=case.equations,
        parameters=[*case.fixed, *case.ranges],
        outputs=list(case.outputs.values()),
        **case.by_hand,
    )


def _compute(case: Case, rows: pd.DataFrame) -> np.ndarray:
    samples = [case.fixed | row for row in rows.to_dict("records")]
    if case.kind == "steady":
        steady = steady_problem(case)
        return np.array([find_steady_truth(steady, sample) for sample in samples])
    over_time = {
        "equations": case.equations,
        "parameters": [*case.fixed, *case.ranges],
        "initial": case.initial,
        "outputs": list(case.outputs.values()),
        "t_end": case.t_end,
        "switches": case.switches,
    }
    if case.kind == "events":
        with_events = EventProblem(**over_time, events=case.events, series=case.series)
        return np.array([find_event_truth(with_events, sample) for sample in samples])
    problem = Problem(**over_time, order=case.order)
    return np.array([find_truth(problem, sample) for sample in samples])


def _save(path: Path, truths: np.ndarray) -> None:
    """Writes beside the file and then renames, so that another process never reads half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.npy")
    np.save(draft, truths)
    draft.replace(path)
