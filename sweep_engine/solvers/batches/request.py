"""What is to be solved, before a method is chosen."""

from dataclasses import dataclass
from typing import Any

from sweep_engine.errors import SweepError
from sweep_engine.expressions.expression import Expr
from sweep_engine.solvers.batches.outcome import Solve
from sweep_engine.solvers.batches.retries import solve_with_ceilings
from sweep_engine.solvers.batches.task import Task
from sweep_engine.solvers.methods import Family, Method
from sweep_engine.solvers.options import DEFAULT_ATOL, SolveOptions
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.system import System

_MAX_DIRECT_STEPS = 1 << 20


def _horizon(method: Method, options: SolveOptions) -> int:
    """The most steps that a grid's memory must span. It is rounded up, so that few kernels serve all."""
    if not method.on_grid:
        return 0
    if options.memory == "modes":
        return 10 ** max(4, len(str(options.step_count - 1)))
    if options.step_count > _MAX_DIRECT_STEPS:
        raise SweepError(f'memory: the direct sum takes up to {_MAX_DIRECT_STEPS:,} steps. Use "modes".')
    return 1 << max(8, (options.step_count - 1).bit_length())


@dataclass(frozen=True, kw_only=True)
class Request:
    system: System
    options: SolveOptions
    reductions: tuple[Reduction, ...] = ()
    increments: tuple[Expr, ...] = ()  # see Problem
    rows: tuple[Expr, ...] | None = None  # likewise
    derivative: bool = False  # likewise
    checked: bool = True  # false for a caller that checks the tolerance itself: each sample is solved once
    allow_negative: bool = False
    judge_paths: bool = True  # false where the phase of a saved oscillation does not matter

    def task(self, method: Method, **changes: Any) -> Task:
        """The task for this method, with some options replaced."""
        options = self.options.model_copy(update=changes) if changes else self.options
        has_modes = method.family is Family.CAPUTO and options.memory == "modes"
        problem = Problem(
            system=self.system,
            reductions=self.reductions,
            method=method,
            save=options.save,
            increments=self.increments if options.save else (),
            rows=self.rows,
            derivative=self.derivative,
            absolute=not method.on_grid and options.atol > DEFAULT_ATOL,
            horizon=_horizon(method, options),
            memory_tol=options.memory_tol if has_modes else None,
        )
        return Task(problem=problem, options=options, allow_negative=self.allow_negative)

    def by(self, method: Method, **changes: Any) -> Solve:
        """One solve by this method, with its retries, and with some options replaced."""
        return lambda batch: solve_with_ceilings(self.task(method, **changes), batch)
