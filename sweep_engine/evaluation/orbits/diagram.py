"""The solves of an orbit diagram, and its table."""

import dataclasses
import functools
import logging
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation.seeds import continuation_range
from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.evaluation import time_terms
from sweep_engine.evaluation.findings import Findings
from sweep_engine.evaluation.orbits import strobes
from sweep_engine.evaluation.orbits.extremes import FEWEST_TIMES, Dots, extremes
from sweep_engine.evaluation.orbits.jumps import extremes_with_jumps, noting_events
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.evaluation.quantities import solved_system
from sweep_engine.expressions import expression as ex
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.options import validate, whole_number
from sweep_engine.solvers.batches.choice import first_method
from sweep_engine.solvers.options import DEFAULT_MAX_STEPS, SolveOptions
from sweep_engine.status import HINTS, NAMES
from sweep_engine.system import System, features

_T_END = 1000.0  # as a time, or with a period as a count of periods
_SAVED_TIMES = 20_001
_NUMBERS_AT_ONCE = 20_000_000
_MAX_SAMPLES = 100_000
_RTOL = 1e-9  # so that the solver's own error stays well below the smallest swing that counts
_STEPS_A_PERIOD = 5000  # in the default budget

_log = logging.getLogger(__name__)


class _Default(float):
    """A default that can be told from the same number when it is given."""


_USUAL_END = _Default(_T_END)


@dataclass(frozen=True, kw_only=True)
class _Group:
    """Values of the parameter that are solved with the same options."""

    values: np.ndarray
    options: SolveOptions
    dots: Callable[[Mapping[str, np.ndarray], str], Dots]  # from one sample's paths, and a state
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class _Plan:
    groups: list[_Group]
    solved: System
    window: str  # the late times, as the keywords of an output
    failed_kind: str
    attrs: dict[str, Any]


def _checked_after(after: Any, t_end: float) -> float:
    after = t_end / 2 if after is None else after
    if not (isinstance(after, numbers.Real) and 0 <= float(after) <= 0.99 * t_end):
        raise SweepError(f"after is {after!r}; give a time from 0 to well before t_end = {t_end:g}.")
    return float(after)


def _plan_extremes(model: Model, values: np.ndarray, after: float | None, solve: Mapping[str, Any]) -> _Plan:
    options = validate(SolveOptions, {"t_end": _T_END, "save": _SAVED_TIMES, **solve})
    if not isinstance(options.save, int) or options.t_end is None:
        raise SweepError("give t_end as a number, and save as a whole number of evenly spaced times.")
    after = _checked_after(after, options.t_end)
    times = options.saved_times
    first = int(np.searchsorted(times, after))

    def dots(paths: Mapping[str, np.ndarray], state: str) -> Dots:
        if model.events:
            return extremes_with_jumps(times, paths, state, first)
        return extremes(paths[state], first)

    return _Plan(
        groups=[_Group(values=values, options=options, dots=dots)],
        solved=noting_events(solved_system(model)) if model.events else solved_system(model),
        window=f"after={after!r}",
        failed_kind="final",
        attrs={"t_end": options.t_end, "after": after},
    )


def _strobe_options(given: SolveOptions, length: float, periods: int) -> SolveOptions:
    changes: dict[str, Any] = {"t_end": periods * length, "save": strobes.LOOKS * periods + 1}
    if given.step:
        changes["step"] = strobes.dividing_step(given.step, length)
    elif not given.max_steps:
        changes["max_steps"] = DEFAULT_MAX_STEPS + _STEPS_A_PERIOD * periods
    return validate(SolveOptions, {**dict(given), **changes})


def _plan_strobes(
    model: Model,
    parameter: str,
    values: np.ndarray,
    period: Any,
    after: float | None,
    solve: Mapping[str, Any],
) -> _Plan:
    """Saved times are the same for all samples of a solve, so each length of the period has its own."""
    given = validate(SolveOptions, solve)
    if given.save:
        raise SweepError("with a period, the times that are examined are fixed. Leave out save and track.")
    formula = strobes.period_formula(model, period)
    lengths = strobes.period_lengths(formula, {**model.values, parameter: values}, parameter)
    varies = np.ptp(lengths) > 0
    # Each count of saved times is compiled anew, so few are used, unless a longer run could outlast the data.
    rounds_up = varies and given.t_end and all("repeat" in x for x in model.series.values())
    solved = solved_system(model)
    groups = []
    for length in dict.fromkeys(lengths.tolist()):
        t_end = given.t_end or _T_END * length
        start = _checked_after(after, t_end)
        seen = strobes.strobes_between(start, t_end, length)
        own = values[lengths == length]
        options = _strobe_options(given, length, 1 << seen[-1].bit_length() if rounds_up else seen[-1])
        dots = functools.partial(_strobe_dots, model, seen, options)
        note = strobes.note_on_forcing(solved, {**model.values, parameter: own}, length, seen)
        groups.append(_Group(values=own, options=options, dots=dots, note=note))

    text = ex.to_text(model.parse(period) if isinstance(period, str) else formula)
    in_periods = varies and not given.t_end
    window = f"after={_T_END / 2}*({text})" if in_periods and after is None else f"after={start!r}"
    attrs = {
        "t_end": None if in_periods else t_end,
        "after": None if in_periods and after is None else start,
        "period": text if varies else length,
    }
    window += f", before={t_end!r}" if rounds_up else ""
    return _Plan(groups=groups, solved=solved, window=window, failed_kind="strobe", attrs=attrs)


