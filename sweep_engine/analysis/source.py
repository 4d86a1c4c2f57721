"""A run or a user's table, seen alike: named inputs and outputs, fetched one column at a time."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.evaluation.names import column_name, name_and_scenario
from sweep_engine.expressions.tokens import plain
from sweep_engine.sensitivity.columns import Columns, listed
from sweep_engine.sensitivity.options import AnalysisOptions
from sweep_engine.sensitivity.scenario_columns import measured, scenarios_of
from sweep_engine.status import NEVER_IS_LAST
from sweep_engine.study.design_options import DesignOptions
from sweep_engine.tables import holds_numbers, numbers_in, with_named_index
from sweep_engine.tables.summaries import without_summaries

Names = str | Sequence[str] | None

_FIRST_TIME = re.compile(r"first_time\([^()]*\)")  # the name that `evaluate` gives by default
_WORD = re.compile(r"^[^\W\d_]{3}[^()]*$")  # unlike max(i), whose i may be another state than I
_MOST_COLUMNS_NAMED = 40  # in a message, from which the user picks


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Saved trajectories: by name, a row for each of `times` and a column for each of `samples`."""

    times: np.ndarray
    samples: np.ndarray
    columns: dict[str, np.ndarray]
    incidences: Collection[str] = ()
    notes: tuple[str, ...] = ()

    def by_time(self) -> dict[tuple[str, float], np.ndarray]:
        """An incidence is left out at t = 0, where it covers no time and its 0 says nothing."""
        return {
            (name, t): row
            for name, path in self.columns.items()
            for t, row in zip(self.times, path)
            if t > 0 or name not in self.incidences
        }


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
    statuses: Callable[[str], pd.Series | None]  # in a scenario; "" gives the first cause in any
    reproduction_numbers: list[str]
    first_times: list[str]  # outputs whose `never` lies beyond all their values
    design: DesignOptions | None = None  # None for a table
    options: AnalysisOptions = field(default_factory=AnalysisOptions)
    notes: tuple[str, ...] = ()
    read_paths: ReadPaths | None = None  # None where no trajectories were saved
    scenarios: tuple[str, ...] = ()  # the first is the reference

    def scenario_of(self, column: str) -> str:
        """Empty where there are no scenarios."""
        scenario = name_and_scenario(column)[1]
        return scenario if scenario in self.scenarios else ""

    def thresholds(self) -> dict[str, float]:
        """By column. One that is given for a column comes before one for the whole output."""
        found: dict[str, float] = {}
        for name, level in sorted(
            self.options.thresholds.items(), key=lambda x: bool(self.scenario_of(x[0]))
        ):
            with located("analysis.thresholds"):
                found |= dict.fromkeys(
                    chosen_outputs(name, self.all_outputs, self.scenarios, "output"), level
                )
        return found


def _as_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))


def chosen(names: Names, known: Sequence[str], role: str) -> list[str]:
    """The known names that are meant, however their accents and blanks were typed."""
    spellings = {" ".join(plain(name).split()): name for name in known} | {name: name for name in known}
    found = []
    for name in _as_list(names):
        if (match := spellings.get(name, spellings.get(" ".join(plain(name).split())))) is None:
            raise SweepError(f"there is no {role} '{name}'.{did_you_mean(name, known)}")
        found.append(match)
    return list(dict.fromkeys(found))


def chosen_outputs(names: Names, known: Sequence[str], scenarios: Sequence[str], role: str) -> list[str]:
    """As `chosen`. An output's name without a scenario stands for its columns in all of them."""
    meant: dict[str, list[str]] = {}
    for column in known:
        name, scenario = name_and_scenario(column)
        if scenario in scenarios:
            meant.setdefault(name, []).append(column)
    meant |= {column: [column] for column in known}
    return list(dict.fromkeys(column for name in chosen(names, list(meant), role) for column in meant[name]))


def _in_case_of(frame: pd.DataFrame, names: Names) -> list[str]:
    """`peak` finds the heading PEAK. Symbols keep their case, since r0 and R0 are different things."""
    found = []
    for name in _as_list(names):
        alike = [column for column in frame.columns if column.casefold() == name.casefold()]
        found.append(alike[0] if len(alike) == 1 and _WORD.search(name) else name)
    return found


def of_table(frame: pd.DataFrame, outputs: Names, inputs: Names) -> Source:
    frame = without_summaries(with_named_index(frame)).rename(columns=str)
    usable = measured(frame)
    scenarios = scenarios_of(frame)
    outputs = chosen_outputs(_in_case_of(frame, outputs), list(frame.columns), scenarios, "column")
    inputs = chosen(_in_case_of(frame, inputs), list(frame.columns), "column")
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
    bare = {
        x: name if scenario in scenarios else x for x in outputs for name, scenario in [name_and_scenario(x)]
    }
    return Source(
        column=columns.__getitem__,
        size=len(frame),
        inputs=inputs,
        outputs=outputs,
        all_inputs=inputs,
        all_outputs=outputs,
        statuses=lambda scenario: frame[column_name("status", scenario)] if has_status or scenario else None,
        reproduction_numbers=[x for x in outputs if plain(bare[x]).upper().replace("_", "") == "R0"],
        first_times=[
            x for x in outputs if x in frame.attrs.get(NEVER_IS_LAST, ()) or _FIRST_TIME.fullmatch(bare[x])
        ],
        notes=tuple(notes),
        scenarios=scenarios,
    )
