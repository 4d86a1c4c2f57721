"""The terms `hopf`, `fold` and `branch_point`, by bisection between the values of a grid: no continuation.

Each equilibrium is carried to the neighbouring values by Newton's method. Where it is lost on the way, or its
number of growing eigenvalues changes, bisection finds the place, and the defining condition names it.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import Reading, promise_of
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.steady.dial import Dial, dips
from sweep_engine.verification.steady.search import Roots, alike, search, with_roots
from sweep_engine.verification.steady.settling import newton
from sweep_engine.verification.steady.stability import Spectra, require_one_order, spectra
from sweep_engine.verification.steady.system import System

_ANCHORS = 4  # values at which equilibria are searched, besides those next to the stored value
_NARROW = 1e-10  # the last bracket, relative to the value
_BISECTIONS = 60
_CARRY_STEPS = 12  # of Newton's method; a start from the same branch needs fewer
_BEYOND = 1e-6  # relative: how far past a point its branch is looked at, well outside the last bracket
_CLOSE = 1e-2  # states that agree to this share, across so short a way, are on one branch
_VANISHES = 0.05  # a quantity that is below this share of its value a little further on is 0
_AROUND = np.geomspace(1e-6, 3e-2, 14)  # offsets from a point, near which eigenvalues move fastest
_JITTER = 0.03  # in the logarithm of a state: starts on both sides of a fold
_ZOOM = 9  # values that are added where a pair of eigenvalues comes near the edge and turns back
_CONFIRMED = 1e-6  # a stored value this near to a point of the plain scan needs no closer one around it
_DIP = 0.5  # a gap that shrinks to this share towards the stored value may well close there
_MISSED = "the check's scan may have missed the point that the run found"


class Point(NamedTuple):
    kind: str  # "hopf", "fold", "branch_point", or "" for any other change
    value: float
    x: np.ndarray


def _edge_gaps(found: Spectra) -> np.ndarray:
    """The angle between the edge of stability and the nearest eigenvalue, which is 0 at a Hopf point."""
    return abs(found.margins).min(1, initial=np.pi)


def _zero_gaps(found: Spectra) -> np.ndarray:
    """The least |eigenvalue|, which is 0 at a smooth fold or a branch point."""
    return abs(found.eigenvalues).min(1, initial=np.inf)


def _neighbours(grid: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a place in p, and a value of the grid next to it."""
    places = np.concatenate([np.searchsorted(grid, p) - 1, np.searchsorted(grid, p, "right")])
    inside = (places >= 0) & (places < len(grid))
    return np.tile(np.arange(len(p)), 2)[inside], grid[places[inside]]


def _spread(system: System, roots: Roots, grid: np.ndarray) -> Roots:
    """Carries the roots from value to value, until no new one appears."""
    known = 0
    while known < len(roots.p):
        rows, p = _neighbours(grid, roots.p[known:])
        starts = roots.x[known:][rows]
        known = len(roots.p)
        roots = with_roots(system, roots, starts, p)
    return roots


