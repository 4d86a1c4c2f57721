"""Brings many points to rest: by a long simulation in implicit Euler steps, and by Newton's method.

Both solve (1/h - J) dx = f in the states themselves. Newton's method is the case of an infinite step h.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.verification.steady.system import System

_EULER_STEPS = 70  # enough to lengthen the step by 16 decades, with as many steps again refused
_LONGER = 3.0  # the next step, after one that is taken
_SHORTER = 0.2  # and after one that is refused
_LONGEST = 1e16  # times the first step; beyond this it is Newton's
_LEAP = 10.0  # the most by which a step may multiply a state, or Newton's method divide it
_TRACE = 1e-7  # of its size: a state may leap to this from nothing
_NEWTON_STEPS = 40
_LAST_STEP = 1e-9  # of each state; the error that it leaves is about its square
_MISFIT = 1e-7  # of a rate's terms; more than this after the last step is no root
_CANCELLED = 1e-9  # a step that leaves less than this share of a state is aimed at 0
_VANISHED = 1e-13  # of its size: a state below this that still falls is tried at 0
_ROUNDING = 1e-13  # of a rate's terms: a small state that adds less to every rate cannot be told from 0
_ESCAPED = 1e15  # times its size
_FITTINGS = 12  # each may scale a state by a leap
_STEP_COST = 120.0
_ELEMENT_COST = 0.08


class _Step(NamedTuple):
    dx: np.ndarray
    balanced: np.ndarray  # for each point: whether the rates vanish, and the totals are kept
    negligible: np.ndarray  # for each state: whether it and its step are lost in the rounding of every rate


def _solved(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """NaN where a matrix is not finite, and the shortest solution where one is singular."""
    scale = abs(matrices).max(2)
    scale[scale == 0] = 1
    matrices = matrices / scale[..., None]
    broken = ~np.isfinite(matrices).all((1, 2))
    matrices[broken] = np.eye(right.shape[1])
    sides = np.where(broken[:, None], np.nan, right / scale)[..., None]
    try:
        return np.linalg.solve(matrices, sides)[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(matrices) @ sides)[..., 0]


def _step(system: System, x: np.ndarray, p: np.ndarray, totals: np.ndarray, h: np.ndarray) -> _Step:
    """A state that is 0 and gains nothing stays exactly 0."""
    f, J = system.rates(x, p)
    system.problem.work.add(_STEP_COST + _ELEMENT_COST * J.size)
    idle = (x == 0) & (f == 0)
    J = np.where(idle[:, None] | idle[..., None], 0, J)
    terms = (abs(J) * abs(x)[:, None]).sum(2)
    balanced = (abs(f) <= _MISFIT * terms).all(1)
    matrices = np.eye(x.shape[1]) * (idle + 1 / h[:, None])[:, None] - J
    if len(system.laws):
        pivots = system.pivoted_laws(x)[0]
        missing = totals - x @ system.laws.T
        balanced &= (abs(missing) <= _MISFIT * abs(x) @ abs(system.laws.T)).all(1)
        rows = np.arange(len(x))[:, None], pivots
        matrices[rows] = system.laws * ~idle[:, None]
        f[rows] = missing
    unit = np.where(x == 0, _TRACE * system.size, abs(x))
    dx = np.where(idle, 0, unit * _solved(matrices * unit[:, None], f))
    reach = abs(x) + abs(dx)
    unfelt = (abs(J) * reach[:, None] <= _ROUNDING * terms[..., None]).all(1)
    return _Step(dx, balanced, unfelt & (reach < _ROUNDING * system.size))


def with_totals(system: System, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The points, with their states scaled until the conserved totals are the sample's."""
    laws = system.laws
    totals = system.totals(p)
    for _ in range(_FITTINGS if len(laws) else 0):
        reach = laws * abs(x)[:, None]
        shares = _solved(reach @ laws.T, totals - x @ laws.T)
        moved = x + np.einsum("pl,pls->ps", shares, reach)
        x = np.maximum(moved, x / _LEAP) if system.nonnegative else moved
    return x


def simulate(system: System, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Where the flow leads. A step that outruns a growing state would turn it negative, and is refused."""
    x = x.copy()
    totals = system.totals(p)
    fastest = np.nan_to_num(abs(system.rates(x, p)[1].diagonal(axis1=1, axis2=2))).max(1)
    first = 1 / np.where(fastest > 0, fastest, 1)
    h = first.copy()
    for _ in range(_EULER_STEPS):
        if not len(rows := np.flatnonzero(h < _LONGEST * first)):
            break
        old = x[rows]
        new = old + _step(system, old, p[rows], totals[rows], h[rows]).dx
        if system.nonnegative:
            taken = (new >= -_VANISHED * system.size) & (new <= _LEAP * old + _TRACE * system.size)
            new = np.where(new > 0, new, old / _LEAP)
        else:
            taken = abs(new - old) <= abs(old) + system.size
        taken = taken.all(1)
        x[rows[taken]] = new[taken]
        h[rows] *= np.where(taken, _LONGER, _SHORTER)
    return x


def newton(system: System, x: np.ndarray, p: np.ndarray, steps: int = _NEWTON_STEPS) -> np.ndarray:
    """The root that each point leads to, or NaN."""
    roots = np.full(x.shape, np.nan)
    rows = np.arange(len(x))
    totals = system.totals(p)
    for _ in range(steps):
        if not len(rows):
            break
        dx, balanced, negligible = _step(system, x, p[rows], totals[rows], np.full(len(x), np.inf))
        new = x + dx
        done = balanced & (negligible | (abs(dx) <= _LAST_STEP * abs(x))).all(1)
        roots[rows[done]] = np.where(negligible, 0, new)[done]
        fading = (abs(x) < _VANISHED * system.size) & (np.sign(x) * dx < -abs(x) / _LEAP)
        emptied = fading | (abs(new) < _CANCELLED * abs(x))
        if system.nonnegative:
            new = np.clip(new, np.where(new > 0, 0, x / _LEAP), _LEAP * (x + system.size))
        going = ~done & (abs(new) < _ESCAPED * system.size).all(1)
        x = np.where(emptied, 0, new)[going]
        rows = rows[going]
    return roots
