"""`R0`, `elasticity` and `threshold` with `period=`, after Wang and Zhao (2008).

R0 is the λ at which w' = (F/λ - V) w neither grows nor shrinks over a period. That growth is read from a
product of matrix exponentials along the disease-free orbit. F is the run's, since it is a convention.
F - V, and what an event does to the infected, are the check's own derivatives.
"""

import dataclasses
import functools
import math

import numpy as np
from scipy.optimize import brentq

from sweep_engine.dynamics.r0.disease_free import infection_of
from sweep_engine.dynamics.r0.per_infective import matrices
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import NEVER, Reading
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.solving.course import Firing, Problem
from sweep_engine.verification.solving.marks import locate, marks_in
from sweep_engine.verification.solving.series import with_own_series
from sweep_engine.verification.steady.closed import starts_without_disease
from sweep_engine.verification.steady.dial import Dial
from sweep_engine.verification.steady.orbit import Orbit
from sweep_engine.verification.steady.slopes import Slopes
from sweep_engine.verification.steady.system import System

# A rule of fourth order (Blanes and Moan 2006): two exponentials a cell, of mixtures of its Gauss points.
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXTURES = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_CELLS = 4  # in a period, for each of a precision's fewest steps
_LARGEST_EXPONENT = 100.0  # of one exponential, which must stay a float
_WIDEST = 1e12  # R0 is sought between this and its inverse
_BRACKET = math.log(4)
_ROOT_TOLERANCE = 1e-11
_STEP = 10  # times a precision's difference, since R0 is here known to the error of a solve
_ELASTICITY_NOISE = 1e-5
_SCAN = 4  # starts of a search, for each value in the scan of a threshold
_NEAR = np.array([2e-3])  # relative: beyond the promise, on both sides of a stored threshold
_JUMP = 1e-4  # growth over a period; a crossing that stays this far from 0 is a jump
_TERMS = 12  # of the series of exp, at a norm below 1/4
_EXPONENTIAL_COST = 3.0


def _exponentials(exponents: np.ndarray) -> np.ndarray:
    """By scaling and squaring, of all the matrices at once; SciPy's `expm` loops over them."""
    squarings = max(0, math.frexp(4 * abs(exponents).sum(-1).max())[1])
    scaled = exponents / 2.0**squarings
    identity = np.eye(exponents.shape[-1])
    result = identity + scaled / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        result = identity + scaled @ result / k
    for _ in range(squarings):
        result = result @ result
    return result


def _log_radius(factors: np.ndarray) -> float:
    """Of the product of the matrices, the first acting first. It is rescaled as it grows."""
    logarithm = 0.0
    while len(factors) > 1:
        sizes = abs(factors).max((1, 2), keepdims=True)
        if not sizes.all():
            return -math.inf
        logarithm += np.log(sizes).sum()
        factors = factors / sizes
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
    return float(logarithm + np.log(abs(np.linalg.eigvals(factors[0])).max()))


