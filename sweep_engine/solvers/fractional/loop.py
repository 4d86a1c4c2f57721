"""Caputo systems D^a y = f(t, y) on a fixed grid, through y(t) = y(0) + I^a f. Each state has its order."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller, vector
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.events.firing import Agenda, Events
from sweep_engine.solvers.fractional import weights
from sweep_engine.solvers.fractional.memory import Direct, Memory, Modes
from sweep_engine.solvers.fractional.rules import Known, Rule
from sweep_engine.solvers.observers.observer import Cell, Point, observer_of, observers_of, readings
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.solvers.saving import through_saves
from sweep_engine.status import Status

_NEGATIVE_SLACK = 1e-3  # of a state's peak: a fixed step errs by far more than an adaptive one
_BLOWN_UP = 1e30  # times the start; a failure after such growth is put down to it
_ON_THE_GRID = 1e-9  # of a step: a saved time this near a grid point is that point


class Jumps(NamedTuple):
    """An event acts at the nearest point of the grid. The states jump, and their history stays."""

    agenda: Agenda
    base: Array  # y(0) and all jumps so far
    arrived: Array  # y before the events of this point


class Progress(NamedTuple):
    n: Array
    y: Array  # (states,)
    previous: Array  # y one step before
    histories: list[Array]  # of f, for each state
    overhangs: list[Array]  # the weight that f(0) has in excess, for each order
    seen: list[Any]  # by each observer
    highest: Array  # (states,)
    status: Array
    reached: Array
    jumps: Jumps | None  # of a model with events
    totals: Array  # (2, increments): their integrals from 0, one step before and now


class GridIntegration:
    def __init__(self, equations: Equations, rule: Rule) -> None:
        self.equations = equations
        self.rule = rule
        self.settings = equations.settings
        self.steps = self.settings.steps.astype(int)
        self.h = self.settings.t_end / self.settings.steps
        orders = equations.system.orders or [ex.number(1)] * len(equations.start)
        distinct = list(dict.fromkeys(orders))
        values = equations.constants(distinct)
        self.kinds = [distinct.index(order) for order in orders]
        self.memories = [self._memory(a, rule.families) for a in values]
        self.overhangs = [self._memory(a, [weights.OVERHANG]) for a in values if rule.centred]
        self.scale = vector(self.h ** values[k] for k in self.kinds)
        self.own_weight = self.scale * vector(1 / weights.gamma(values[k] + 2) for k in self.kinds)
        self.observers = observers_of(equations, "OnGrid")
        self.rates = jax.jit(self._rates)
        self.increments = [
            observer_of(equations, Reduction("integral", x), "OnGrid") for x in equations.problem.increments
        ]
        self.events = Events(equations) if equations.system.events else None
        self.carried = np.isin(equations.system.states, equations.system.carried)
        self.first = self._after_events(self._begin())
        self.first_slope = self.rates(jnp.zeros(()), self.first.y)

    def _memory(self, order: Array, families: list[weights.Family]) -> Memory:
        problem = self.equations.problem
        if problem.memory_tol is None:
            return Direct(order, families, problem.horizon)
        return Modes(order, families, problem.horizon, problem.memory_tol)

    def _rates(self, t: Array, y: Array) -> Array:
        """f, with each switch averaged over the stretch of time that this grid point stands for."""
        before = 0.5 if self.rule.centred else 0.0
        start = larger(t - before * self.h, 0.0)
        end = smaller(t + (1 - before) * self.h, self.settings.t_end)
        return self.equations.across_switches(lambda middle: self.equations.rates(t, y, middle), start, end)

    def _time(self, n: Array) -> Array:
        return jnp.where(n == self.steps, self.settings.t_end, n * self.h)

    def _step(self, p: Progress) -> Progress:
        t0 = p.n * self.h
        t1 = self._time(p.n + 1)
        slope = self.rates(t0, p.y)
        if p.jumps and self.rule.centred:
            slope = jnp.where(p.n > 0, 0.5 * (slope + self.rates(t0, p.jumps.arrived)), slope)
        base = p.jumps.base if p.jumps else self.equations.start
        pushed = [self.memories[k].push(x, f, p.n) for k, x, f in zip(self.kinds, p.histories, slope)]
        sums = [jnp.stack(family) for family in zip(*(x[1] for x in pushed))]
        impulse = jnp.where(p.n == 0, 1.0, 0.0)
        hung = [memory.push(x, impulse, p.n) for memory, x in zip(self.overhangs, p.overhangs)]
        if hung:
            sums[0] = sums[0] - self.first_slope * jnp.stack([hung[k][1][0] for k in self.kinds])
        known = Known(
            sums=[base + self.scale * total for total in sums],
            own_weight=self.own_weight,
            last=p.y,
            highest=p.highest,
            failed=p.status != 0,
        )
        y, settled = self.rule.finish(lambda u: self.rates(t1, u), known)
        y = jnp.where(self.carried, p.y, y)
        highest = larger(abs(p.y), p.highest)
        status = self._status(p, y, highest, settled)
        cell = Cell(t0=t0, y0=p.y, t1=t1, y1=y)
        after = Progress(
            n=p.n + 1,
            y=y,
            previous=p.y,
            histories=[x[0] for x in pushed],
            overhangs=[x[0] for x in hung],
            seen=[observer.on_cell(x, cell) for observer, x in zip(self.observers.values(), p.seen)],
            highest=highest,
            status=status,
            reached=jnp.where(status == 0, t1, p.reached),
            jumps=p.jumps,
            totals=jnp.stack(
                [
                    p.totals[1],
                    vector(x.on_cell(total, cell) for x, total in zip(self.increments, p.totals[1])),
                ]
            ),
        )
        return self._after_events(after)

    def _after_events(self, p: Progress) -> Progress:
        if not (self.events and p.jumps):
            return p
        t = self._time(p.n)
        halfway = smaller(t + 0.5 * self.h, self.settings.t_end)
        turns, due, behind = self.events.clocks.strike(p.jumps.agenda.turns, halfway)
        read = self.events.reader(self.equations, t)
        agenda, y, fired = self.events.act(p.jumps.agenda._replace(turns=turns), due, p.y, read, t, halfway)
        sides = Point(t, p.y), Point(t, y)
        return p._replace(
            y=y,
            jumps=Jumps(
                agenda=agenda, base=jnp.where(self.carried, y, p.jumps.base + (y - p.y)), arrived=p.y
            ),
            seen=[
                observer.on_event(x, fired, *sides) for observer, x in zip(self.observers.values(), p.seen)
            ],
            status=jnp.where(
                (p.status == 0) & (behind | agenda.endless), int(Status.ENDLESS_EVENTS), p.status
            ),
        )

    def _status(self, p: Progress, y: Array, highest: Array, settled: Array) -> Array:
        negative = self.equations.is_negative(y, highest, _NEGATIVE_SLACK)
        size = abs(y).sum()

        def cause() -> Array:
            grown = jnp.isinf(size) | (highest.max() > _BLOWN_UP * (1 + abs(self.equations.start).max()))
            status = jnp.where(settled, int(Status.NEGATIVE_STATE), int(Status.NO_CONVERGENCE))
            status = jnp.where(jnp.isfinite(size), status, int(Status.NON_FINITE))
            return jnp.where(grown & (p.n > 0), int(Status.BLOW_UP), status).astype(int)

        fails = (p.status == 0) & (negative | ~jnp.asarray(settled) | ~jnp.isfinite(size))
        return lax.cond(fails, lambda _: cause(), lambda status: status, p.status)

    def _advance(self, progress: Progress, until: Array) -> Progress:
        last = jnp.ceil(until / self.h - _ON_THE_GRID * (until > 0)).astype(int)
        return lax.while_loop(lambda p: p.n < jnp.minimum(last, self.steps), self._step, progress)

    def _state_at(self, p: Progress, time: Array) -> Array:
        t1 = self._time(p.n)
        arrived = p.jumps.arrived if p.jumps else p.y
        start, end = (jnp.append(*pair) for pair in zip((p.previous, arrived), p.totals))
        cell = Cell(t0=t1 - self.h, y0=start, t1=t1 - _ON_THE_GRID * self.h, y1=end)
        return jnp.where(time >= cell.t1, jnp.append(p.y, p.totals[1]), cell.between(time, self.h))

    def _begin(self) -> Progress:
        y = self.equations.start
        negative = self.equations.is_negative(y, abs(y), 0.0)
        return Progress(
            n=jnp.zeros((), int),
            y=y,
            previous=y,
            histories=[self.memories[k].empty() for k in self.kinds],
            overhangs=[memory.empty() for memory in self.overhangs],
            seen=[observer.empty() for observer in self.observers.values()],
            highest=abs(y),
            status=jnp.where(negative, int(Status.NEGATIVE_STATE), 0).astype(int),
            reached=0.0,
            jumps=Jumps(agenda=self.events.at_start(), base=y, arrived=y) if self.events else None,
            totals=jnp.zeros((2, len(self.increments))),
        )

    def solve(self) -> dict[str, Array]:
        out: dict[str, Array] = {}
        sums: dict[Reduction, Array] = {}
        p = self.first
        if self.equations.save_count:
            p, out, sums = through_saves(self.equations, self._advance, self._state_at, p)
        else:
            p = lax.while_loop(lambda p: p.n < self.steps, self._step, p)
        seen = dict(zip(self.observers, p.seen)) | sums
        end = Point(t=self.settings.t_end, y=p.y)
        out |= readings(self.equations.problem.reductions, self.observers, seen, end)
        return {**out, "status": p.status, "steps": p.n, "reached": p.reached}
