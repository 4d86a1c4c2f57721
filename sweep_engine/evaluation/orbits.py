"""Orbit diagrams: the late-time extremes of simulated solutions, against a parameter."""

import dataclasses
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation.seeds import continuation_range
from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.evaluation import time_terms
from sweep_engine.evaluation.findings import Findings
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.model import ModelSource, load_model
from sweep_engine.options import validate, whole_number
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import HINTS, NAMES

_SAVED_TIMES = 20_001
_NUMBERS_AT_ONCE = 20_000_000
_MAX_SAMPLES = 100_000
_STILL = 1e-6  # a smaller swing, relative to the state's largest size, is no oscillation
_DISTINCT = 1e-4  # of the swing: extremes that differ by less are one dot in a figure
_RTOL = 1e-9  # so that the solver's own error stays well below `_STILL`


def _turning_points(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and heights of the local maxima, from the quartic through five points around each."""
    k = np.flatnonzero((x[2:-2] > x[1:-3]) & (x[2:-2] >= x[3:-1])) + 2
    quartics = np.linalg.solve(
        np.vander(np.arange(-2.0, 3), increasing=True), x[k + np.arange(-2, 3)[:, None]]
    )
    return k, (np.vander(np.linspace(-0.6, 0.6, 121), 5, increasing=True) @ quartics).max(axis=0)


def _extremes(x: np.ndarray, first: int) -> Iterator[tuple[str, float]]:
    """The distinct maxima and minima from index `first` on, or the last value if nothing oscillates."""
    swing = np.ptp(x[first:])
    tops, highs = _turning_points(x[first:])
    _, lows = _turning_points(-x[first:])
    if swing <= _STILL * abs(x).max() or not (len(highs) and len(lows)):
        yield "final", x[-1]
        return
    if len(tops) > 1 and np.median(np.diff(tops)) < 8:
        yield "sparse", np.nan
    for kind, levels in (("min", -lows), ("max", highs)):
        distinct = np.unique(np.round(levels / (_DISTINCT * swing)), return_index=True)[1]
        yield from ((kind, level) for level in levels[distinct])


def _rows(
    plan: Outputs, parameter: str, values: np.ndarray, options: SolveOptions, after: float
) -> tuple[list[tuple[float, str, str, float, str]], Findings]:
    model = plan.model
    times = options.saved_times
    solver = dataclasses.replace(plan.solver(options), judge_paths=False)
    first = int(np.searchsorted(times, after))
    at_once = max(1, _NUMBERS_AT_ONCE // (len(times) * len(model.states)))
    rows = []
    findings = []
    for place, batch in Batch(values={**model.values, parameter: values}, count=len(values)).blocks(at_once):
        solution = solver.solve(batch)
        assert solution.saved is not None
        size = time_terms.read(0, solver.reductions[0], solution, batch, times[-1])
        findings.append(Findings.of(dict.fromkeys(plan.formulas, size), solution))
        for value, status, path in zip(values[place], size.status, np.ascontiguousarray(solution.saved.T)):
            for state, x in zip(model.states, path):
                found = [("final", np.nan)] if status else _extremes(x, first)
                rows += [(value, state, kind, level, NAMES[status]) for kind, level in found]
    return rows, Findings.total(findings)


def _warn(table: pd.DataFrame, parameter: str) -> None:
    if (sparse := table["value"][table["kind"] == "sparse"].nunique()) > 0:
        message = (
            f"at {sparse} values of {parameter} an oscillation has fewer than 8 saved times, "
            "so its extremes are rough. Lower t_end, or raise save."
        )
        warnings.warn(message, SweepWarning, stacklevel=3)
    for status, rows in table[table["status"] != "ok"].groupby("status"):
        message = f"{status} at {rows['value'].nunique()} values of {parameter}. {HINTS[str(status)]}"
        warnings.warn(message, SweepWarning, stacklevel=3)


def orbit_diagram(
    model: ModelSource,
    parameter: str,
    low: float,
    high: float,
    *,
    t_end: float = 1000.0,
    after: float | None = None,
    samples: int = 200,
    **solve: Any,
) -> pd.DataFrame:
    """The local extremes of each state from time `after` (half of `t_end`) on, by simulation.

    Each of `samples` evenly spaced values starts from the model's initial state. The columns are value,
    state, kind, level and status. `kind` is max or min, or final for a state that does not oscillate.
    `solve` takes the keys of a study's `[solve]` table; `save` is the number of times that are examined.
    """
    model, parameter, low, high = continuation_range(load_model(model), parameter, low, high)
    samples = whole_number("samples", samples, 2, _MAX_SAMPLES)
    solve = {"t_end": t_end, "save": _SAVED_TIMES, **({} if model.orders else {"rtol": _RTOL}), **solve}
    options = validate(SolveOptions, solve)
    if not isinstance(options.save, int) or options.t_end is None:
        raise SweepError("give t_end as a number, and save as a whole number of evenly spaced times.")
    after = options.t_end / 2 if after is None else after
    if not (isinstance(after, numbers.Real) and 0 <= after <= 0.99 * options.t_end):
        raise SweepError(f"after is {after!r}; give a time from 0 to well before t_end = {options.t_end:g}.")
    # Accuracy is judged by the size of the oscillation: its phase does not matter.
    plan = Outputs.parse(model, {"the size": f"max({model.states[0]}, after={float(after)!r})"})
    values = np.linspace(low, high, samples)
    plan.check(options, {**model.values, parameter: values})
    rows, findings = _rows(plan, parameter, values, options, float(after))
    step = findings.reported(model, options, samples).get("step", options.step)
    table = pd.DataFrame(rows, columns=["value", "state", "kind", "level", "status"])
    _warn(table, parameter)
    table = table[table["kind"] != "sparse"].reset_index(drop=True)
    table.attrs = {
        "parameter": parameter,
        "source": "simulation",
        "t_end": options.t_end,
        "after": float(after),
    }
    table.attrs["step"] = step
    return table
