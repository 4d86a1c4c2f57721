"""A run or a user's table, seen alike: named inputs and outputs, fetched one column at a time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.expressions.tokens import plain
from sweep_engine.sensitivity.columns import Columns, listed
from sweep_engine.sensitivity.options import AnalysisOptions
from sweep_engine.status import NEVER_IS_LAST
from sweep_engine.study.design_options import DesignOptions
from sweep_engine.tables import holds_numbers, measurements, numbers_in, with_named_index

Names = str | Sequence[str] | None

_FIRST_TIME = re.compile(r"first_time\([^()]*\)")  # the name that `evaluate` gives by default
_MOST_COLUMNS_NAMED = 40  # in a message, from which the user picks


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Saved trajectories: for each state, a row for each of `times` and a column for each of `samples`."""

    times: np.ndarray
    samples: np.ndarray
    states: dict[str, np.ndarray]


# From the times that are wanted, and the rows to choose among (None for all).
ReadPaths = Callable[[Sequence[float], np.ndarray | None], Paths]


@dataclass(frozen=True, kw_only=True)
class Source:
    """`inputs` and `outputs` are those to analyse, which may be fewer than `all_inputs` and `all_outputs`."""

    column: Columns
    size: int
    inputs: list[str]
    outputs: list[str]
    all_inputs: list[str]
    all_outputs: list[str]
    statuses: Callable[[], pd.Series | None]
    reproduction_numbers: list[str]
    first_times: list[str]  # outputs whose `never` lies beyond all their values
    design: DesignOptions | None = None  # None for a table
    options: AnalysisOptions = field(default_factory=AnalysisOptions)
    notes: tuple[str, ...] = ()
    read_paths: ReadPaths | None = None  # None where no trajectories were saved


def chosen(names: Names, known: Sequence[str], role: str) -> list[str]:
    """The known names that are meant, however their accents and blanks were typed."""
    spellings = {" ".join(plain(name).split()): name for name in known} | {name: name for name in known}
    found = []
    for name in map(str, [names] if isinstance(names, str) else [] if names is None else names):
        if (match := spellings.get(name, spellings.get(" ".join(plain(name).split())))) is None:
            raise SweepError(f"there is no {role} '{name}'.{did_you_mean(name, known)}")
        found.append(match)
    return list(dict.fromkeys(found))


def of_table(frame: pd.DataFrame, outputs: Names, inputs: Names) -> Source:
    frame = with_named_index(frame).rename(columns=str)
    usable = measurements(frame)
    outputs = chosen(outputs, list(frame.columns), "column")
    inputs = chosen(inputs, list(frame.columns), "column")
    if both := [name for name in outputs if name in inputs]:
        raise SweepError(f"{listed(both)} cannot be both an input and an output.")
    notes = list(frame.attrs.get("notes", ()))
    if not (outputs and inputs):
        rest = [name for name in usable if name not in outputs + inputs and holds_numbers(frame, name)]
        if not (outputs or inputs):
            raise SweepError(
                "a table does not say which columns are outputs. Name each with --output (in Python, "
                f"outputs=[...]). The columns of numbers are: {listed(rest, _MOST_COLUMNS_NAMED) or 'none'}."
            )
        rest = [name for name in rest if not np.isnan(numbers_in(frame, name)).all()]
        role = "inputs" if outputs else "outputs"
        if not rest:
            raise SweepError(f"no column of numbers is left for the {role}.")
        notes.append(f"Taken as {role}: {listed(rest, _MOST_COLUMNS_NAMED)}.")
        if others := [name for name in frame.columns if name not in rest + outputs + inputs]:
            notes.append(f"Not analysed, being text, empty or row numbers: {listed(others)}.")
        inputs = inputs or rest
        outputs = outputs or rest
    columns = {name: numbers_in(frame, name) for name in inputs + outputs}
    has_status = "status" in frame.columns and "status" not in columns
    return Source(
        column=columns.__getitem__,
        size=len(frame),
        inputs=inputs,
        outputs=outputs,
        all_inputs=inputs,
        all_outputs=outputs,
        statuses=lambda: frame["status"] if has_status else None,
        reproduction_numbers=[name for name in outputs if plain(name).upper().replace("_", "") == "R0"],
        first_times=[
            x for x in outputs if x in frame.attrs.get(NEVER_IS_LAST, ()) or _FIRST_TIME.fullmatch(x)
        ],
        notes=tuple(notes),
    )
