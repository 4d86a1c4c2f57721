"""The coordinates in which an ODE is solved, chosen anew as its states come and go.

A state that keeps its sign is anchor*exp(u). An absolute error in u is then a relative one in the state, at
any depth, and no step can pass zero. A state is its own coordinate only while a logarithm cannot serve: at
or just after zero, once it has changed sign, or while it is fed by a difference that has lost its digits.
"""

import decimal
import functools
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions.algebra import ZERO, fold, magnitudes
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.solving import wide
from sweep_engine.verification.solving.course import Problem, from_logarithm
from sweep_engine.verification.solving.generated import Function
from sweep_engine.verification.solving.wide import TINY

_SUDDEN = 1e-5  # of the present time: a state that rises faster would cost its logarithm hundreds of steps
_EARLIEST = 1e-6  # of the run: what stands for the present time near t = 0
_BOTTOM = -1e6  # a logarithm this low has lost ten digits of its state, which then counts as empty
_ABOVE_BOTTOM = 100  # e-folds; a state that was emptied there is not filled again by one just above it
_NEWBORN = 1e-15  # of the smallest initial value: the size to which a state at zero is first resolved
_SMALLEST_UNIT = 1e-200  # keeps that size an ordinary float
_HEADROOM = 1e-3  # a state that is its own coordinate may shrink by this before it loses accuracy
_CANCELLED = 1e-4  # an inflow that is this share of its terms is mostly their error
_GATHERING = 1e-4  # of the run: the time over which a state is taken to gather that error
_INCREMENT = 1e-7  # of a state, for a column of the Jacobian; near the root of the rounding error
_NOT_FINITE = 1e100  # stands for a rate that is not finite, so that the solver rejects the step


class Chart:
    """A state is anchor*exp(u); or, where its anchor is 0, u itself. Only the first `moving` ones move."""

    def __init__(self, rates: Function, anchors: list[float], moving: int) -> None:
        self._moving = moving
        self.anchors = np.array(anchors)
        self._anchors = anchors
        self._wide_anchors = [wide.CONTEXT.create_decimal(x) for x in anchors]
        self._rates = rates

    def states(self, u: np.ndarray) -> list[float]:
        try:
            return [a * math.exp(x) if a else x for a, x in zip(self._anchors, u.tolist())]
        except OverflowError:
            return np.where(self.anchors == 0, u, from_logarithm(self.anchors, u)).tolist()

    def wide_states(self, u: np.ndarray) -> list[Decimal]:
        return [a * wide.exp(x) if a else Decimal(x) for a, x in zip(self._wide_anchors, u.tolist())]

    def slopes(self, t: float, u: np.ndarray) -> list[float]:
        """u' at a time."""
        y = self.states(u)
        if not any(a and -TINY < x < TINY for a, x in zip(self._anchors, y)):
            slopes = [f / x if a else f for a, f, x in zip(self._anchors, self._rates(t, y), y)]
            if -_NOT_FINITE < sum(slopes) < _NOT_FINITE:
                return slopes
        with decimal.localcontext(wide.CONTEXT):
            states = self.wide_states(u)
            rates = self._rates.wide(t, states)
            slopes = [float(f / x if a else f) for a, f, x in zip(self._anchors, rates, states)]
        return [max(x, -_NOT_FINITE) if x < _NOT_FINITE else _NOT_FINITE for x in slopes]

    def finite_slopes(self, t: float, u: np.ndarray) -> np.ndarray:
        """At a point that the solve has reached, and so cannot reject."""
        slopes = np.array(self.slopes(t, u))
        if abs(slopes).max() >= _NOT_FINITE:
            raise CannotCheck("a rate is not finite")
        return slopes

    def jacobian(self, t: float, u: np.ndarray, least: np.ndarray) -> np.ndarray:
        """By differences. LSODA's own are shares of u, and are lost in rounding where a logarithm is 0."""
        increments = np.where(self.anchors == 0, np.maximum(_INCREMENT * abs(u), least), _INCREMENT)
        here = self.slopes(t, u)
        rows = u + np.diag(increments)
        moved = [self.slopes(t, x) if k < self._moving else here for k, x in enumerate(rows)]
        return (np.array(moved) - here).T / increments


class Position(NamedTuple):
    chart: Chart
    u: np.ndarray
    tolerances: np.ndarray  # of a step's error in each coordinate


