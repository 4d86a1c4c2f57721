"""The terms `R0`, `elasticity` and `threshold`, from the spectral radius of F V^-1.

Only the choice of new infections is shared with the run, since that is a convention.
"""

import math

import numpy as np

from sweep_engine.dynamics.r0.disease_free import infection_of
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import Reading
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.solving.course import Problem
from sweep_engine.verification.steady.closed import starts_without_disease
from sweep_engine.verification.steady.dial import NO_DIAL, Dial, dips
from sweep_engine.verification.steady.search import search
from sweep_engine.verification.steady.settling import newton
from sweep_engine.verification.steady.stability import require_one_order, spectra
from sweep_engine.verification.steady.system import System

_ANCHORS = 5  # values of a range at which disease-free states are searched; the rest start from those
_AT_ONE = 1e-9  # R0 is 1 to within its rounding error
_JUMP = 1e-5  # a crossing that stays this far from 1, however narrow its bracket, is a jump
_CORNER = 1e-2  # elasticities upward and downward that differ by this are not those of a smooth function
_DIFFERENCE_NOISE = 1e-8  # of an elasticity: the rounding error of R0, divided by the step
_SCAN = 16  # values in the scan of a threshold, for each start of a search
_SECTIONS = 32  # into which a bracket is cut at a time
_NARROWINGS = 8  # which leave 1e-12 of it
_ZOOMS = 3  # on each place where R0 comes near 1 and turns back
_SIGN_NOISE = 1e-12  # of the largest entry of F or V: less than this with the wrong sign is rounding error
_MATRIX_COST = 12.0
_ELEMENT_COST = 0.8
_UNDEFINED = "the check finds no disease-free state at which the next-generation method applies"


