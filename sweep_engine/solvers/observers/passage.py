"""`first_time(test)` and `last_time(test)`. The value is infinite while the test has never held.

A step in which the test turns is bisected. The adaptive loop shortens a step in which it would turn twice.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.conditions import compared
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import rarely
from sweep_engine.numerics.curves import Curve, bisect
from sweep_engine.solvers.landmarks import gaps_of
from sweep_engine.solvers.observers.observer import Cell, GridObserver, Observer, Point, Step, StepObserver
from sweep_engine.solvers.reductions import follows_the_states


class _Passage(Observer):
    @property
    def is_first(self) -> bool:
        return self.reduction.kind == "first_time"

    def empty(self) -> Array:
        return jnp.full((), jnp.inf, float)

    def read(self, kind: str, state: Array, end: Point) -> Array:
        return state

    def _turn(self, start: Array, h: Array, y_at: Curve, middle: Array) -> Array:
        """The time at which the test turns: on for a first time, and off for a last."""

        def passed(theta: Array) -> Array:
            return (self.value(start + theta * h, y_at(theta), middle) != 0) == self.is_first

        bracket = lax.stop_gradient(bisect(passed))
        frozen = self.equations.timeline.between_stops(self.reduction.expression)
        expressions = [gap for node in ex.walk([frozen]) for gap in gaps_of(node)]

        def gaps(theta: Array) -> Array:
            return self.equations.as_written(expressions, start + theta * h, y_at(theta), middle)

        # This adds nothing to the value. Under differentiation it moves the time with the gap that turned.
        gap, rise = jax.jvp(gaps, (bracket.high,), (jnp.ones(()),))
        turned = (jnp.sign(gap) != jnp.sign(gaps(bracket.low))) & (rise != 0)
        moves = jnp.where(
            turned, (gap - lax.stop_gradient(gap)) / jnp.where(turned, lax.stop_gradient(rise), 1.0), 0.0
        )
        return start + (bracket.high - moves.sum() / jnp.maximum(turned.sum(), 1)) * h

    def seen(
        self, time: Array, wanted: Array, start: Point, end: Point, curve: Callable[[], Curve], middle: Array
    ) -> Array:
        """The time so far, after a stretch in which the test turns at most once."""
        at_start = self.value(*start, middle) != 0
        at_end = self.value(*end, middle) != 0

        def turn(_: Array) -> Array:
            return self._turn(start.t, end.t - start.t, curve(), middle)

        if self.is_first:
            wanted = wanted & jnp.isinf(time)
            return rarely(wanted & ~at_start & at_end, turn, jnp.where(wanted & at_start, start.t, time))
        return rarely(wanted & at_start & ~at_end, turn, jnp.where(wanted & at_end, end.t, time))


class OnSteps(_Passage, StepObserver):
    @property
    def integrand(self) -> Expr | None:
        """What is compared must have a say in the step size, if it can move faster than the states."""
        fast = [x for x in compared(self.frozen) or () if not follows_the_states(x)]
        return ex.total(fast) if fast else None

    def on_step(self, state: Array, step: Step) -> Array:
        wanted = step.accepted & self.in_window(step.middle)
        return self.seen(state, wanted, step.start, step.end, step.curve, step.middle)


class OnGrid(_Passage, GridObserver):
    def on_cell(self, state: Array, cell: Cell) -> Array:
        def stretch(time: Array, start: Array, stop: Array) -> Array:
            def y_at(theta: Array) -> Array:
                return cell.between(start + theta * (stop - start), self.h)

            ends = Point(start, cell.between(start, self.h)), Point(stop, cell.between(stop, self.h))
            return self.seen(time, stop > start, *ends, lambda: y_at, lax.stop_gradient(0.5 * (start + stop)))

        part = self.clipped(cell)
        if self.equations.timeline.switched:
            return self.over_stretches(part, stretch, state)
        return stretch(state, part.t0, part.t1)
