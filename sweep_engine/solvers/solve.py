"""Solves a batch through time: picks the method, and solves stiff samples again."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.model import Model
from sweep_engine.solvers.kernel import program
from sweep_engine.solvers.methods import FOR_STIFF, METHODS, Family, Method, find, names_of
from sweep_engine.solvers.options import DEFAULT_ATOL, DEFAULT_MAX_STEPS, DEFAULT_RTOL, SolveOptions
from sweep_engine.solvers.problem import Problem, Settings
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.status import Status

HIGH_ORDER_RTOL = 1e-8  # from here down, `auto` is faster with DOP853
SHARP_STEPS = 1000  # the fewest steps where time enters in a way that could hide a pulse
MAX_DIRECT_STEPS = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Arrays have samples as their last axis."""

    values: np.ndarray
    derivatives: np.ndarray | None
    saved: np.ndarray | None  # time, state, sample; NaN from a failure on
    status: np.ndarray
    reached: np.ndarray
    steps: np.ndarray
    method: Method
    stiff: np.ndarray  # the samples whose results come from the Rosenbrock method instead


def first_method(model: Model, options: SolveOptions) -> Method:
    if options.method != "auto":
        return find(options.method)
    if model.orders is not None:
        return METHODS["trapezoid"]
    return METHODS["dop853" if (options.rtol or DEFAULT_RTOL) <= HIGH_ORDER_RTOL else "tsit5"]


def check_method(model: Model, options: SolveOptions, values: Values) -> None:
    method = first_method(model, options)
    if method.family is Family.ODE and any(np.any(a != 1) for a in evaluate(model.orders or (), values)):
        raise SweepError(
            f"method: {method.name} solves ODEs, but {model.name} has a Caputo order below 1. "
            f"Use one of {', '.join(names_of(Family.CAPUTO))}, or set the order to 1."
        )