def _strobe_dots(
    model: Model, seen: range, options: SolveOptions, paths: Mapping[str, np.ndarray], state: str
) -> Dots:
    rtol = 0.0 if model.orders else options.rtol or _RTOL
    return strobes.strobe_points(paths[state], seen, nonnegative=model.nonnegative, rtol=rtol)


def _rows(
    model: Model, parameter: str, plan: _Plan
) -> tuple[list[tuple[float, str, str, float, str]], Findings]:
    # Accuracy is judged by the size of the oscillation: its phase does not matter.
    outputs = Outputs.parse(model, {"the size": f"max({model.states[0]}, {plan.window})"})
    for group in plan.groups:
        outputs.check(group.options, {**model.values, parameter: group.values})
    rows = []
    findings = []
    done = 0
    total = sum(len(group.values) for group in plan.groups)
    for group in plan.groups:
        times = group.options.saved_times
        solver = dataclasses.replace(outputs.solver(group.options), system=plan.solved, judge_paths=False)
        at_once = max(1, _NUMBERS_AT_ONCE // (len(times) * len(plan.solved.states)))
        whole = Batch(values={**model.values, parameter: group.values}, count=len(group.values))
        for place, batch in whole.blocks(at_once):
            _log.info("simulating values %d to %d of %d", done + 1, done + batch.count, total)
            done += batch.count
            solution = solver.solve(batch)
            assert solution.saved is not None
            size = time_terms.read(0, solver.reductions[0], solution, batch, times[-1])
            findings.append(Findings.of(dict.fromkeys(outputs.formulas, size), solution))
            saved = np.ascontiguousarray(solution.saved.T)
            for value, status, columns in zip(group.values[place], size.status, saved):
                paths = dict(zip(plan.solved.states, columns))
                for state in model.states:
                    found = [(plan.failed_kind, np.nan)] if status else group.dots(paths, state)
                    rows += [(value, state, kind, level, NAMES[status]) for kind, level in found]
    return rows, Findings.total(findings)


def _warnings(table: pd.DataFrame, parameter: str, plan: _Plan) -> Iterator[str]:
    yield from (f"{note}." for note in dict.fromkeys(group.note for group in plan.groups) if note)
    if (sparse := table["value"][table["kind"] == "sparse"].nunique()) > 0:
        yield (
            f"at {sparse} values of {parameter} an oscillation has fewer than {FEWEST_TIMES} saved times, "
            "so its extremes are rough. Lower t_end, or raise save."
        )
    for status, rows in table[table["status"] != "ok"].groupby("status"):
        yield f"{status} at {rows['value'].nunique()} values of {parameter}. {HINTS[str(status)]}"


def orbit_diagram(
    model: ModelSource,
    parameter: str,
    low: float,
    high: float,
    *,
    t_end: float | None = _USUAL_END,
    after: float | None = None,
    samples: int = 200,
    period: float | str | None = None,
    **solve: Any,
) -> pd.DataFrame:
    """The local extremes of each state from time `after` (half of `t_end`) to `t_end` (1000), by simulation.

    Each of `samples` evenly spaced values starts from the model's initial state. The columns are value,
    state, kind, level and status. `kind` is max or min, or final for a state that does not oscillate.
    Both sides of an event's jump count. `solve` takes the keys of a study's `[solve]` table; `save` is the
    number of times that are examined.

    With `period`, a number or a formula of parameters, the rows are the distinct levels at whole numbers of
    periods instead. Their kind is strobe, and `t_end` is 1000 periods unless it is given.
    """
    model, parameter, low, high = continuation_range(load_model(model), parameter, low, high)
    features.ORBITS.require(model.system)
    values = np.linspace(low, high, whole_number("samples", samples, 2, _MAX_SAMPLES))
    if t_end is not None and t_end is not _USUAL_END:
        solve["t_end"] = t_end
    if not (model.orders or first_method(model.system, validate(SolveOptions, solve)).on_grid):
        solve.setdefault("rtol", _RTOL)
    if period is None:
        plan = _plan_extremes(model, values, after, solve)
    else:
        plan = _plan_strobes(model, parameter, values, period, after, solve)
    rows, findings = _rows(model, parameter, plan)
    options = plan.groups[-1].options
    step = findings.reported(model, options, len(values)).get("step", options.step)
    table = pd.DataFrame(rows, columns=["value", "state", "kind", "level", "status"])
    for message in _warnings(table, parameter, plan):
        warnings.warn(message, SweepWarning, stacklevel=2)
    table = table[table["kind"] != "sparse"].sort_values("value", kind="stable", ignore_index=True)
    table.attrs = {"parameter": parameter, "source": "simulation", **plan.attrs, "step": step}
    return table
