"""What the user should know of how accurate a batch is. Those of a run's chunks add up to the run's."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_engine.errors import SweepWarning
from sweep_engine.evaluation.names import column_name, name_and_scenario
from sweep_engine.evaluation.terms import Term
from sweep_engine.model import Model
from sweep_engine.solvers.batches.choice import has_given_step, is_refined
from sweep_engine.solvers.batches.solution import Solution
from sweep_engine.solvers.batches.solver import COARSE
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status

TRAJECTORIES = "trajectories"
_MOST_NAMED = 5


def _joined(doubts: Mapping[str, int]) -> dict[str, int]:
    """What is said alike of one output in several scenarios is said once."""
    groups: dict[tuple[str, str, int], list[str]] = {}
    for text, count in doubts.items():
        column, colon, doubt = text.partition(": ")
        groups.setdefault((name_and_scenario(column)[0], colon + doubt, count), []).append(column)
    return {", ".join(columns) + doubt: count for (_, doubt, count), columns in groups.items()}


@dataclass(frozen=True, kw_only=True)
class Findings:
    errors: dict[str, float] = field(default_factory=dict)  # by output, the largest estimate
    doubts: dict[str, int] = field(default_factory=dict)  # by its text, how many samples each concerns
    most_steps: int = 0

    @classmethod
    def of(cls, outputs: Mapping[str, Term], solution: Solution | None, scenario: str = "") -> Findings:
        outputs = {column_name(name, scenario): term for name, term in outputs.items()}
        errors = {name: term.error for name, term in outputs.items() if not math.isnan(term.error)}
        doubts = {
            f"{name}: {text}": int((rows & (term.status == Status.OK)).sum())
            for name, term in outputs.items()
            for text, rows in term.doubts.items()
        }
        if solution is None:
            return cls(errors=errors, doubts={text: count for text, count in doubts.items() if count})
        where = f"in the scenario {scenario}, " if scenario else ""
        doubts |= {where + text: int(rows.sum()) for text, rows in solution.notes.items()}
        if solution.errors is not None and solution.saved is not None:
            errors[column_name(TRAJECTORIES, scenario)] = float(solution.errors[-1].max(initial=0))
        return cls(
            errors=errors,
            doubts={text: count for text, count in doubts.items() if count},
            most_steps=int(solution.steps.max(initial=0)),
        )

    @classmethod
    def total(cls, parts: Iterable[Findings]) -> Findings:
        errors: dict[str, float] = {}
        doubts: Counter[str] = Counter()
        most_steps = 0
        for part in parts:
            errors |= {name: float(np.fmax(x, errors.get(name, 0.0))) for name, x in part.errors.items()}
            doubts.update(part.doubts)
            most_steps = max(most_steps, part.most_steps)
        return cls(errors=errors, doubts=dict(doubts), most_steps=most_steps)

    def notes(self, samples: int) -> list[str]:
        """The doubts as sentences."""
        return [
            f"{text}." if samples == 1 else f"In {count:,} of {samples:,} samples, {text}."
            for text, count in _joined(self.doubts).items()
        ]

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
        return {"errors": self.finite_errors, "doubts": self.doubts, "most_steps": self.most_steps}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Findings:
        errors = {name: math.inf if x is None else x for name, x in table.get("errors", {}).items()}
        return cls(errors=errors, doubts=table.get("doubts", {}), most_steps=table.get("most_steps", 0))
