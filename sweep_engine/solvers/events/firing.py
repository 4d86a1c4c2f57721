"""What events do at one instant.

They act one at a time, in the order in which they are listed. Each reads what the one before has left, and
after each the conditions are tested again, so that one event can set off another.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, vector
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.events.clocks import Clocks

_MOST_AT_ONCE = 10_000  # firings; more are taken to set each other off for ever

States = Any  # a vector, or a tree of vectors


class Agenda(NamedTuple):
    """What a solve carries along for its events."""

    turns: Array  # (clocks,): how often each has struck
    holds: Array  # (conditions,)
    endless: Array


class Reader(NamedTuple):
    """How expressions are evaluated at the instant."""

    values: Callable[[Sequence[Expr], States], States]  # one expression for each state
    conditions: Callable[[States, Array], Array]  # with switches in time read at the given time


class _Cascade(NamedTuple):
    y: States
    pending: Array  # (events,): how often each has yet to act
    holds: Array
    captured: list[States]  # for each event that reads its right sides when it is triggered; else None
    moment: Array  # where switches in time are read: at the instant, and then just after it
    fired: Array  # how many have acted
    running: Array


class Events:
    def __init__(self, equations: Equations) -> None:
        system = equations.system
        self.equations = equations
        self.events = system.events
        self.clocks = Clocks(equations)
        self.conditional = [k for k, event in enumerate(self.events) if event.when]
        self.conditions = [equations.timeline.between_stops(x.when) for x in self.events if x.when]
        changes = [dict(event.changes) for event in self.events]
        self.results = [[x.get(state, ex.name(state)) for state in system.states] for x in changes]
        self.targets = [np.array([state in x for state in system.states]) for x in changes]

    def reader(self, equations: Equations, t: Array) -> Reader:
        """For states that are a plain vector."""
        return Reader(
            values=lambda roots, y: equations.as_written(roots, t, y, t),
            conditions=lambda y, moment: equations.as_written(self.conditions, t, y, moment) != 0,
        )

    def at_start(self) -> Agenda:
        zero = jnp.zeros(())
        holds = self.reader(self.equations, zero).conditions(self.equations.start, zero)
        waits = np.array([not self.events[k].at_start for k in self.conditional], bool)
        return Agenda(
            turns=jnp.zeros(len(self.clocks.clocks)), holds=holds & waits, endless=jnp.zeros((), bool)
        )

    def _acting(self, k: int, acts: Array, y: States, captured: States, read: Reader) -> States:
        new = read.values(self.results[k], y) if captured is None else captured
        return choose(self.targets[k] & acts, new, y)

    def _turn(self, now: _Cascade, read: Reader, middle: Array) -> _Cascade:
        """Tests the conditions, and lets the first event that waits act."""
        holds = read.conditions(now.y, now.moment)
        pending = list(now.pending)
        captured = list(now.captured)
        for k, held, is_true in zip(self.conditional, now.holds, holds):
            rises = is_true & ~held
            pending[k] = jnp.where(
                is_true | self.events[k].persistent, pending[k] + jnp.where(rises, 1.0, 0.0), 0.0
            )
            if captured[k] is not None:
                captured[k] = choose(rises, read.values(self.results[k], now.y), captured[k])
        y = now.y
        acted = jnp.zeros((), bool)
        for k in range(len(self.events)):
            acts = (pending[k] > 0) & ~acted
            y = choose(acts, self._acting(k, acts, now.y, captured[k], read), y)
            pending[k] = pending[k] - jnp.where(acts, 1.0, 0.0)
            acted = acted | acts
        return _Cascade(
            y=y,
            pending=vector(pending),
            holds=holds,
            captured=captured,
            moment=jnp.where(acted, now.moment, middle),
            fired=now.fired + jnp.where(acted, 1, 0),
            running=(acted | (now.moment < middle)) & (now.fired < _MOST_AT_ONCE),
        )

    def act(
        self, agenda: Agenda, due: Array, y: States, read: Reader, t: Array, middle: Array
    ) -> tuple[Agenda, States, Array]:
        """The agenda and the states afterwards, and whether any event acted. `middle` is just after t."""
        captured = [
            read.values(x, y) if event.from_trigger else None for event, x in zip(self.events, self.results)
        ]
        if not self.conditional and len(self.clocks.clocks) == len(self.events):
            for k in range(len(self.events)):
                y = self._acting(k, due[k] > 0, y, captured[k], read)
            return agenda, y, (due > 0).any()
        timed = ex.depending_on([x.when for x in self.events if x.when], ["t"])
        first = _Cascade(
            y=y,
            pending=due,
            holds=agenda.holds,
            captured=captured,
            moment=lax.stop_gradient(t if timed else middle),
            fired=jnp.zeros((), int),
            running=jnp.ones((), bool),
        )
        end = lax.while_loop(lambda now: now.running, lambda now: self._turn(now, read, middle), first)
        return (
            agenda._replace(holds=end.holds, endless=agenda.endless | (end.fired > _MOST_AT_ONCE)),
            end.y,
            end.fired > 0,
        )
