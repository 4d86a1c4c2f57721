"""Whether the Taylor method solves an ODE sooner than Runge-Kutta, from a count of their operations."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.factoring import factored
from sweep_engine.solvers.options import DEFAULT_RTOL, SolveOptions
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.series.forms import recurrences

_MOST_EXTRA = 8000  # operations in a step, beyond those of Runge-Kutta. They take over a second to compile
_FUNCTION = 25  # operations in a division or a function such as exp
_CONTROL = 15  # operations for each state, to judge a step and keep it


@dataclass(frozen=True, kw_only=True)
class _Cost:
    """The parts of one evaluation of the rates."""

    states: int
    linear: int  # multiply-adds with a constant
    convolutions: int  # products and quotients of two series, and functions of one
    functions: int

    @classmethod
    def of(cls, nodes: Sequence[Expr], states: int) -> "_Cost":
        """`nodes` are those of `Recurrences`, or some of them."""
        varying = set(nodes)
        lines = set[Expr]()  # in time: their series end at the first order
        convolutions = 0
        linear = 0
        for node in nodes:
            args = [arg for arg in node.args if arg in varying]
            is_linear = node.op in ("add", "neg", "where") or node.op == "mul" and len(args) == 1
            is_linear &= not any(arg.op == "inv" for arg in args)
            if node is ex.name("t") or is_linear and lines.issuperset(args):
                lines.add(node)
            elif node.op == "add":
                linear += sum(arg.op != "mul" for arg in args)  # a product brings its own addition
            elif is_linear or not lines.isdisjoint(args):
                linear += node.op != "neg"
            elif node.op not in ("name", "inv"):
                convolutions += 1
        functions = sum(node.op not in ("name", "add", "neg", "mul", "where") for node in nodes)
        return cls(states=states, linear=linear, convolutions=convolutions, functions=functions)

    def by_series(self, degree: int) -> int:
        """Each state's coefficients are scaled, and summed for the value and for the slope."""
        each_order = self.linear + 3 * self.states + self.convolutions * (degree + 1) // 2
        return degree * each_order + 2 * _FUNCTION * self.functions + _CONTROL * self.states

    def by_stages(self, stages: int, weights: int) -> int:
        """`weights` counts the entries of the method's tables."""
        each_stage = self.linear + self.convolutions + _FUNCTION * self.functions
        return stages * each_stage + (weights + _CONTROL) * self.states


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


def degree(options: SolveOptions) -> int:
    return _band(options).degree


def has_series(problem: Problem) -> bool:
    """A Python function without equations has none, and neither has the spectral radius of a matrix."""
    return not problem.system.function and all(node.op != "radius" for node in ex.walk(problem.watched))


@functools.lru_cache(maxsize=64)
def _costs(
    rates: tuple[Expr, ...], watched: tuple[Expr, ...], states: tuple[str, ...]
) -> tuple[_Cost, _Cost]:
    """Of the rates with all that their series need, and of the rates alone."""
    moving = (*states, "t")
    series = recurrences([*factored(rates, moving), *watched], moving)
    own = set(ex.walk(series.roots))
    return _Cost.of(series.nodes, len(states)), _Cost.of([x for x in series.nodes if x in own], len(states))


def pays(problem: Problem, options: SolveOptions) -> bool:
    """For a problem that is set for Runge-Kutta."""
    system = problem.system
    # The series of a derivative take four times as long to trace. Only a fit solves enough to repay that.
    is_brief = problem.derivative and problem.rows is None
    if not options.allows_taylor or is_brief:
        return False
    if options.step or problem.hides_pulses:  # the steps are short anyway
        return False
    frozen = problem.timeline.between_stops
    watched = tuple(map(frozen, problem.watched))
    whole, plain = _costs(tuple(map(frozen, system.rates)), watched, problem.system.moving_states)
    band = _band(options)
    by_series = whole.by_series(band.degree)
    by_stages = plain.by_stages(*_STAGES_AND_WEIGHTS[problem.method.name])
    return by_series <= min(band.gain * by_stages, by_stages + _MOST_EXTRA)