class _Invasion:
    """A few infected on the disease-free orbit. The problem's `t_end` is the period."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        infection = infection_of(model)
        self._infected = infected = infection.infected
        starts: dict[str, Expr] = {}
        self.doubt = ""
        if len(infected) < len(model.states) and len(System(problem, absent=infected).laws):
            starts, self.doubt = starts_without_disease(System(problem), infected, infection.terms or ())
        self._problem = problem
        self._orbit = Orbit(problem, infected, starts)
        course = self._orbit.course
        if not self._orbit.is_linear:
            self.doubt = self.doubt or "there may be another periodic solution without disease"
        healthy = dict.fromkeys(infected, ZERO)
        new = matrices(model, infection).F
        F = with_own_series(fold([new.get((i, j), ZERO) for i in infected for j in infected], healthy))
        states = self._problem.system.states
        rates = [self._problem.system.rates[states.index(state)] for state in infected]
        even = np.linspace(0, problem.t_end, _CELLS * problem.precision.fewest_steps)
        grid = np.union1d(even, course.starts.clip(0, problem.t_end))
        grid = np.union1d(grid, locate(marks_in((*F, *rates), states), course.read, grid))
        times = (grid[:-1, None] + np.diff(grid)[:, None] * _GAUSS).ravel()
        along = np.column_stack([course.read(ex.name(state), times) for state in states])
        gains = np.column_stack([course.read(x, times) for x in F]).reshape(-1, len(infected), len(infected))
        losses = gains - self._slopes(rates, times, along)
        self._F, self._V = (self._exponents(x, np.diff(grid)) for x in (gains, losses))
        self._jumps = [self._jump(firing) for firing in course.firings]
        middles = np.repeat((grid[:-1] + grid[1:]) / 2, len(_GAUSS))
        self._places = np.searchsorted(middles, [firing.time for firing in course.firings])

    @staticmethod
    def _exponents(at_points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        by_cell = at_points.reshape(len(lengths), len(_GAUSS), *at_points.shape[1:])
        return np.einsum("c,pq,cqij->cpij", lengths, _MIXTURES, by_cell).reshape(at_points.shape)

    def _slopes(self, roots: list[Expr], times: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Along the infected, where there are none."""
        states = self._problem.system.states
        names = [*self._infected, *(state for state in states if state not in self._infected)]
        function = Slopes(roots, [*names, "t"], self._problem.values, self._problem.work)
        points = np.column_stack([y[:, [states.index(name) for name in names]], times])
        values, slopes = function(points, len(self._infected))
        if values.any() or not np.isfinite(slopes).all():
            raise CannotCheck("infection arises where there is none, or has no slope there")
        return slopes

    def _jump(self, firing: Firing) -> np.ndarray:
        event = self._orbit.events[firing.event]
        changes = dict(event.changes)
        if event.from_trigger and not changes.keys().isdisjoint(self._infected):
            raise CannotCheck("an event with from_trigger sets an infected state")
        results = [changes.get(state, ex.name(state)) for state in self._infected]
        return self._slopes(results, np.array([firing.time]), np.array([firing.states]))[0]

    def growth(self, log_divisor: float = 0.0) -> float:
        """The logarithm of the growth over a period, with F divided by exp(log_divisor)."""
        exponents = self._F / math.exp(log_divisor) - self._V
        self._problem.work.spend(_EXPONENTIAL_COST * len(exponents))
        if not np.isfinite(exponents).all() or exponents.max() > _LARGEST_EXPONENT:
            raise CannotCheck("infection grows too fast for the check's cells")
        factors = _exponentials(exponents)
        return _log_radius(np.insert(factors, self._places, self._jumps, axis=0) if self._jumps else factors)

    def number(self) -> float:
        if not self._F.any():
            return 0.0
        growth = functools.cache(self.growth)
        step = math.copysign(_BRACKET, growth(0.0))
        near = 0.0
        while growth(near + step) * step > 0:
            near += step
            if abs(near) > math.log(_WIDEST):
                raise CannotCheck("no scaling of the new infections lets the infected just hold their own")
        if not math.isfinite(growth(near) + growth(near + step)):
            raise CannotCheck("the infected vanish within a period")
        return math.exp(brentq(growth, near, near + step, xtol=_ROOT_TOLERANCE))


def _invasion(sample: Sample, term: Expr) -> _Invasion:
    period = sample.constant(next(x.args[0] for x in term.args if x.op == "keyword"))
    if not period > 0:
        raise CannotCheck("a period is not above 0")
    one_period = dataclasses.replace(sample.problem, t_end=period)
    return sample.once(("invasion", period), lambda: _Invasion(one_period))


def _plain_arguments(term: Expr) -> list[Expr]:
    return [x for x in term.args if x.op != "keyword"]


def r0(sample: Sample, term: Expr, claim: float) -> Reading:
    invasion = _invasion(sample, term)
    return Reading(invasion.number(), doubt=invasion.doubt)


def elasticity(sample: Sample, term: Expr, claim: float) -> Reading:
    name = sample.model.input_name(_plain_arguments(term)[0].value)
    value = sample.constant(ex.name(name))
    step = _STEP * sample.problem.precision.difference
    below, above = (r0(sample.with_values({name: value * x}), term, claim) for x in (1 - step, 1 + step))
    if not below.value * above.value > 0:
        raise CannotCheck("R0 is 0")
    slope = math.log(above.value / below.value) / math.log((1 + step) / (1 - step))
    return Reading(slope, _ELASTICITY_NOISE, doubt=above.doubt)


def threshold(sample: Sample, term: Expr, claim: float) -> Reading:
    """The lowest change in the sign of the growth, in a coarse scan that includes the stored value."""
    parameter, *bounds = _plain_arguments(term)
    dial = Dial(sample.model.input_name(parameter.value), *map(sample.constant, bounds))

    def growth(p: float) -> float:
        return max(_invasion(sample.with_values({dial.name: p}), term).growth(), -_WIDEST)

    count = sample.problem.precision.starts // _SCAN
    even = np.linspace(dial.low + dial.slack, dial.high - dial.slack, count)
    values = np.union1d(even, dial.around(claim, _NEAR)).tolist()
    doubt = _invasion(sample.with_values({dial.name: values[-1]}), term).doubt
    for low, high in zip(values, values[1:]):
        if growth(low) * growth(high) <= 0:
            root = brentq(growth, low, high, xtol=dial.slack)
            if abs(growth(root)) < _JUMP:
                return dial.reading(root, doubt)
    return NEVER._replace(doubt=doubt)