@dataclass(frozen=True, kw_only=True)
class Solver:
    model: Model
    reductions: tuple[Reduction, ...]
    options: SolveOptions
    allow_negative: bool = False

    def problem(self, method: Method, derivative: bool = False) -> Problem:
        horizon = 0
        memory_tol = None
        if method.family is Family.CAPUTO and self.options.memory == "modes":
            # Whole powers of ten, so that one kernel serves many step counts.
            horizon = 10 ** max(4, len(str(self.options.step_count - 1)))
            memory_tol = self.options.memory_tol
        elif method.family is Family.CAPUTO:
            horizon = 1 << max(8, (self.options.step_count - 1).bit_length())
            if horizon > MAX_DIRECT_STEPS:
                raise SweepError(
                    f'memory: the direct sum takes up to {MAX_DIRECT_STEPS:,} steps. Use "modes".'
                )
        return Problem(
            model=self.model,
            reductions=self.reductions,
            method=method,
            save=self.options.save,
            derivative=derivative,
            horizon=horizon,
            memory_tol=memory_tol,
        )

    def _settings(self, problem: Problem, watch_stiffness: bool) -> Settings:
        o = self.options
        model = self.model
        assert o.t_end
        max_step = o.t_end / o.step_count if o.step else o.t_end / (SHARP_STEPS if problem.sharp else 1)
        budget = o.max_steps or DEFAULT_MAX_STEPS + (o.step_count if o.step else 0)
        # A Rosenbrock step costs a few explicit ones, and more as the matrix grows.
        break_even = 300 * (1 + (len(model.states) / 6) ** 2)
        return Settings(
            t_end=o.t_end,
            rtol=o.rtol or DEFAULT_RTOL,
            atol=max(o.atol, 1e-250),
            steps=o.step_count if problem.method.family is Family.CAPUTO else budget,
            max_step=max_step,
            negative_margin=math.inf if self.allow_negative else max(100 * o.atol, 1e-10),
            stiff_steps=break_even if watch_stiffness else math.inf,
            start_share=1e-6 if self._guards_small_states else math.inf,
        )

    @property
    def _guards_small_states(self) -> bool:
        """One who loosens atol has said that small values do not matter."""
        return self.options.atol <= DEFAULT_ATOL

    def _run(self, problem: Problem, columns: list, batch: Batch) -> dict[str, np.ndarray]:
        auto = self.options.method == "auto" and problem.method.family is Family.ODE
        out = batch.backend.run(program(problem), [*self._settings(problem, auto), *columns], batch.count)
        stiff = np.zeros(batch.count, bool)
        if auto and out["status"].any():
            stiff = np.isin(out["status"], (Status.STIFF, Status.MAX_STEPS, Status.STEP_TOO_SMALL))
        if len(again := np.flatnonzero(stiff)):
            problem = dataclasses.replace(problem, method=FOR_STIFF)
            inputs = [*self._settings(problem, False), *_rows(columns, again)]
            for name, array in batch.backend.run(program(problem), inputs, len(again)).items():
                out[name][..., again] = array
        return {**out, "stiff": stiff}

    def _mend_small_states(
        self, out: dict[str, np.ndarray], problem: Problem, columns: list, batch: Batch
    ) -> None:
        """Solves again, with care, where a state returned from a trough or went below zero."""
        again = np.flatnonzero((out["trough"] != 0) | (out["status"] == Status.NEGATIVE_STATE))
        if not len(again) or not problem.method.adaptive:
            return
        careful = dataclasses.replace(problem, careful=True)
        part = dataclasses.replace(batch, count=len(again))
        second = self._run(careful, _rows(columns, again), part)
        unfinished = (second["status"] == Status.MAX_STEPS) & (out["status"][again] == Status.OK)
        better = (second["status"] == Status.OK) | unfinished
        for name, array in second.items():
            out[name][..., again[better]] = array[..., better]

    def solve(self, batch: Batch, direction: Values | None = None) -> Solution:
        method = first_method(self.model, self.options)
        derivative = direction is not None
        problem = self.problem(method, derivative)
        columns = [batch.values[name] for name in self.model.values]
        if direction is not None:
            columns = _differentiable(
                problem, columns, [direction.get(name, 0.0) for name in self.model.values]
            )
        out = self._run(problem, columns, batch)
        if "trough" in out and self._guards_small_states:
            self._mend_small_states(out, problem, columns, batch)
        status = out["status"].astype(np.int8)
        return Solution(
            values=out["values"],
            derivatives=out.get("derivatives"),
            saved=self._trimmed(out["saved"], status, out["reached"]) if self.options.save else None,
            status=status,
            reached=out["reached"],
            steps=out["steps"].astype(np.int64),
            method=method,
            stiff=out["stiff"],
        )

    def _trimmed(self, saved: np.ndarray, status: np.ndarray, reached: np.ndarray) -> np.ndarray:
        times = self.options.saved_times[:, None, None]
        saved = saved[: len(times)]
        return (
            np.where((status == 0) | (times < reached) | (times == 0), saved, np.nan)
            if status.any()
            else saved
        )


def _rows(columns: list, rows: np.ndarray) -> list:
    return [x[rows] if isinstance(x, np.ndarray) and x.ndim else x for x in columns]


def _differentiable(
    problem: Problem, columns: list[float | np.ndarray], direction: list[float | np.ndarray]
) -> list:
    if problem.model.function and problem.model.function.jumps:
        raise SweepError(
            "a local sensitivity would miss how the switches of this Python function move. "
            "Smooth them (tanh serves), write the model as equations, or use a global method."
        )
    if problem.timeline.hidden_jumps:
        raise SweepError(
            "a local sensitivity needs equations that do not jump, except at times that are linear in t "
            "such as t > t_start. Smooth the switch (tanh serves), or use a global method."
        )
    if problem.timeline.switched or any(x.start or x.end for x in problem.reductions):
        # A hair's breadth off the point, so that a switch that moves parts from one that coincides with it.
        columns = [x + np.where(x == 0, 1e-9, -1e-9 * np.sign(x)) * d for x, d in zip(columns, direction)]
    return [*columns, *direction]