def _carried(
    system: System, x: np.ndarray, p: np.ndarray, growing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The roots at other values, and whether each has kept its states and its growing eigenvalues."""
    moved = newton(system, x, p, _CARRY_STEPS)
    kept = np.isfinite(moved).all(1) & ((moved == 0) == (x == 0)).all(1)
    kept[kept] = spectra(system, moved[kept], p[kept]).growing == growing[kept]
    return moved, kept


def _last_unchanged(system: System, roots: Roots, goal: np.ndarray) -> tuple[Roots, np.ndarray]:
    """The roots that change on the way to their goals, just before they do, and the direction of each."""
    x, p = roots.x.copy(), roots.p.copy()
    growing = spectra(system, x, p).growing
    step = goal - p
    for _ in range(_BISECTIONS):
        narrow = abs(step) < _NARROW * system.dial.size_of(p)
        if not len(rows := np.flatnonzero((p != goal) & ~narrow)):
            break
        trial = np.where(abs(step) < abs(goal - p), p + step, goal)[rows]
        moved, kept = _carried(system, x[rows], trial, growing[rows])
        x[rows[kept]] = moved[kept]
        p[rows[kept]] = trial[kept]
        step[rows[~kept]] /= 2
    return Roots(x, p, roots.hits).where(p != goal), np.sign(step[p != goal])


def _named(system: System, last: Roots, direction: np.ndarray) -> list[Point]:
    """A fold is where two equilibria end together, and one has one more growing eigenvalue."""
    size = system.dial.size_of(last.p)
    further = last.p + direction * _BEYOND * size
    beyond = newton(system, last.x, further, _CARRY_STEPS)
    goes_on = alike(beyond, last.x, _CLOSE)
    here = spectra(system, last.x, last.p)
    there = spectra(system, np.where(goes_on[:, None], beyond, last.x), further)
    change = np.where(goes_on, abs(there.growing - here.growing), 0)
    singular = _zero_gaps(here) < _VANISHES * _zero_gaps(there)
    on_edge = _edge_gaps(here) < _VANISHES * _edge_gaps(there)
    partners = (
        (abs(last.p - last.p[:, None]) < _BEYOND * size)
        & (direction == direction[:, None])
        & (abs(here.growing - here.growing[:, None]) % 2 == 1)
        & alike(last.x, last.x[:, None], _CLOSE)
    )
    conditions = {
        "hopf": (change == 2) & on_edge & ~singular,
        "branch_point": (change == 1) & singular,
        "fold": ~goes_on & (partners & ~goes_on).any(1),
    }
    kinds = np.select(list(conditions.values()), list(conditions), "")
    return [Point(str(kind), float(value), x) for kind, value, x in zip(kinds, last.p, last.x)]


class Scan:
    """The equilibria across the range of a system's dial, and the points at which they change."""

    def __init__(self, system: System, closely: np.ndarray) -> None:
        """`closely` are more values, at the outermost of which the equilibria are searched as well."""
        self.system = system
        anchors = np.union1d(system.dial.across(_ANCHORS), [*closely[:1], *closely[-1:]])
        self.grid = np.unique([*system.dial.across(system.problem.precision.starts), *anchors, *closely])
        self.searched = search(system, anchors)
        self.roots = _spread(system, self.searched, self.grid)
        self.points = self._points()
        self._refine()

    def lowest(self, kind: str) -> float:
        """Infinity if there is no such point."""
        return min((point.value for point in self.points if point.kind == kind), default=np.inf)

    def _points(self) -> list[Point]:
        """Values at which rounding decides the side of an eigenvalue are stepped over."""
        unclear = self.roots.p[~spectra(self.system, self.roots.x, self.roots.p).hyperbolic]
        grid = np.setdiff1d(self.grid, unclear)
        if not len(self.roots.p) or 2 * len(grid) < len(self.grid):
            raise CannotCheck("the check finds no equilibria whose eigenvalues stand clear of rounding error")
        roots = self.roots.where(np.isin(self.roots.p, grid))
        rows, goals = _neighbours(grid, roots.p)
        return _named(self.system, *_last_unchanged(self.system, roots.where(rows), goals))

    def _refine(self) -> None:
        """Scans again, more closely around each point and wherever a Hopf point is nearly met."""
        system = self.system
        gaps = np.full(len(self.grid), np.pi)
        found = spectra(system, self.roots.x, self.roots.p)
        np.minimum.at(gaps, np.searchsorted(self.grid, self.roots.p), _edge_gaps(found))
        more = [np.linspace(self.grid[k - 1], self.grid[k + 1], _ZOOM)[1:-1] for k in dips(gaps)]
        starts = []
        values = []
        centres: list[float] = []
        for point in self.points:
            near = [x for x in centres if abs(x - point.value) < _BEYOND * system.dial.size_of(x)]
            centres.append(near[0] if near else point.value)
            values.append(system.dial.around(centres[-1], _AROUND))
            starts.append(point.x * np.exp(system.random.normal(0, _JITTER, (len(values[-1]), len(point.x)))))
        if not more and not values:
            return
        self.grid = np.unique(np.concatenate([self.grid, *more, *values]))
        if values:
            self.roots = with_roots(system, self.roots, np.vstack(starts), np.concatenate(values))
        self.roots = _spread(system, self.roots, self.grid)
        self.points += self._points()


def _rules_out(scan: Scan, kind: str, claim: float) -> bool:
    """Whether a thorough search shows every equilibrium passing the stored value with nothing happening."""
    system = scan.system
    near = system.dial.around(claim)
    if not (system.problem.precision.thorough and len(near)):
        return False
    reach = promise_of(system.problem.model) * system.dial.size_of(claim)
    if any(abs(point.value - claim) < reach and not point.kind for point in scan.points):
        return False
    roots = scan.roots.where(np.isin(scan.roots.p, near))
    found = spectra(system, roots.x, roots.p)
    gaps = np.full(len(near), np.inf)
    np.minimum.at(gaps, np.searchsorted(near, roots.p), (_edge_gaps if kind == "hopf" else _zero_gaps)(found))
    covered = scan.searched.where(np.isin(scan.searched.p, near)).well_covered
    return covered and bool(found.hyperbolic.all()) and gaps.min() > _DIP * gaps.max()


def lowest_point(sample: Sample, term: Expr, claim: float) -> Reading:
    """A point below the stored value is a witness against it. Finding none there may be the scan's fault."""
    dial = Dial(*sample.model.input_range(*map(ex.to_text, term.args)))
    system = sample.once(dial, lambda: System(sample.problem, dial))
    if term.op == "hopf":
        require_one_order(np.ptp(system.orders(np.array([dial.low, dial.high])), axis=1) > 0)
    scan = sample.once(("scan", dial), lambda: Scan(system, np.zeros(0)))
    lowest = scan.lowest(term.op)
    if math.isfinite(claim) and not math.isclose(lowest, claim, rel_tol=_CONFIRMED):
        scan = Scan(system, dial.around(claim))
        lowest = min(lowest, scan.lowest(term.op))
    doubt = "" if lowest <= claim or _rules_out(scan, term.op, claim) else _MISSED
    return dial.reading(lowest, doubt)
