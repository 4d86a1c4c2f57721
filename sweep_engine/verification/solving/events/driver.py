"""Solves ahead, looks back over those steps for a condition that turned true, and returns to that time."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.verification.effort import CannotCheck, Endless
from sweep_engine.verification.solving.course import CLOSE, Course, Problem, Step
from sweep_engine.verification.solving.events.instant import Actor, States
from sweep_engine.verification.solving.events.schedule import Stop, planned_stops
from sweep_engine.verification.solving.marks import (
    Stretch,
    difference,
    locate,
    marks_in,
    near_misses,
    split_marks,
    stretches,
)

_FIRST_REACH = 0.02  # of the run: how far a solve goes ahead before it looks back
_SPARE = 1.5  # times the last interval between crossings: the reach after one
_PILED_UP = 1e-7  # of the present time: a shorter interval between two crossings of one condition
_JUST_AFTER_ZERO = float(np.finfo(float).tiny)  # where events of t = 0 act, so that there is a before
_BLIND = 2  # instants at either end of a stretch, which belong to the stop there
_GRAZE = 1e-6  # of the terms of a comparison
_AROUND_A_JUMP = 1e-6  # of the run; a gap that turns this near an event was turned by it
_CHATTER_TURNS = 40
_CHATTER_SPAN = 1e-4  # of the run; at that pace a solve would meet 400,000 marks


class Solver(ABC):
    """The steps of a solve so far, and what the driver asks of it."""

    nodes: np.ndarray  # where in a step its points lie

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.steps: list[Step] = []
        self.t = 0.0
        _, self.levels = split_marks(problem.system.rates, problem.system.states)
        self._passages = deque[float](maxlen=_CHATTER_TURNS)

    @abstractmethod
    def advance(self, stretch: Stretch, end: float, /) -> None: ...
    @abstractmethod
    def states(self) -> States: ...
    @abstractmethod
    def jump(self, y: States) -> None: ...

    def begin(self, stretch: Stretch) -> None:
        self.t = stretch.start

    def go_back(self, t: float) -> None:
        """To a time within its steps, of which it drops the rest."""
        while self.steps[-1].start > t:
            self.steps.pop()
        self.steps[-1] = self.steps[-1].until(t, self.nodes)
        self.t = t
        self._passages.clear()

    def note_passage(self, t: float) -> None:
        """The solve has passed a mark of its states at this time."""
        times = self._passages
        times.append(t)
        if len(times) == _CHATTER_TURNS and t - times[0] < _CHATTER_SPAN * self.problem.t_end:
            raise CannotCheck("a switch chatters")


class _Driver:
    def __init__(self, solver: Solver) -> None:
        self.problem = problem = solver.problem
        system = problem.system
        self.solver = solver
        self.actor = Actor(problem, solver.states())
        self.watched = [k for k, event in enumerate(system.events) if event.when]
        self.marks = marks_in(tuple(self.actor.conditions), system.states, waves=True)
        self.reach = _FIRST_REACH * problem.t_end if self.watched else np.inf
        self.instants: list[float] = []
        self.crossings: list[float] = []
        self.planned = [problem.t_end]
        self.latest = np.full(len(system.events), -np.inf)  # crossing of each condition

    def run(self) -> None:
        stops = planned_stops(self.problem)
        self.planned += [stop.first for stop in stops[1:-1] if stop.due]
        self._at_stop(stops[0])
        for last, stop in zip(stops, stops[1:]):
            start: float | None = max(last.last, _JUST_AFTER_ZERO)
            while start is not None:
                start = self._until_crossing(Stretch(start, stop.first))
            self._at_stop(stop)

    def _act(self, t: float, settle: Callable[[States], States]) -> None:
        before = self.solver.states()
        acted = len(self.actor.firings)
        after = settle(before)
        if len(self.actor.firings) == acted:
            return
        if t == 0:
            t = _JUST_AFTER_ZERO
            self._hold(0.0, t, before)
        self.instants.append(t)
        self._hold(t, t + self.problem.instant(t), after)
        self.solver.jump(after)

    def _hold(self, start: float, end: float, y: States) -> None:
        """A step without motion. The next one cuts it short, if there is one."""
        self.solver.steps.append(Step.at_rest(start, end, y, len(self.solver.nodes)))

    def _at_stop(self, stop: Stop) -> None:
        """Conditions are tested at the stop's own time, and then just after it if the run goes on."""
        turns = [(stop.due, stop.time)]
        if stop.last < self.problem.t_end:
            turns.append(([], stop.last + self.problem.instant(stop.last)))

        def settle(y: States) -> States:
            for due, moment in turns:
                y = self.actor.settle(stop.time, y, due, self.actor.test(moment, y), moment)
            return y

        self._act(stop.first, settle)

    def _at_crossing(self, t: float, holds: np.ndarray) -> None:
        self.solver.go_back(t)
        rising = holds & ~self.actor.holds
        if t - self.latest[rising].max() < _PILED_UP * t + 2 * _BLIND * self.problem.instant(t):
            raise Endless("events pile up")
        self.latest[rising] = t
        self.reach = _SPARE * (t - (self.crossings[-1] if self.crossings else 0.0))
        self.reach = max(self.reach, _PILED_UP * self.problem.t_end)
        self.crossings.append(t)
        self._act(t, lambda y: self.actor.settle(t, y, [], holds, t))

    def _until_crossing(self, stretch: Stretch) -> float | None:
        """The time of the first crossing, at which the events have then acted; None at the stretch's end."""
        solver = self.solver
        solver.begin(stretch)
        while solver.t < stretch.end:
            known = len(solver.steps)
            failure = None
            try:
                is_near = stretch.end - solver.t < _SPARE * self.reach
                solver.advance(stretch, stretch.end if is_near else solver.t + self.reach)
            except CannotCheck as error:
                failure = error  # an event may yet forestall it
            if crossing := self._first_crossing(stretch, solver.steps[known:]):
                self._at_crossing(*crossing)
                return crossing[0]
            if failure:
                raise failure
            self.reach = min(2 * self.reach, self.problem.t_end) if self.watched else np.inf
        return None

    def _first_crossing(self, stretch: Stretch, steps: list[Step]) -> tuple[float, np.ndarray] | None:
        """Its time, and the conditions then. The actor learns of those that turned false before it."""
        if not (self.watched and steps):
            return None
        start = max(steps[0].start, stretch.start + _BLIND * self.problem.instant(stretch.start))
        end = min(steps[-1].end, stretch.end - _BLIND * self.problem.instant(stretch.end))
        if start >= end:
            return None
        course = Course(self.problem, self.solver.nodes, steps)
        grid = course.grid(start, end)
        grid = np.union1d(grid, locate(self.marks, course.read, grid))
        tests = np.array([course.read(condition, grid) for condition in self.actor.conditions]) != 0
        earlier = np.column_stack([self.actor.holds, tests])
        rises = np.flatnonzero((tests & ~earlier[:, :-1]).any(axis=0))
        self.actor.holds = earlier[:, rises[0] if len(rises) else -1]
        return (float(grid[rises[0]]), tests[:, rises[0]]) if len(rises) else None


