"""The stops that are known before a solve: events at given times, and marks that time alone decides."""

import math
from typing import NamedTuple

from sweep_engine.system.event import Event
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.solving.course import SAME_TIME, Problem
from sweep_engine.verification.solving.marks import stretches

_MOST_TIMES = 1_000_000


class Stop(NamedTuple):
    """An instant. Rounding spreads it from `first` to `last`."""

    first: float
    last: float
    time: float  # as the events read it
    due: list[int]  # the events, by their places in the list


def _times(problem: Problem, event: Event) -> list[float]:
    end = problem.t_end
    times = problem.constants(event.at).tolist()
    if not all(time >= 0 for time in times):
        raise CannotCheck("an event's time lies before the run")
    if event.until:
        end = min(end, problem.constants([event.until])[0])
    if event.every:
        every = float(problem.constants([event.every])[0])
        if not every * _MOST_TIMES > end * len(times):
            raise CannotCheck(f"an event repeats more than {_MOST_TIMES:,} times")
        turns = range(math.floor(end / every) + 2)
        times = [first + turn * every for first in times for turn in turns]
    return [time for time in times if time <= end * (1 + SAME_TIME)]


def _stop(members: list[tuple[float, int | None]], t_end: float) -> Stop:
    """Among marks alone, the middle one is the time at which `t >= 5` holds and `t > 5` does not yet."""
    due = {k: time for time, k in members if k is not None}
    times = sorted({time for time, _ in members})
    time = 0.0 if times[0] == 0 else next(iter(due.values()), times[len(times) // 2])
    return Stop(min(times[0], t_end), min(times[-1], t_end), time, [k for _, k in members if k is not None])


def planned_stops(problem: Problem) -> list[Stop]:
    """In rising order, from 0 to the end of the run."""
    system = problem.system
    conditions = [event.when for event in system.events if event.when]
    cuts = [0.0, problem.t_end, *(t for x in stretches(problem, [*system.rates, *conditions]) for t in x)]
    members: list[tuple[float, int | None]] = [(time, None) for time in cuts]
    members += [(time, k) for k, event in enumerate(system.events) for time in _times(problem, event)]
    groups: list[list[tuple[float, int | None]]] = []
    for member in sorted(members, key=lambda x: x[0]):
        if not groups or member[0] - groups[-1][0][0] > problem.instant(member[0]):
            groups.append([])
        groups[-1].append(member)
    return [_stop(group, problem.t_end) for group in groups]
