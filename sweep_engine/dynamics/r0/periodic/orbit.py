"""The periodic disease-free solution: a fixed point of the map P from a start to its end a period later.

A step solves ((1 + drag) I - P') dx = P(x) - x. With almost no drag that is Newton's method. The least drag
keeps conserved totals as they are, where I - P' is singular. More of it, where P' expands, follows the flow
away from an unstable point.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.r0.periodic.system import GAIN, start_of
from sweep_engine.expressions import expression as ex
from sweep_engine.options import validate
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.solvers.solver import Solver
from sweep_engine.status import Status
from sweep_engine.system import System

_RTOL = 1e-11
_PERTURBATION = 1e-5  # of a state, for the differences that give P'
_LEAST_SIZE = 1e-6  # of the largest state: the unit of one that is smaller
_EMPTY = 1e-280  # states below this have the unit 1, as a perturbation of them would underflow
_LEAST_DRAG = 1e-7
_SETTLED = 1e-8  # of a state
_NEUTRAL = 1e-5  # a multiplier this near 1 may be that of a conserved total
_MOST_TURNS = 60
_MOST_FALL = 0.9  # of a population, in a step that would take it clearly below zero


class Ends(NamedTuple):
    states: np.ndarray  # (states, samples)
    status: np.ndarray


def one_period(system: System, batch: Batch, start: np.ndarray) -> Ends:
    """Where each sample is after a period. `start` is (states, samples)."""
    solver = Solver(
        system=system,
        reductions=tuple(Reduction("final", ex.name(state)) for state in system.states),
        options=validate(SolveOptions, {"t_end": 1.0, "rtol": _RTOL}).without_taylor(),
    )
    values = {GAIN: 1.0, **batch.values, **dict(zip(map(start_of, system.states), start))}
    solution = solver.solve(Batch(values=values, count=batch.count, backend=batch.backend))
    return Ends(states=solution.values, status=solution.status)


class _Map(NamedTuple):
    """In the units of each state's size, with samples first."""

    unit: np.ndarray
    change: np.ndarray  # P(x) - x
    slopes: np.ndarray  # P'
    status: np.ndarray


def _map_at(system: System, batch: Batch, x: np.ndarray) -> _Map:
    n, count = x.shape
    end = one_period(system, batch, x)
    size = np.fmax(abs(x), abs(end.states))
    unit = np.maximum(size, _LEAST_SIZE * size.max(axis=0)) + (size.max(axis=0) < _EMPTY)
    perturbed = x[:, :, None] + _PERTURBATION * unit[:, :, None] * np.eye(n)[:, None, :]
    moved = one_period(system, batch.take(np.repeat(np.arange(count), n)), perturbed.reshape(n, -1))
    slopes = (moved.states.reshape(n, count, n) - end.states[:, :, None]) / (_PERTURBATION * unit[:, :, None])
    status = np.maximum(end.status, moved.status.reshape(count, n).max(axis=1))
    change = (end.states - x) / unit
    return _Map(
        unit=unit.T,
        change=np.nan_to_num(change.T),
        slopes=np.nan_to_num(slopes.swapaxes(0, 1)),
        status=status,
    )


def _stepped(system: System, x: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Both are (samples, states). The whole step is shortened, so that totals are kept."""
    populations = ~np.isin(system.states, system.carried) & system.nonnegative
    falls = populations & (x > 0) & (x + step < -_SETTLED * x.max(axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        share = np.where(falls, -_MOST_FALL * x / step, 1.0).min(axis=1, keepdims=True)
    moved = x + share * step
    return np.where(populations, np.maximum(moved, 0.0), moved)


def disease_free_orbit(system: System, batch: Batch, start: np.ndarray) -> Ends:
    """The start of a period on the stable periodic solution that is reached from `start`."""
    status = np.full(batch.count, Status.UNRESOLVED if len(start) else Status.OK, np.int8)
    x = start.copy()
    rows = np.flatnonzero(status)
    for _ in range(_MOST_TURNS):
        if not len(rows):
            break
        here = _map_at(system, batch.take(rows), x[:, rows])
        multipliers = np.linalg.eigvals(here.slopes)
        growth = multipliers.real.max(axis=1) - 1
        drag = np.where(growth > _NEUTRAL, 2 * growth, _LEAST_DRAG)
        matrix = (1 + drag)[:, None, None] * np.eye(len(x)) - here.slopes
        step = (np.linalg.pinv(matrix) @ here.change[..., None])[..., 0]
        x[:, rows] = _stepped(system, x[:, rows].T, step * here.unit).T
        settled = abs(step).max(axis=1) < _SETTLED
        stable = abs(multipliers).max(axis=1) < 1 + _NEUTRAL
        escapes = abs(step).max(axis=1) * _LEAST_DRAG > _NEUTRAL**2  # a total that grows in every period
        status[rows] = np.where(escapes, Status.NO_DISEASE_FREE, Status.UNRESOLVED)
        status[rows[settled]] = np.where(stable[settled], Status.OK, Status.NO_DISEASE_FREE)
        status[rows] = np.where(here.status != Status.OK, here.status, status[rows])
        rows = rows[~settled & (here.status == Status.OK)]
    return Ends(states=x, status=status)