def _distances(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each time to the nearest of the others, which are sorted."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    above = np.searchsorted(padded, times)
    return np.minimum(padded[above] - times, times - padded[above - 1])


def _grazes(course: Course, planned: np.ndarray) -> bool:
    """Whether a comparison is at its level where it turns back, or just before a planned stop."""
    system = course.problem.system
    conditions = [event.when for event in system.events if event.when]
    moving = ex.depending_on(conditions, set(system.states) - set(system.carried))
    grid = course.grid(0.0, course.reached)
    gaps = [difference(*x.args) for x in ex.walk(moving) if x in moving and x.op in COMPARISONS]
    for gap in gaps:
        turns = near_misses(gap, course.read, grid)
        jumps = np.union1d(course.instants, [0.0])
        turns = turns[_distances(turns, jumps) > _AROUND_A_JUMP * course.problem.t_end]
        times = np.concatenate([turns, np.nextafter(planned[planned <= course.reached], 0)])
        sizes = course.read(magnitudes([gap], system.states)[0], times)
        if np.any(abs(course.read(gap, times)) < _GRAZE * sizes):
            return True
    return False


def _doubt_about(course: Course, planned: Sequence[float]) -> str:
    """Where the least error decides whether or in which order events act, a run may differ and be right.

    `planned` are the times of the timed events after 0, and the end of the run.
    """
    times = np.sort(np.concatenate([course.crossings, planned]))
    close = np.diff(times) < CLOSE * times[1:]
    if np.isin(course.crossings, [*times[1:][close], *times[:-1][close]]).any():
        return "a condition is met at almost the time of another event, or of the end"
    if _grazes(course, np.array(planned)):
        return "an event's condition is only just met, or only just missed"
    return ""


def drive(solver: Solver) -> Course:
    """Takes a fresh solver over the whole run."""
    problem = solver.problem
    driver = _Driver(solver) if problem.system.events else None
    failure = None
    try:
        if driver:
            driver.run()
        else:
            for stretch in stretches(problem, problem.system.rates):
                solver.begin(stretch)
                solver.advance(stretch, stretch.end)
    except CannotCheck as error:
        failure = error
    course = Course(problem, solver.nodes, solver.steps, failure)
    if driver:
        course.instants = np.array(driver.instants)
        course.crossings = np.array(driver.crossings)
        course.firings = driver.actor.firings
        course.doubt = _doubt_about(course, driver.planned)
    return course
