"""The periodic solution without disease, by Newton's method on the map from a period's start to its end."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold, is_affine
from sweep_engine.expressions.expression import Expr
from sweep_engine.system.event import Event
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.solving.course import Course, Problem
from sweep_engine.verification.solving.ode import solve_ode

_TIGHTER = 1e-2  # than the precision's tolerance, since a slow state magnifies the error of one period
_TIGHTEST = 1e-13
_INCREMENT = 1e-3  # of a state, for a column of the map's Jacobian
_NOISE = 100  # tolerances: the error of one period
_WARM_UP = 5  # periods before Newton's method, where the rates are not linear
_TURNS = 20
_SETTLED = 1e-7  # of each state: Newton's last change
_LEAST_KEPT = 0.1  # of a positive state, in one turn of Newton's method
_UNSTABLE = 1e-3  # above 1, in a multiplier
_ON_THE_BEAT = 1e-9  # of a repeat
_NO_ORBIT = "the check finds no stable periodic solution without disease"


def _needed(problem: Problem, infected: Sequence[str]) -> list[str]:
    """The other states on which the infected depend, at any remove."""
    system = problem.system
    sources = {state: [rate] for state, rate in zip(system.states, system.rates)}
    for event in system.events:
        for state, value in event.changes:
            sources[state] += [value, event.when or ZERO]
    found = set(infected)
    while new := set(ex.names_in(x for state in found for x in sources[state])) & set(sources) - found:
        found |= new
    return [state for state in system.states if state in found and state not in infected]


def _in_one_period(problem: Problem, event: Event, kept: Sequence[str]) -> Event:
    """The event as it repeats for ever, from just after t = 0. It leaves the infected at 0."""
    if not (event.when or event.every and not event.until):
        raise CannotCheck("an event ends, or does not repeat")
    at: list[float] = []
    if event.every:
        every = problem.constants([event.every])[0]
        at = [x - every * math.floor(x / every - _ON_THE_BEAT) for x in problem.constants(event.at)]
    changes = tuple((state, value) for state, value in event.changes if state in kept)
    return dataclasses.replace(event, at=tuple(map(ex.number, at)), changes=changes, at_start=False)


class Orbit:
    """`problem` is over one period. States that do not matter are held still."""

    def __init__(self, problem: Problem, infected: Sequence[str], starts: Mapping[str, Expr]) -> None:
        system = problem.system
        self._free = _needed(problem, infected)
        self.events = [x for x in system.events if {*self._free, *infected} & set(dict(x.changes))]
        healthy = dict.fromkeys(infected, ZERO)
        without_disease = fold(system.rates, healthy)
        rates = [x if state in self._free else ZERO for state, x in zip(system.states, without_disease)]
        given = dict(zip(system.states, system.starts)) | dict(starts) | healthy
        self._tolerance = max(_TIGHTER * problem.precision.ode_tolerance, _TIGHTEST)
        names = {state: f"[start of {state}]" for state in self._free}
        self._names = list(names.values())
        self._problem = dataclasses.replace(
            problem,
            precision=dataclasses.replace(problem.precision, ode_tolerance=self._tolerance),
            rewritten=dataclasses.replace(
                system,
                rates=tuple(rates),
                starts=tuple(ex.name(names[x]) if x in names else given[x] for x in system.states),
                events=tuple(_in_one_period(problem, x, self._free) for x in self.events),
            ),
        )
        jumps = [x for event in self._problem.system.events for x in event.moving_parts]
        self.is_linear = is_affine(fold([*rates, *jumps], healthy), self._free)
        self.course = self._closed(problem.constants([given[state] for state in self._free]))

    def _period(self, x: np.ndarray) -> tuple[Course, np.ndarray]:
        values = {**self._problem.values, **dict(zip(self._names, x.tolist()))}
        course = solve_ode(dataclasses.replace(self._problem, values=values))
        if course.failure:
            raise CannotCheck(str(course.failure))
        end = np.array([self._problem.t_end])
        return course, np.array([course.read(ex.name(state), end)[0] for state in self._free])

    def _jacobian(self, x: np.ndarray, image: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """In units of the sizes."""
        moved = np.array([self._period(row)[1] for row in x + np.diag(_INCREMENT * sizes)])
        return ((moved - image) / sizes).T / _INCREMENT

    def _closed(self, x: np.ndarray) -> Course:
        if not self._free:
            return self._period(x)[0]
        for _ in range(1 if self.is_linear else _WARM_UP):
            x = self._period(x)[1]
        noise = _NOISE * self._tolerance
        for turn in range(_TURNS):
            course, image = self._period(x)
            if turn == 0 or not self.is_linear:
                sizes = np.full(len(x), max(abs(x).max(), abs(image).max()) or 1.0)
                if not self.is_linear:
                    sizes = np.where(x == 0, sizes, np.maximum(abs(x), abs(image)))
                jacobian = self._jacobian(x, image, sizes)
            residual = (image - x) / sizes
            change = _newton_step(jacobian, residual, noise / _INCREMENT)
            if abs(change).max() < _SETTLED or abs(residual).max() < self._tolerance:
                if abs(residual).max() > _SETTLED or abs(np.linalg.eigvals(jacobian)).max() > 1 + _UNSTABLE:
                    break
                return self._period(x + change * sizes)[0] if change.any() else course
            x = x + change * sizes if self.is_linear else np.maximum(x + change * sizes, _LEAST_KEPT * x)
        raise CannotCheck(_NO_ORBIT)


def _newton_step(jacobian: np.ndarray, residual: np.ndarray, noise: float) -> np.ndarray:
    """Within the range of I - J, so that it keeps whatever total the map conserves."""
    matrix = np.eye(len(jacobian)) - jacobian
    directions, strengths, _ = np.linalg.svd(matrix)
    basis = directions[:, strengths > noise]
    return basis @ np.linalg.lstsq(matrix @ basis, residual)[0]
