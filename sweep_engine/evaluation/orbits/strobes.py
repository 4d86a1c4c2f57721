"""One point a period: the state at t = T, 2T, 3T, ..., after any event of that time."""

import bisect
import math
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation.orbits.extremes import DISTINCT, STILL, Dots
from sweep_engine.evaluation.time_terms import constant_in_time
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.model.model import as_number
from sweep_engine.system import System

LOOKS = 5  # saved times a period. Those between two strobes show how large a state gets
_MOST_PERIODS = 100_000
_WHOLE = 1e-9  # a ratio this near a whole number is that number
_STRETCHES = 8  # of the late times, in each of which a state that dies out is smaller than in the last
_SHARES = np.arange(1, 17) * 0.6180339887 % 1  # of a period, at which the forcing is tried
_SAME_FORCING = 1e-3  # of its swing


def period_formula(model: Model, period: Any) -> Expr:
    """A number or a formula of parameters, in terms of the inputs."""
    with located("period"):
        source = model.parse(period) if isinstance(period, str) else ex.number(as_number(period))
        formula = constant_in_time(model, source, "Use numbers and fixed parameters.")
        if changed := [x for x in ex.names_in([formula]) if x in model.changed_parameters]:
            raise SweepError(f"an event sets '{changed[0]}'. Use numbers and fixed parameters.")
    return formula


def period_lengths(period: Expr, values: Values, parameter: str) -> np.ndarray:
    """For each value of the parameter."""
    lengths = np.broadcast_to(evaluate([period], values)[0], np.shape(values[parameter]))
    if len(wrong := np.flatnonzero(~((lengths > 0) & np.isfinite(lengths)))):
        where = f" at {parameter} = {values[parameter][wrong[0]]:g}" * (parameter in ex.names_in([period]))
        raise SweepError(f"period: it is {lengths[wrong[0]]:g}{where}, but must be a time above 0.")
    return lengths


def strobes_between(after: float, t_end: float, length: float) -> range:
    """The numbers k for which k periods lie between the two times."""
    if t_end / length > _MOST_PERIODS:
        raise SweepError(f"t_end = {t_end:g} is over {_MOST_PERIODS:,} periods of {length:g}. Lower it.")
    found = range(math.ceil(after / length - _WHOLE), math.floor(t_end / length + _WHOLE) + 1)
    if len(found) < 2:
        raise SweepError(
            f"from after = {after:g} to t_end = {t_end:g} there is no whole period of {length:g}. "
            "Both are times, not counts of periods. Raise t_end."
        )
    return found


def dividing_step(step: float, length: float) -> float:
    """The longest step up to this one that puts every strobe on the grid."""
    return length / math.ceil(length / step - _WHOLE)


def note_on_forcing(solved: System, values: Values, length: float, strobes: range) -> str | None:
    """Why points that are a period apart may not be at one phase of the forcing, if there is a reason."""
    repeats = [event.every for event in solved.events if event.every]
    roots = [*solved.rates, *(x for event in solved.events for x in event.moving_parts)]
    if solved.function and not solved.autonomous:
        return None
    if not repeats and "t" not in ex.names_in(roots):
        return "no term in t, series or repeating event forces this model, so nothing sets the period"
    turns = [length / x for x in evaluate(repeats, values)]
    fits = all(np.all(abs(x - np.round(x)) * strobes[-1] < _SAME_FORCING) for x in turns)
    of_states = ex.depending_on(roots, solved.states)
    timed = ex.depending_on(roots, ["t"]) - of_states
    forcing = timed & {*roots, *(arg for node in of_states for arg in node.args)}
    periods = np.array([strobes[0], min(strobes[1], strobes[-2]), strobes[-2]])
    for x in evaluate(forcing, {**values, "t": length * (periods[:, None, None] + _SHARES[:, None])}):
        fits &= not np.any(abs(x - x[0]) > _SAME_FORCING * np.ptp(x[0], axis=0) + _WHOLE * abs(x))
    return None if fits else "the forcing does not repeat after this period, so the points mix its phases"


def _dies_out(late: np.ndarray, size: float) -> bool:
    heights = [abs(x).max() for x in np.array_split(late, _STRETCHES)] if len(late) >= _STRETCHES else [size]
    return heights[0] < STILL * size and bool((np.diff(heights) <= 0).all()) and heights[-1] <= heights[0] / 2


def strobe_points(x: np.ndarray, strobes: range, *, nonnegative: bool, rtol: float) -> Dots:
    """The distinct levels, each at its latest. A state that dies out has only its last.

    Populations are told apart by their ratio, since troughs at 1e-20 and 1e-12 are not the same.
    """
    path = x[: LOOKS * strobes[-1] + 1]
    late = path[LOOKS * strobes[0] :: LOOKS]
    if _dies_out(late, abs(path).max()):
        yield "strobe", late[-1]
        return
    sizes = abs(late) if nonnegative else np.full(len(late), abs(path[LOOKS * strobes[0] :]).max())
    margins = np.maximum(max(STILL, 10 * rtol) * sizes, DISTINCT * np.minimum(np.ptp(late), sizes))
    levels: list[float] = []
    for level, margin in zip(late[::-1].tolist(), margins[::-1].tolist()):
        place = bisect.bisect(levels, level)
        if all(abs(level - other) > margin for other in levels[max(place - 1, 0) : place + 1]):
            levels.insert(place, level)
    yield from (("strobe", level) for level in levels)
