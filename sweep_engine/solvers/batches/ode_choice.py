"""Which explicit method solves an ODE first.

The choice follows from the equations, the outputs, the options and the backend, never from the samples or
their number. So a sample's bits do not depend on what it is solved with.
"""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.factoring import factored
from sweep_engine.expressions.operations import NOT_SMOOTH
from sweep_engine.solvers.landmarks import is_small_power
from sweep_engine.solvers.methods import METHODS, TAYLOR, Method
from sweep_engine.solvers.options import DEFAULT_RTOL, SolveOptions
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.series.cost import Cost
from sweep_engine.solvers.series.forms import recurrences
from sweep_engine.system import System

HIGH_ORDER_RTOL = 1e-8  # from here down, DOP853 is faster than Tsit5
_MOST_EXTRA = 8000  # operations in a step, beyond those of Runge-Kutta. They take over a second to compile


class _Band(NamedTuple):
    """Tolerances that share a kernel."""

    tightest: float
    degree: int
    gain: float  # Runge-Kutta's steps over those of the series, at equal error, on a typical model


_BANDS = (
    _Band(tightest=3e-4, degree=8, gain=1.4),
    _Band(tightest=3e-8, degree=10, gain=3.0),
    _Band(tightest=3e-12, degree=14, gain=3.0),
    _Band(tightest=0.0, degree=18, gain=5.0),
)
_STAGES_AND_WEIGHTS = {"tsit5": (6, 34), "dop853": (12, 86)}


def _band(options: SolveOptions) -> _Band:
    return next(band for band in _BANDS if (options.rtol or DEFAULT_RTOL) >= band.tightest)


def runge_kutta(options: SolveOptions) -> Method:
    return METHODS["dop853" if (options.rtol or DEFAULT_RTOL) <= HIGH_ORDER_RTOL else "tsit5"]


def has_series(system: System, watched: Iterable[Expr] = ()) -> bool:
    """A Python function without equations has none, and neither has the spectral radius of a matrix."""
    return not system.function and all(node.op != "radius" for node in ex.walk(watched))


def taylor(system: System, options: SolveOptions, watched: Iterable[Expr] = ()) -> Method:
    if not has_series(system, watched):
        return runge_kutta(options)
    return dataclasses.replace(TAYLOR, order=_band(options).degree)


@functools.lru_cache(maxsize=64)
def _costs(rates: tuple[Expr, ...], watched: tuple[Expr, ...], states: tuple[str, ...]) -> tuple[Cost, Cost]:
    """Of the rates with all that their series need, and of the rates alone."""
    moving = (*states, "t")
    series = recurrences([*factored(rates, moving), *watched], moving)
    own = set(ex.walk(series.roots))
    return Cost.of(series.nodes, len(states)), Cost.of([x for x in series.nodes if x in own], len(states))


@functools.lru_cache(maxsize=64)
def _has_a_root_of_a_bend(rates: tuple[Expr, ...], states: tuple[str, ...]) -> bool:
    """As in sqrt(max(0, x)). It is there because x reaches 0, where the root has no series."""
    nodes = list(ex.walk(rates))
    moving = ex.depending_on(rates, {"t", *states})
    roots = [x.args[0] for x in nodes if x.op == "sqrt" or x.op == "pow" and not is_small_power(x)]
    return any(x.op in NOT_SMOOTH and x in moving for x in ex.walk(roots))


def fastest(problem: Problem, options: SolveOptions) -> Method:
    """The choice of `auto`, for a problem that is set for Runge-Kutta."""
    system = problem.system
    has_short_steps = options.step or problem.sharp
    # The series of a derivative take four times as long to trace. Only a fit solves enough to repay that.
    is_brief = problem.derivative and problem.rows is None
    if not options.allows_taylor or not has_series(system, problem.watched) or has_short_steps or is_brief:
        return problem.method
    frozen = problem.timeline.between_stops
    watched = tuple(map(frozen, problem.watched))
    whole, plain = _costs(tuple(map(frozen, system.rates)), watched, problem.system.moving_states)
    band = _band(options)
    by_series = whole.by_series(band.degree)
    by_stages = plain.by_stages(*_STAGES_AND_WEIGHTS[problem.method.name])
    pays = by_series <= min(band.gain * by_stages, by_stages + _MOST_EXTRA)
    suits = pays and not _has_a_root_of_a_bend(tuple(system.rates), tuple(system.states))
    return taylor(system, options) if suits else problem.method
