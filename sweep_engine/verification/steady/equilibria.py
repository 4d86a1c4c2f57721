"""The terms `stable_count`, `alpha_star` and `equilibrium`.

An equilibrium that the check finds is a witness against the run. One that it does not find is weaker
evidence, and the reading then carries a doubt.
"""

import math
from collections.abc import Sequence

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import NEVER, PARTS_SHARE, Reading, promise_of
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.solving.carrying import own_quantity
from sweep_engine.verification.steady.search import Roots, scattered, search, with_roots
from sweep_engine.verification.steady.stability import require_one_order, spectra
from sweep_engine.verification.steady.system import System

_TIE = 1e-6  # critical orders this close may be ranked either way
_ORDER_NOISE = 1e-6  # of alpha*: rounding splits a double real eigenvalue by the root of its error
_AIMINGS = 8  # steps that bring a start to the stored value of an expression
_SHRINK = 0.1  # the least share of a state that such a step leaves
_MISSED = "the check's search may have missed the equilibrium that the run found"
_NOT_HYPERBOLIC = "an equilibrium is not isolated, or lies on the edge of stability"


def _searched(sample: Sample, support: Sequence[Expr] = ()) -> tuple[System, Roots, np.ndarray | None]:
    """With a support, the equilibria at which just those states are not 0, and the mask of those states."""
    names = frozenset(sample.model.state_name(ex.to_text(x)) for x in support)
    system = sample.once("system", lambda: System(sample.problem))
    face = np.isin(system.states, list(names)) if names else None
    roots = sample.once(("equilibria", names), lambda: search(system, system.middle, face))
    return system, _on_face(roots, face), face


def _on_face(roots: Roots, face: np.ndarray | None) -> Roots:
    return roots if face is None else roots.where(((roots.x != 0) == face).all(1))


def stable_count(sample: Sample, term: Expr, claim: float) -> Reading:
    system, roots, _ = _searched(sample)
    found = spectra(system, roots.x, roots.p)
    require_one_order(found.mixed)
    count = int(found.stable.sum())
    if count > claim:
        return Reading(count)
    if not (found.stable | found.unstable).all():
        raise CannotCheck(_NOT_HYPERBOLIC)
    return Reading(count, doubt="the check's search may have found fewer stable equilibria than the run's")


def _aimed(system: System, roots: Roots, expression: Expr, claim: float) -> Roots:
    """With the roots near states at which the expression has the stored value."""
    count = system.problem.precision.starts
    parents = roots.where(system.random.integers(len(roots.p), size=count))
    x = parents.x.copy()
    x[1::2] = scattered(system, count, parents.x)[1::2]
    function = system.slopes([expression], system.states)
    for _ in range(_AIMINGS):
        value, slopes = function(np.column_stack([x, parents.p]), x.shape[1])
        pull = slopes[:, 0] * x
        stretch = np.nan_to_num((claim - value) * pull / (pull**2).sum(1, keepdims=True))
        x *= np.maximum(1 + stretch, _SHRINK)
    return with_roots(system, roots, x, parents.p)


def _leaders(system: System, roots: Roots) -> np.ndarray:
    """The equilibria that may be meant, the likeliest first: of the highest alpha*, then the largest."""
    found = spectra(system, roots.x, roots.p)
    if found.singular.any():
        raise CannotCheck(_NOT_HYPERBOLIC)
    if len(roots.p) > 1:
        require_one_order(found.mixed)
    alpha_star = found.alpha_star
    best = np.lexsort([roots.x.sum(1), alpha_star])[-1]
    gaps = alpha_star[best] - alpha_star
    sums = roots.x.sum(1)
    # Exactly equal orders, as two nodes have, leave the choice to the sums.
    rivals = np.where(gaps == 0, np.isclose(sums, sums[best], rtol=_TIE, atol=0), gaps < _TIE)
    return np.array([best, *np.flatnonzero(rivals & (np.arange(len(sums)) != best))])


def _only_one(system: System, roots: Roots) -> bool:
    return system.problem.precision.thorough and roots.well_covered and len(roots.p) == 1


def alpha_star(sample: Sample, term: Expr, claim: float) -> Reading:
    system, roots, _ = _searched(sample, term.args)
    if not len(roots.p):
        return NEVER._replace(doubt=_MISSED)
    found = spectra(system, roots.x, roots.p)
    require_one_order(found.mixed)
    value = found.alpha_star[_leaders(system, roots)[0]]
    certain = claim < value or math.isinf(claim) or _only_one(system, roots)
    return Reading(value, _ORDER_NOISE, doubt="" if certain else _MISSED)


def equilibrium(sample: Sample, term: Expr, claim: float) -> Reading:
    system, roots, face = _searched(sample, term.args[1:])
    expression = own_quantity(sample.model, term.args[0])
    if set(system.counters).intersection(ex.names_in([expression])):
        raise CannotCheck("a counter has no value at an equilibrium")
    if not len(roots.p):
        return NEVER._replace(doubt=_MISSED)
    thorough = sample.problem.precision.thorough
    if thorough and math.isfinite(claim):
        roots = _on_face(_aimed(system, roots, expression, claim), face)
    function = system.slopes([expression, *magnitudes([expression], system.states)], system.states)
    values, parts = function(np.column_stack([roots.x, roots.p]), 0)[0].T
    promise = promise_of(sample.model)
    slacks = PARTS_SHARE * promise * parts
    claimed = abs(values - claim) <= np.maximum(promise * abs(values), slacks)
    leaders = _leaders(system, roots)
    best = leaders[claimed[leaders].argmax()]
    if math.isnan(claim):
        certain = _only_one(system, roots)
    else:
        certain = math.isinf(claim) or thorough and (claimed.any() or roots.well_covered)
    return Reading(values[best], slacks[best], doubt="" if certain else _MISSED)
