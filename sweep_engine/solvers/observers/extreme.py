"""`max(x)`, `min(x)` and their times, found between the ends of steps too.

The height is x, or -x for a minimum. The adaptive loop searches a step's interpolant for its summit, and a
grid takes the vertex of the parabola through three points.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.conditions import compared
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import NOT_SMOOTH
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, rarely
from sweep_engine.numerics.curves import least_of_arch, summit, with_corner
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.observers.observer import Cell, GridObserver, Observer, Point, Step, StepObserver
from sweep_engine.solvers.reductions import KINDS, follows_the_states

_SMALLEST = 1e-300
_ALIKE = 3  # rtols: the solver cannot tell which of two heights this close is the greater
_FAR = 0.01  # of t_end: two such heights this far apart leave the time in doubt


class Peak(NamedTuple):
    value: Array
    time: Array
    flat: Array  # a height far away is almost the same

    @classmethod
    def none(cls) -> "Peak":
        return cls(value=jnp.full((), -jnp.inf, float), time=jnp.zeros(()), flat=jnp.zeros((), bool))


class _Extreme(Observer):
    @property
    def sign(self) -> int:
        return 1 if self.reduction.kind == "max" else -1

    def height(self, t: Array, y: Array, middle: Array = None) -> Array:
        return self.sign * self.value(t, y, middle)

    def peak(self, state: Any) -> Peak:
        return state

    def offer(self, best: Peak, wanted: Array, value: Array, time: Array) -> Peak:
        """The first of equal values stands, and NaN beats all."""
        reductions = self.equations.problem.reductions
        if any(KINDS[x.kind].is_time and x.observed == self.reduction for x in reductions):
            settings = self.equations.settings
            margin = _ALIKE * settings.rtol * abs(value)
            alike = (abs(value - best.value) <= margin) & (value != best.value)
            flat = best.flat | alike & (abs(time - best.time) > _FAR * settings.t_end)
            best = best._replace(flat=jnp.where(wanted, flat & (value <= best.value + margin), best.flat))
        return choose(
            wanted & ((value > best.value) | (value != value)), best._replace(value=value, time=time), best
        )

    def on_event(self, state: Peak, fired: Array, before: Point, after: Point) -> Any:
        for point in (before, after):
            state = self.offer(state, fired & self.covers(point.t), self.height(*point), point.t)
        return state

    def read(self, kind: str, state: Any, end: Point) -> Array:
        peak = self.peak(state)
        if KINDS[kind].is_time:
            return jnp.where(jnp.isfinite(peak.value), peak.time, jnp.nan)
        return self.sign * peak.value

    def doubt(self, kind: str, state: Any) -> Array | None:
        peak = self.peak(state)
        if not KINDS[kind].is_time:
            return None
        if compared(self.reduction.expression) and self.sign > 0:
            return jnp.where(peak.value == 0, int(Doubt.NEVER_HOLDS), 0)
        lost = (abs(peak.value) < _SMALLEST) & self.equations.problem.scaled
        return jnp.where(lost, int(Doubt.UNDERFLOWS), jnp.where(peak.flat, int(Doubt.FLAT), 0))


class OnSteps(_Extreme, StepObserver):
    @property
    def integrand(self) -> Expr | None:
        """An expression that can move faster than the states must have a say in the step size."""
        return None if follows_the_states(self.reduction.expression) else self.frozen

    @property
    def searched(self) -> Expr:
        return self.frozen

    def empty(self) -> Peak:
        return Peak.none()

    def on_stop(self, state: Peak, here: Point, stop: Array, middle: Array) -> Peak:
        return self.offer(state, self.in_window(middle) & (here.t < stop), self.height(*here, middle), here.t)

    def on_step(self, state: Peak, step: Step) -> Peak:
        has_corners = any(node.op in NOT_SMOOTH for node in ex.walk([self.reduction.expression]))

        def height(t: Array, y: Array) -> Array:
            return self.height(t, y, step.middle)

        def search(best: Peak) -> Peak:
            y_at = step.curve()
            curve = jax.jit(lambda theta: height(step.start.t + theta * step.h, y_at(theta)))
            theta = summit(curve)
            steepest = larger(abs(start_rise), abs(end_rise))
            theta, top = with_corner(curve, theta, steepest) if has_corners else (theta, curve(theta))
            return self.offer(best, True, top, step.start.t + theta * step.h)

        (start, start_rise), (end, end_rise) = step.at_ends(height)
        highest = -least_of_arch((start, start_rise), (end, end_rise), -1.0)
        inside = highest > larger(state.value, larger(start, end))
        if self.equations.problem.method.explicit:  # whose steps hold one turn at most
            inside &= (start_rise >= 0) & (end_rise <= 0)
        if has_corners:
            inside |= (start_rise > 0) & (end_rise == 0) & (end > state.value)  # it has reached a flat top
        wanted = step.accepted & self.in_window(step.middle)
        return self.offer(rarely(wanted & inside, search, state), wanted, end, step.end.t)


class Climb(NamedTuple):
    best: Peak
    earlier: Array  # the height one step before the cell


class OnGrid(_Extreme, GridObserver):
    def empty(self) -> Climb:
        return Climb(best=Peak.none(), earlier=jnp.full((), jnp.inf, float))

    def peak(self, state: Climb) -> Peak:
        return state.best

    def on_event(self, state: Any, fired: Array, before: Point, after: Point) -> Climb:
        """No parabola is laid across a jump."""
        best = super().on_event(state.best, fired, before, after)
        return Climb(best=best, earlier=jnp.where(fired, jnp.inf, state.earlier))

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
            return self.offer(best, smooth, here + 0.25 * shift * (after - state.earlier), time)

        def both_ends(best: Peak, t: Array, stop: Array) -> Peak:
            middle = lax.stop_gradient(0.5 * (t + stop))
            for time in (t, stop):
                best = self.offer(best, True, self.height(time, cell.between(time, self.h), middle), time)
            return best

        best = self.offer(state.best, part.t1 >= part.t0, self.height(part.t0, part.y0), part.t0)
        if switched and "t" in ex.names_in([self.reduction.expression]):
            best = self.over_stretches(part, both_ends, best)  # so that a pulse between two points is seen
        best = self.offer(best, part.t1 >= part.t0, self.height(part.t1, part.y1), part.t1)
        best = lax.cond((here > state.earlier) & (here > after), vertex, lambda same: same, best)
        return Climb(best=best, earlier=here)
