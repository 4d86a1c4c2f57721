"""When events at given times are due. A clock gives one rising sequence of an event's times."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import vector
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.timeline import SAME_TIME
from sweep_engine.system.event import Event

Clock = Callable[[Array], Array]  # from how often it has struck to its next time, or infinity


def _listed(times: list[Expr]) -> Clock:
    table = np.array([*(x.value for x in times), np.inf])
    return lambda turns: jnp.take(table, turns.astype(int), mode="clip")


def _from_formula(equations: Equations, event: Event, first: Expr) -> Clock:
    def time(turns: Array) -> Array:
        start = equations.constants([first])[0]
        if not event.every:
            return jnp.where(turns == 0, start, jnp.inf)
        due = start + turns * equations.constants([event.every])[0]
        if not event.until:
            return due
        return jnp.where(due <= equations.constants([event.until])[0] * (1 + SAME_TIME), due, jnp.inf)

    return time


class Clocks:
    def __init__(self, equations: Equations) -> None:
        self.clocks: list[Clock] = []
        self.owners: list[int] = []  # the number of each clock's event
        self.events = len(equations.system.events)
        for number, event in enumerate(equations.system.events):
            fixed = [x for x in event.at if x.op == "number" and not event.every and len(event.at) > 1]
            others = [x for x in event.at if not (fixed and x.op == "number")]
            clocks = [_listed(fixed)] * bool(fixed) + [_from_formula(equations, event, x) for x in others]
            self.clocks += clocks
            self.owners += [number] * len(clocks)

    def times(self, turns: Array) -> Array:
        return vector(clock(x) for clock, x in zip(self.clocks, turns))

    def strike(self, turns: Array, by: Array) -> tuple[Array, Array, Array]:
        """The clocks after this time, how often each event is due, and whether a clock is still behind."""
        by = lax.stop_gradient(by) * (1 + SAME_TIME)
        due = jnp.where(self.times(turns) <= by, 1.0, 0.0)
        counts = vector(
            sum(x for x, owner in zip(due, self.owners) if owner == k) for k in range(self.events)
        )
        return turns + due, counts, (self.times(turns + due) <= by).any()
