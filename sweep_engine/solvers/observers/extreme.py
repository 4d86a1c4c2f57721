"""`max(x)`, `min(x)` and their times, found between the ends of steps too.

The height is x, or -x for a minimum. The adaptive loop searches a step's interpolant for its summit, and a
grid takes the vertex of the parabola through three points.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import rarely, smaller
from sweep_engine.solvers.observers.observer import Cell, GridObserver, Observer, Point, Step, StepObserver
from sweep_engine.solvers.peaks import Peak, may_peak_inside, summit

_RESOLVED_WITH_THE_STATES = ("name", "number", "add", "neg", "mul", "inv")


class _Extreme(Observer):
    @property
    def sign(self) -> int:
        return 1 if self.reduction.kind == "max" else -1

    def height(self, t: Array, y: Array, middle: Array = None) -> Array:
        return self.sign * self.value(t, y, middle)

    def result(self, kind: str, peak: Peak) -> Array:
        if kind.startswith("time"):
            return jnp.where(jnp.isfinite(peak.value), peak.time, jnp.nan)
        return self.sign * peak.value


class OnSteps(_Extreme, StepObserver):
    @property
    def integrand(self) -> Expr | None:
        """An expression that can move faster than the states must have a say in the step size."""
        nodes = ex.walk([self.reduction.expression])
        follows = all(node.op in _RESOLVED_WITH_THE_STATES and node.value != "t" for node in nodes)
        return None if follows else self.reduction.expression

    def empty(self) -> Peak:
        return Peak.none()

    def on_stop(self, state: Peak, here: Point, stop: Array, middle: Array) -> Peak:
        return state.offer(self.in_window(middle) & (here.t < stop), self.height(*here, middle), here.t)

    def on_step(self, state: Peak, step: Step) -> Peak:
        def height(t: Array, y: Array) -> Array:
            return self.height(t, y, step.middle)

        def search(best: Peak) -> Peak:
            y_at = step.curve()
            curve = jax.jit(lambda theta: height(step.start.t + theta * step.h, y_at(theta)))
            theta = summit(curve)
            return best.offer(True, curve(theta), step.start.t + theta * step.h)

        wanted = step.accepted & self.in_window(step.middle)
        start, start_rise = jax.jvp(height, tuple(step.start), (step.h, step.h * step.start_slope))
        end, end_rise = jax.jvp(height, tuple(step.end), (step.h, step.h * step.end_slope))
        inside = wanted & may_peak_inside(state.value, start, start_rise, end, end_rise)
        return rarely(inside, search, state).offer(wanted, end, step.end.t)

    def read(self, kind: str, state: Peak, end: Point) -> Array:
        return self.result(kind, state)


class Climb(NamedTuple):
    best: Peak
    earlier: Array  # the height one step before the cell


class OnGrid(_Extreme, GridObserver):
    def empty(self) -> Climb:
        return Climb(best=Peak.none(), earlier=jnp.full((), jnp.inf, float))

    def _at_switches(self, best: Peak, cell: Cell, part: Cell) -> Peak:
        """Offers both sides of each switch, so that a pulse between two grid points is seen."""

        def stretch(both: tuple[Array, Peak]) -> tuple[Array, Peak]:
            t, best = both
            stop = smaller(self.equations.next_switch(t), part.t1)
            middle = lax.stop_gradient(0.5 * (t + stop))
            for time in (t, stop):
                best = best.offer(True, self.height(time, cell.between(time, self.h), middle), time)
            return stop, best

        return lax.while_loop(lambda both: both[0] < part.t1, stretch, (jnp.asarray(part.t0, float), best))[1]

    def on_cell(self, state: Climb, cell: Cell) -> Climb:
        part = self.clipped(cell)
        start, end = self.equations.window(self.reduction)
        switched = self.equations.timeline.switched
        here = self.height(cell.t0, cell.y0)
        after = self.height(cell.t1, cell.y1)

        def vertex(best: Peak) -> Peak:
            shift = 0.5 * (after - state.earlier) / (2 * here - state.earlier - after)
            time = cell.t0 + shift * self.h
            smooth = (time >= start) & (time <= end)
            if switched:
                smooth &= self.equations.next_switch(cell.t0 - self.h) > cell.t1
            return best.offer(smooth, here + 0.25 * shift * (after - state.earlier), time)

        best = state.best.offer(part.t1 >= part.t0, self.height(part.t0, part.y0), part.t0)
        if switched and "t" in ex.names_in([self.reduction.expression]):
            best = self._at_switches(best, cell, part)
        best = best.offer(part.t1 >= part.t0, self.height(part.t1, part.y1), part.t1)
        best = lax.cond((here > state.earlier) & (here > after), vertex, lambda same: same, best)
        return Climb(best=best, earlier=here)

    def read(self, kind: str, state: Climb, end: Point) -> Array:
        return self.result(kind, state.best)