@functools.lru_cache(maxsize=32)
def _inflows(rates: tuple[Expr, ...], states: tuple[str, ...]) -> list[Expr]:
    """Each rate with its own state at zero, and then the size of the terms of each of those."""
    inflows = [fold([rate], {state: ZERO})[0] for state, rate in zip(states, rates)]
    return [*inflows, *magnitudes(inflows, states)]


class Atlas:
    """Chooses the charts of one solve. To be used inside `wide.CONTEXT`."""

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        self._problem = problem
        self._rates = problem.function(system.rates)
        self._inflows = problem.function(_inflows(system.rates, system.states))
        start = problem.constants(system.starts)
        self._moving = len(start) - len(system.carried)
        sizes = abs(start[: self._moving])
        self._newborn = _NEWBORN * max(sizes[sizes != 0].min(initial=1.0), _SMALLEST_UNIT)
        self._signs = np.zeros(len(start))  # of each state, when it last had a logarithm
        self._has_turned = np.zeros(len(start), bool)
        self.start = self.position(np.zeros(len(start)), start)

    def position(self, anchors: np.ndarray, u: np.ndarray) -> Position:
        """A point for which a chart and tolerances have yet to be chosen."""
        return Position(Chart(self._rates, anchors.tolist(), self._moving), u, np.zeros(len(u)))

    def present(self, t: float) -> float:
        """The scale against which a time is short."""
        return t + _EARLIEST * self._problem.t_end

    def instant(self, t: float) -> float:
        return self._problem.precision.instant * self.present(t)

    def _noise(self, t: float, y: list[Decimal]) -> np.ndarray:
        """The error that each state gathers from an inflow that cancels, as 1 - x does when x nears 1."""
        inflows, terms = np.split(np.array(self._inflows(t, [float(x) for x in y])), 2)
        errors = self._problem.precision.ode_tolerance * terms * _GATHERING * self._problem.t_end
        return np.where(abs(inflows) < _CANCELLED * terms, errors, 0.0)

    def _settled(self, t: float, y: list[Decimal]) -> tuple[list[Decimal], list[Decimal]]:
        """The states and rates, once all that takes only an instant has happened.

        A state about to be empty is so. One that is being filled by states too small for floats gets what
        an instant brings it, since as its own coordinate it would stay 0.
        """
        instant = Decimal(self.instant(t))
        bottom = wide.exp(_BOTTOM)
        rates = self._rates.wide(t, y)
        kept = [
            wide.ZERO if abs(x) < bottom or x * f < 0 and abs(x) < abs(f) * instant else x
            for x, f in zip(y, rates)
        ]
        lowest = wide.exp(_BOTTOM + _ABOVE_BOTTOM)
        for _ in y:
            if kept != y:
                rates = self._rates.wide(t, kept)
            y = kept
            if not any(0 < abs(x) < TINY for x in y):
                break
            gains = [f * instant if lowest < abs(f) < TINY else wide.ZERO for f in rates]
            kept = [gain if abs(gain) > 2 * abs(x) else x for x, gain in zip(y, gains)]
            if kept == y:
                break
        return y, rates

    def choose(self, t: float, old: Chart, u: np.ndarray, *, leniency: float = 1.0) -> Position:
        """The best chart for the point u of the old one. `leniency` widens the tolerance of a newborn."""
        tolerance = self._problem.precision.ode_tolerance
        y, rates = self._settled(t, old.wide_states(u))
        noise = self._noise(t, y)
        sudden = Decimal(_SUDDEN * self.present(t))
        self._has_turned |= self._signs * [float(x.compare(0)) for x in y] < 0
        anchors = [0.0] * len(y)
        coordinates = np.array([float(x) for x in y])
        tolerances = np.full(len(y), tolerance)
        for k, (x, f) in enumerate(zip(y[: self._moving], rates)):
            size = abs(float(x))
            is_tiny = size < TINY and abs(f) < TINY
            rising = x * f > 0 and abs(x) < abs(f) * sudden
            drowned = size * tolerance < noise[k]
            if x and not drowned and (is_tiny or not (rising or self._has_turned[k])):
                self._signs[k] = float(x.compare(0))
                anchors[k] = float(x) if size > TINY else self._signs[k] * TINY
                coordinates[k] = 0.0 if size > TINY else wide.log(abs(x)) - math.log(TINY)
            else:
                least = 0.0 if x and self._has_turned[k] else self._newborn * leniency
                size = _HEADROOM * max(size, float(abs(f) * sudden))
                tolerances[k] = max(tolerance * max(size, least), noise[k])
        return Position(Chart(self._rates, anchors, self._moving), coordinates, tolerances)
