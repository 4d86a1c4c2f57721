"""What the user should know of how accurate a batch is. Those of a run's chunks add up to the run's."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.errors import SweepWarning
from sweep_engine.evaluation.names import column_name, name_and_scenario
from sweep_engine.evaluation.terms import Term
from sweep_engine.model import Model
from sweep_engine.solvers.accuracy.given_step import COARSE
from sweep_engine.solvers.batches.choice import has_given_step, is_refined
from sweep_engine.solvers.batches.solution import Solution
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status

TRAJECTORIES = "trajectories"
_MOST_NAMED = 5


class Note(NamedTuple):
    """A doubt, and the column of outputs that it concerns. That is empty for a doubt of a whole solve."""

    column: str
    text: str

    @property
    def words(self) -> str:
        """The note in words, under which the footer of a part also counts it."""
        return f"{self.column}: {self.text}" if self.column else self.text

    @classmethod
    def from_words(cls, key: str, columns: Iterable[str]) -> Note:
        column = max((x for x in columns if key.startswith(f"{x}: ")), key=len, default="")
        return cls(column, key.removeprefix(f"{column}: "))


@dataclass(frozen=True, kw_only=True)
class Findings:
    errors: dict[str, float] = field(default_factory=dict)  # by output, the largest estimate
    doubts: dict[Note, int] = field(default_factory=dict)  # how many samples each concerns
    most_steps: int = 0

    @classmethod
    def of(cls, outputs: Mapping[str, Term], solution: Solution | None, scenario: str = "") -> Findings:
        outputs = {column_name(name, scenario): term for name, term in outputs.items()}
        errors = {name: term.error for name, term in outputs.items() if not math.isnan(term.error)}
        doubts = {
            Note(name, text): int((rows & (term.status == Status.OK)).sum())
            for name, term in outputs.items()
            for text, rows in term.doubts.items()
        }
        if solution is None:
            return cls(errors=errors, doubts={note: count for note, count in doubts.items() if count})
        where = f"in the scenario {scenario}, " if scenario else ""
        doubts |= {Note("", where + text): int(rows.sum()) for text, rows in solution.notes.items()}
        if solution.errors is not None and solution.saved is not None:
            errors[column_name(TRAJECTORIES, scenario)] = float(solution.errors[-1].max(initial=0))
        return cls(
            errors=errors,
            doubts={note: count for note, count in doubts.items() if count},
            most_steps=int(solution.steps.max(initial=0)),
        )

    @classmethod
    def total(cls, parts: Iterable[Findings]) -> Findings:
        errors: dict[str, float] = {}
        doubts: Counter[Note] = Counter()
        most_steps = 0
        for part in parts:
            errors |= {name: float(np.fmax(x, errors.get(name, 0.0))) for name, x in part.errors.items()}
            doubts.update(part.doubts)
            most_steps = max(most_steps, part.most_steps)
        return cls(errors=errors, doubts=dict(doubts), most_steps=most_steps)

    def notes(self, samples: int, unit: str = "samples") -> list[str]:
        """The doubts as sentences. What holds alike for one output in several scenarios is said once."""
        groups: dict[tuple[str, str, int], list[str]] = {}
        for (column, text), count in self.doubts.items():
            groups.setdefault((name_and_scenario(column)[0], text, count), []).append(column)
        sentences = []
        for (_, text, count), columns in groups.items():
            said = Note(", ".join(columns), text).words
            sentences.append(f"{said}." if samples == 1 else f"In {count:,} of {samples:,} {unit}, {said}.")
        return sentences

    def step_warning(self, step: float, rtol: float | None) -> str | None:
        """For a fixed step that was used as given."""
        found = [
            f"{name} fails at one of the two" if error == math.inf else f"{name} is off by about {error:.2%}"
            for name, error in self.errors.items()
            if error > (rtol or COARSE)
        ]
        if not found:
            return None
        return (
            f"the step {step:g} is coarse. Against a finer solve, {'; '.join(found[:_MOST_NAMED])}. "
            "Use a shorter step, or give none to have each sample's steps chosen."
        )

    def reported(self, model: Model, options: SolveOptions, samples: int) -> dict[str, Any]:
        """Gives the warnings, and returns the `attrs` of a solve of a Caputo model or with fixed steps."""
        notes = self.notes(samples)
        attrs: dict[str, Any] = {}
        if options.t_end and (self.errors or self.most_steps):
            if has_given_step(model.system, options):
                attrs = {"step": options.t_end / options.step_count, "step_errors": self.errors}
                notes += filter(None, [self.step_warning(attrs["step"], options.rtol)])
            elif is_refined(model.system, options):
                attrs = {"step": options.t_end / max(self.most_steps, 1), "step_errors": self.errors}
        for note in notes:
            warnings.warn(note, SweepWarning, stacklevel=3)
        return attrs

    @property
    def finite_errors(self) -> dict[str, float | None]:
        """For JSON: None where one of the two solves failed."""
        return {name: error if math.isfinite(error) else None for name, error in self.errors.items()}

    def to_table(self) -> dict[str, Any]:
        doubts = {note.words: count for note, count in self.doubts.items()}
        return {"errors": self.finite_errors, "doubts": doubts, "most_steps": self.most_steps}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], columns: Collection[str]) -> Findings:
        """From the footer of a part, in a run with these columns of outputs."""
        errors = {name: math.inf if x is None else x for name, x in table.get("errors", {}).items()}
        doubts = {Note.from_words(key, columns): count for key, count in table.get("doubts", {}).items()}
        return cls(errors=errors, doubts=doubts, most_steps=table.get("most_steps", 0))
