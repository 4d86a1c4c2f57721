"""One kernel's run over a batch: the problem that is compiled, and the settings that are not."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.batches.outcome import KernelUsed, Outcome
from sweep_engine.solvers.kernel import program
from sweep_engine.solvers.options import DEFAULT_MAX_STEPS, DEFAULT_RTOL, SolveOptions
from sweep_engine.solvers.problem import Problem, Settings

PULSE_STEPS = 1000  # the fewest steps where time enters in a way that could hide a pulse
_ATOL_SHARE = 1e-5  # of a state: the most that a user's atol counts for. More would break the promise
_OPENING = 1e-7  # a dose can rise from a rate of 0 and be over soon. A user's own step is trusted to see it
_STEPS_A_STOP = 30  # more in the default budget, for each knot of a series and each row of an incidence
_NO_LIMIT = 1e250
_LEAST_ATOL = 1e-250
_NEGATIVE_ATOLS = 100  # a state may be this many atol below zero, and always by
_LEAST_NEGATIVE = 1e-10


def direction_key(name: str) -> str:
    """Under which a batch holds the direction of a derivative for this input. No input is named so."""
    return f"direction of {name}"


@dataclass(frozen=True, kw_only=True)
class Task:
    problem: Problem
    options: SolveOptions
    allow_negative: bool = False
    plain_atol: bool = False  # atol counts in full, however small a state is

    def changed(self, **changes: Any) -> "Task":
        """The task of a problem with these other fields."""
        return dataclasses.replace(self, problem=dataclasses.replace(self.problem, **changes))

    def settings(self) -> Settings:
        o = self.options
        problem = self.problem
        assert o.t_end
        fewest = o.step_count if o.step else PULSE_STEPS if problem.hides_pulses else 1
        stops = sum(len(x.value.times) for x in problem.timeline.knots.values())
        stops += len(o.saved_times) if problem.increments else 0
        budget = o.max_steps or DEFAULT_MAX_STEPS + _STEPS_A_STOP * stops + (o.step_count if o.step else 0)
        # A Rosenbrock step costs a few explicit ones, and more as the matrix grows.
        break_even = 300 * (1 + (len(problem.system.states) / 6) ** 2)
        margin = max(_NEGATIVE_ATOLS * o.atol, _LEAST_NEGATIVE)
        return Settings(
            t_end=o.t_end,
            rtol=o.rtol or DEFAULT_RTOL,
            atol=max(o.atol, _LEAST_ATOL),
            steps=o.step_count if problem.method.on_grid else budget,
            max_step=o.t_end / fewest,
            opening=1.0 if o.step else _OPENING,
            negative_margin=math.inf if self.allow_negative else margin,
            stiff_steps=break_even if o.hands_over else math.inf,
            atol_share=_NO_LIMIT if self.plain_atol else _ATOL_SHARE,
        )

    def run(self, batch: Batch) -> Outcome:
        method = self.problem.method  # which a retry may have changed since the request was checked
        method.support.require(self.problem.system, f"the method {method.name}")
        names = list(self.problem.system.inputs)
        if self.problem.derivative:
            names += map(direction_key, self.problem.system.inputs)
        columns = [*self.settings(), *batch.columns(names)]
        return Outcome(
            kernels=[KernelUsed(self.problem, self.plain_atol)],
            kernel=np.zeros(batch.count, np.int8),
            **batch.backend.run(program(self.problem), columns, batch.count),
        )
