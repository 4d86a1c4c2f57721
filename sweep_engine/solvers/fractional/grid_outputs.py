"""Running outputs on a fixed grid, to second order: lines between points, and parabolas through peaks."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.solvers import peaks
from sweep_engine.solvers.equations import System, larger, smaller
from sweep_engine.solvers.peaks import Peak
from sweep_engine.solvers.problem import EXTREMES, SUMS, Reduction


class Cell(NamedTuple):
    """One step: from (t0, y0) to (t1, y1)."""

    t0: Any
    y0: Any
    t1: Any
    y1: Any


class Climb(NamedTuple):
    best: Peak
    earlier: Any  # the height one step before the cell


class GridOutputs:
    def __init__(self, system: System, h: Any) -> None:
        self.system = system
        self.h = h
        self.per_h = 1 / h
        self.tracked = peaks.tracked(system.problem)
        self.plain = [x for x in system.problem.reductions if x.kind in (*SUMS, "at")]

    def empty(self) -> tuple[list[Climb], list[Any]]:
        climbs = [Climb(Peak.none(), jnp.full((), jnp.inf, float)) for _ in self.tracked]
        return climbs, [jnp.zeros(()) for _ in self.plain]

    def between(self, cell: Cell, t: Any) -> Any:
        return jnp.where(t >= cell.t1, cell.y1, cell.y0 + (t - cell.t0) * self.per_h * (cell.y1 - cell.y0))

    def _value(self, x: Reduction, t: Any, y: Any, middle: Any = None) -> Any:
        return self.system.observe([x.expression], t, y, middle)[0]

    def _clipped(self, x: Reduction, cell: Cell) -> Cell:
        """The part of the step that lies in the window; t0 > t1 if there is none."""
        if not (x.start or x.end):
            return cell
        start, end = self.system.window(x)
        t0 = larger(start, cell.t0)
        t1 = smaller(end, cell.t1)
        return Cell(t0, self.between(cell, t0), t1, self.between(cell, t1))

    def _add(self, x: Reduction, total: Any, cell: Cell) -> Any:
        if x.kind == "at":
            time = self.system.window(x)[1]
            due = (time >= cell.t0) & (time <= cell.t1)
            return jnp.where(due, self._value(x, time, self.between(cell, time)), total)
        part = self._clipped(x, cell)

        def height(middle: Any) -> Any:
            return 0.5 * (self._value(x, part.t0, part.y0, middle) + self._value(x, part.t1, part.y1, middle))

        area = (part.t1 - part.t0) * self.system.across_switches(height, part.t0, part.t1)
        return total + jnp.where(part.t1 > part.t0, area, 0.0)

    def _at_switches(self, x: Reduction, best: Peak, cell: Cell, part: Cell) -> Peak:
        """Offers both sides of each switch, so that a pulse between two grid points is seen."""

        def stretch(both: tuple[Any, Peak]) -> tuple[Any, Peak]:
            t, best = both
            stop = smaller(self.system.next_switch(t), part.t1)
            for time in (t, stop):
                value = self._value(x, time, self.between(cell, time), lax.stop_gradient(0.5 * (t + stop)))
                best = best.offer(True, EXTREMES[x.kind] * value, time)
            return stop, best

        return lax.while_loop(lambda both: both[0] < part.t1, stretch, (jnp.asarray(part.t0, float), best))[1]

    def _climb(self, x: Reduction, climb: Climb, cell: Cell) -> Climb:
        sign = EXTREMES[x.kind]
        part = self._clipped(x, cell)
        start, end = self.system.window(x)
        here, after = (sign * self._value(x, t, y) for t, y in (cell[:2], cell[2:]))

        def vertex(best: Peak) -> Peak:
            shift = 0.5 * (after - climb.earlier) / (2 * here - climb.earlier - after)
            time = cell.t0 + shift * self.h
            smooth = (time >= start) & (time <= end)
            if self.system.timeline.switched:
                smooth &= self.system.next_switch(cell.t0 - self.h) > cell.t1
            return best.offer(smooth, here + 0.25 * shift * (after - climb.earlier), time)

        best = climb.best.offer(part.t1 >= part.t0, sign * self._value(x, part.t0, part.y0), part.t0)
        if self.system.timeline.switched and "t" in ex.names_in([x.expression]):
            best = self._at_switches(x, best, cell, part)
        best = best.offer(part.t1 >= part.t0, sign * self._value(x, part.t1, part.y1), part.t1)
        return Climb(lax.cond((here > climb.earlier) & (here > after), vertex, lambda b: b, best), here)

    def update(self, state: tuple[list[Climb], list[Any]], cell: Cell) -> tuple[list[Climb], list[Any]]:
        climbs = [self._climb(x, climb, cell) for x, climb in zip(self.tracked, state[0])]
        return climbs, [self._add(x, total, cell) for x, total in zip(self.plain, state[1])]

    def read(self, x: Reduction, state: tuple[list[Climb], list[Any]], y: Any) -> Any:
        if x.kind == "final":
            return self._value(x, self.system.settings.t_end, y)
        if x.kind in EXTREMES:
            return state[0][self.tracked.index(peaks.tracked_as(x))].best.read(x.kind)
        start, end = self.system.window(x)
        return state[1][self.plain.index(x)] / (end - start if x.kind == "mean" else 1)
