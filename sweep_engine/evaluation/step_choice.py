"""Error control for fixed steps: a few samples are solved again at half the step."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.solvers.options import DEFAULT_MAX_STEPS, SolveOptions
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.solve import SHARP_STEPS, first_method
from sweep_engine.status import Status

PROBES = 16
TARGET = 1e-3  # for a step that we choose, unless rtol is given
LARGE = 1e-2  # for a step that the user chose
TRAJECTORIES = "trajectories"
_FIRST_COUNT = 250
_GOLDEN = (1 + math.sqrt(5)) / 2

Estimates = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class StepReport:
    step: float
    chosen: bool  # by us
    errors: dict[str, float]  # by output, as a share of its largest value; NaN where no probe has a value
    warning: str | None


def probe_rows(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, PROBES)).round().astype(np.int64))


def needs_step(outputs: Outputs, options: SolveOptions) -> bool:
    return bool(outputs.timed or options.save) and not first_method(outputs.model, options).adaptive


def _relative(coarse: np.ndarray, fine: np.ndarray, atol: float) -> float:
    """Twice the difference, which is the error at first order and overstates it at a higher one."""
    if (np.isnan(coarse[-1]) != np.isnan(fine[-1])).any():
        return math.inf
    gap = abs(coarse - fine)
    return (
        math.nan
        if np.isnan(gap).all()
        else float(2 * np.nanmax(gap) / (np.nanmax(abs(fine)) + atol + 1e-300))
    )


def _errors(coarse: Estimates, fine: Estimates, atol: float) -> dict[str, float]:
    errors = {}
    for name, values in coarse.items():
        parts = [_relative(a, b, atol) for a, b in zip(values, fine[name])]
        errors[name] = float(np.fmax.reduce(parts))
    return errors


def _prober(outputs: Outputs, options: SolveOptions, batch: Batch) -> Callable[[int], tuple[Estimates, bool]]:
    def probe(count: int) -> tuple[Estimates, bool]:
        """Arrays by quantity, time and sample; and whether any solve failed."""
        assert options.t_end
        changes = {"step": options.t_end / count, "memory": "modes", "max_steps": None}
        results = outputs.compute(batch, options.model_copy(update=changes))
        estimates = {name: results.outputs[name].value[None, None] for name in outputs.timed}
        if results.solution and results.solution.saved is not None:
            estimates[TRAJECTORIES] = results.solution.saved.transpose(1, 0, 2)
        return estimates, bool(((results.status > 0) & (results.status < Status.INVALID_INPUT)).any())

    return probe


def control_step(outputs: Outputs, options: SolveOptions, probes: Batch) -> tuple[SolveOptions, StepReport]:
    """Options with a step, and its estimated error. With none given, halves one until it is fine enough."""
    assert options.t_end
    probe = _prober(outputs, options, probes)
    chosen = options.step is None
    budget = options.max_steps or DEFAULT_MAX_STEPS
    problem = Problem(
        model=outputs.model,
        reductions=tuple(outputs.reductions.values()),
        method=first_method(outputs.model, options),
    )
    count = min(SHARP_STEPS if problem.sharp else _FIRST_COUNT, budget) if chosen else options.step_count
    allowed = options.rtol or (TARGET if chosen else LARGE)
    coarse, failed = probe(count)
    while True:
        fine, failed_again = probe(2 * count)
        errors = _errors(coarse, fine, options.atol)
        if chosen and problem.forced and not any(error > allowed for error in errors.values()):
            # Halving keeps every grid point, so both grids can meet a periodic forcing at the same phase.
            other = _errors(coarse, probe(round(_GOLDEN * count) | 1)[0], options.atol)
            errors = {name: float(np.fmax(error, other[name])) for name, error in errors.items()}
        large = {name: error for name, error in errors.items() if error > allowed}
        # A failure may be the step's own doing, and only a much shorter one can tell.
        if not chosen or 2 * count > budget or not (large or failed):
            break
        count = 2 * count
        coarse = fine
        failed = failed_again
    step = options.t_end / count
    report = StepReport(step=step, chosen=chosen, errors=errors, warning=None)
    if large:
        found = [
            f"{name} fails at one of the two" if error == math.inf else f"{name} is off by about {error:.2%}"
            for name, error in list(large.items())[:5]
        ]
        remedy = "Raise max_steps" if chosen else "Use a shorter step, or give none to have one chosen"
        text = f"the step {step:g} is coarse. Against half of it, {'; '.join(found)}. {remedy}."
        report = dataclasses.replace(report, warning=text)
    return options.model_copy(update={"step": step}), report
