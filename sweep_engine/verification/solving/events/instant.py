"""What events do at one instant: the first in the list acts, and then the conditions are tested again."""

import decimal
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.verification.effort import CannotCheck, Endless
from sweep_engine.verification.solving import wide
from sweep_engine.verification.solving.course import Firing, Problem
from sweep_engine.verification.solving.generated import Function

_MOST_AT_ONCE = 10_000

States = list[Decimal]


def _values(function: Function, t: float, y: States) -> States:
    """In floats wherever they serve, so that 0.1 + 0.2 rounds as it does in a run."""
    if any(0 < abs(x) < wide.TINY for x in y):
        with decimal.localcontext(wide.CONTEXT):
            return function.wide(t, y)
    return [Decimal(x) for x in function(t, [float(x) for x in y])]


class Actor:
    """`holds` says of each event whether its condition was true when last seen."""

    def __init__(self, problem: Problem, start: States) -> None:
        system = problem.system
        self._events = system.events
        self._places = {state: k for k, state in enumerate(system.states)}
        self.conditions = [event.when or ZERO for event in self._events]
        self._tests = problem.function(self.conditions)
        self._reads = [set(ex.names_in([condition])) for condition in self.conditions]
        self._changes = [problem.function([value for _, value in event.changes]) for event in self._events]
        self.holds = self.test(0.0, start) & ~np.array([event.at_start for event in self._events])
        self.firings: list[Firing] = []

    def test(self, t: float, y: States) -> np.ndarray:
        return np.array([x != 0 for x in _values(self._tests, t, y)])

    def _changed(self, k: int, y: States, new_values: States) -> States:
        if not all(x.is_finite() for x in new_values):
            raise CannotCheck("an event gives a value that is not finite")
        y = list(y)
        for (name, _), value in zip(self._events[k].changes, new_values):
            y[self._places[name]] = value
        return y

    def settle(self, t: float, y: States, due: Sequence[int], holds: np.ndarray, moment: float) -> States:
        """The states once no event waits. `holds` are the conditions now, which read t as `moment`.

        A condition is tested again only if an event has set a name in it. At a crossing, rounding would
        otherwise decide it anew.
        """
        waiting = [(k, y) for k in due]  # each with the states at its trigger
        for _ in range(_MOST_AT_ONCE):
            waiting += [(k, y) for k in np.flatnonzero(holds & ~self.holds).tolist()]
            waiting = [x for x in waiting if holds[x[0]] or self._events[x[0]].persistent]
            self.holds = holds
            if not waiting:
                return y
            waiting.sort(key=lambda x: x[0])
            k, at_trigger = waiting.pop(0)
            event = self._events[k]
            read = at_trigger if event.from_trigger else y
            self.firings.append(Firing(t, k, [float(x) for x in read]))
            y = self._changed(k, y, _values(self._changes[k], t, read))
            touched = [not names.isdisjoint(dict(event.changes)) for names in self._reads]
            holds = np.where(touched, self.test(moment, y), holds)
        raise Endless("events set each other off without end")