def _spectral_radius(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    """NaN unless F and V have the method's signs, and the infected grow just where R0 > 1."""
    noise = _SIGN_NOISE * (abs(F) + abs(V)).max((1, 2), keepdims=True, initial=0)
    signed = (F + noise >= 0) & ((V - noise <= 0) | np.eye(F.shape[1], dtype=bool))
    radius = np.full(len(F), np.nan)
    rows = np.flatnonzero((signed & np.isfinite(F + V)).all((1, 2)))
    rows = rows[(np.linalg.eigvals(V[rows]).real > 0).all(1) & (np.linalg.slogdet(V[rows])[0] > 0)]
    found = abs(np.linalg.eigvals(np.linalg.solve(V[rows], F[rows]))).max(1)
    growth = np.linalg.eigvals(F[rows] - V[rows]).real.max(1)
    radius[rows] = np.where(((growth > 0) == (found > 1)) | (abs(found - 1) < _JUMP), found, np.nan)
    return radius


class Reproduction:
    """R0 as a function of the dial: the largest among the disease-free states that are stable."""

    def __init__(self, problem: Problem, dial: Dial = NO_DIAL, anchors: int = 1) -> None:
        model = problem.model
        infection = infection_of(model)
        self._infected = infected = infection.infected
        terms = infection.terms or ()
        self.doubt = ""
        self._free = None
        if len(infected) < len(model.states):
            self._free = System(problem, dial, absent=infected)
            if len(self._free.laws):
                starts, self.doubt = starts_without_disease(System(problem, dial), infected, terms)
                self._free = System(problem, dial, absent=infected, starts=starts)
            self._anchors = dial.across(anchors) if anchors > 1 else self._free.middle
            self._roots = search(self._free, self._anchors)
            if not (problem.precision.thorough and self._roots.well_covered):
                self.doubt = self.doubt or "the check's search may have missed a disease-free state"
        rates = dict(zip(model.states, model.rates))
        roots = [*terms, *(rates[state] for state in infected)]
        states = [*infected, *(self._free.states if self._free else ())]
        self._flows = (self._free or System(problem, dial)).slopes(roots, states)
        self._work = problem.work

    def _at_states(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        m = len(self._infected)
        flows, slopes = self._flows(np.column_stack([np.zeros((len(p), m)), x, p]), m)
        slopes[flows.any(1)] = np.nan  # infection arises from none, so the state is not free of it
        self._work.add(len(p) * (_MATRIX_COST + _ELEMENT_COST * m * m))
        return _spectral_radius(slopes[:, :m], slopes[:, :m] - slopes[:, m:])

    def __call__(self, p: np.ndarray) -> np.ndarray:
        if self._free is None:
            return self._at_states(np.zeros((len(p), 0)), p)
        gaps = np.searchsorted(self._anchors, self._roots.p) - np.searchsorted(self._anchors, p)[:, None]
        rows, parents = np.nonzero((gaps == 0) | (gaps == -1))
        x = newton(self._free, self._roots.x[parents], p[rows])
        solved = np.isfinite(x).all(1)
        rows, x = rows[solved], x[solved]
        found = spectra(self._free, x, p[rows])
        require_one_order(found.mixed & ~found.cooperative)
        radius = self._at_states(x, p[rows])
        surely, perhaps = np.full((2, len(p)), np.nan)
        np.fmax.at(surely, rows[found.stable], radius[found.stable])
        np.fmax.at(perhaps, rows[~found.unstable], radius[~found.unstable])
        if (np.isfinite(perhaps) & (perhaps != surely)).mean() > 0.5:
            self.doubt = "a disease-free state is not hyperbolic, so it may or may not attract"
        return perhaps

    def reading(self, value: float, slack: float = 0.0) -> Reading:
        if math.isnan(value):
            raise CannotCheck(_UNDEFINED)
        return Reading(value, slack, doubt=self.doubt)


def r0(sample: Sample, term: Expr, claim: float) -> Reading:
    number = sample.once("R0", lambda: Reproduction(sample.problem))
    return number.reading(number(np.zeros(1))[0])


def elasticity(sample: Sample, term: Expr, claim: float) -> Reading:
    """By central differences, in which the disease-free state moves too."""
    name = sample.model.input_name(term.args[0].value)
    value = sample.problem.values[name]
    step = sample.problem.precision.difference
    number = Reproduction(sample.problem, Dial(name, *sorted([value * (1 - step), value * (1 + step)])))
    below, here, above = number(value * np.array([1 - step, 1, 1 + step]))
    downward, upward = np.diff([below, here, above]) / (step * here)
    if abs(upward - downward) > _CORNER * max(1, abs(upward)):
        raise CannotCheck("R0 has a corner, as where strains tie, so its elasticity has two sides")
    return number.reading((upward + downward) / 2, _DIFFERENCE_NOISE)


def _brackets(excess: np.ndarray) -> np.ndarray:
    return np.flatnonzero(excess[:-1] * excess[1:] <= 0)


def _crossing(number: Reproduction, low: float, high: float) -> float:
    """Where R0 = 1 within a bracket; NaN if it only jumps across."""
    for _ in range(_NARROWINGS):
        p = np.linspace(low, high, _SECTIONS + 1)
        excess = number(p) - 1
        if not len(cells := _brackets(excess)):
            return math.nan
        low, high = p[cells[0] : cells[0] + 2]
    return low if abs(excess[cells[0] : cells[0] + 2]).max() < _JUMP else math.nan


def _scanned(number: Reproduction, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and R0 - 1 there, with more of them wherever two crossings may share a cell."""
    excess = number(p) - 1
    for _ in range(_ZOOMS):
        turns = [k for k in dips(abs(excess)) if excess[k - 1] * excess[k + 1] > 0]
        if not turns:
            break
        more = np.concatenate([np.linspace(p[k - 1], p[k + 1], _SECTIONS) for k in turns])
        p, order = np.unique(np.concatenate([p, more]), return_index=True)
        excess = np.concatenate([excess, number(more) - 1])[order]
    return p, excess


def threshold(sample: Sample, term: Expr, claim: float) -> Reading:
    """The lowest crossing of a dense scan, which is densest around the stored value."""
    dial = Dial(sample.model.input_name(term.args[0].value), *map(sample.constant, term.args[1:]))
    number = Reproduction(sample.problem, dial, _ANCHORS)
    near = dial.around(claim)
    p, excess = _scanned(number, np.union1d(dial.across(_SCAN * sample.problem.precision.starts), near))
    if np.isnan(excess).all():
        raise CannotCheck(_UNDEFINED)
    crossings = (_crossing(number, p[k], p[k + 1]) for k in _brackets(excess))
    lowest = next(filter(math.isfinite, crossings), math.inf)
    # R0 may touch 1 without crossing it, or reach it at the very end of the range.
    if dial.low <= claim < lowest and claim <= dial.high and abs(number(np.array([claim]))[0] - 1) < _AT_ONE:
        lowest = lowest if lowest - claim < dial.slack else claim
    doubt = number.doubt
    if not claim >= lowest:
        unknown = np.isnan(excess[np.isin(p, near)] if len(near) else excess[p < lowest]).any()
        doubt = _UNDEFINED if unknown else doubt
    return dial.reading(lowest, doubt)
