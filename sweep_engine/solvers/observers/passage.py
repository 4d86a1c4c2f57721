"""`first_time(test)` and `last_time(test)`. The value is infinite while the test has never held.

A step in which the test turns is bisected. The adaptive loop shortens a step in which it would turn twice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.conditions import compared
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely
from sweep_engine.numerics.curves import Curve, turning_point
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.landmarks import gaps_of
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.observers.observer import Cell, GridObserver, Observer, Point, Step, StepObserver
from sweep_engine.solvers.reductions import KINDS, follows_the_states

_SURE = 3e-4  # of the time
_NEAR = 3  # rtols of its terms: a gap this small may have the other sign


class _Passage(Observer):
    @property
    def is_first(self) -> bool:
        return KINDS[self.reduction.kind].is_first_passage

    @property
    def gaps(self) -> list[Expr]:
        frozen = self.equations.timeline.between_stops(self.reduction.expression)
        return [gap for node in ex.walk([frozen]) for gap in gaps_of(node)]

    def empty(self) -> Any:
        return jnp.full((), jnp.inf, float)

    def read(self, kind: str, state: Any, end: Point) -> Array:
        return state

    def _turn(self, start: Array, h: Array, y_at: Curve, middle: Array) -> Array:
        """The time at which the test turns: on for a first time, and off for a last."""

        def passed(theta: Array) -> Array:
            return (self.value(start + theta * h, y_at(theta), middle) != 0) == self.is_first

        def gaps(theta: Array) -> Array:
            return self.equations.as_written(self.gaps, start + theta * h, y_at(theta), middle)

        def sizes(theta: Array) -> Array:
            return self.equations.term_sizes(self.gaps, start + theta * h, y_at(theta), middle)

        return start + turning_point(passed, gaps, sizes)[0] * h

    def on_event(self, state: Any, fired: Array, before: Point, after: Point) -> Any:
        holds = fired & self.covers(after.t) & (self.value(*after) != 0)
        return jnp.where(holds & jnp.isinf(state) if self.is_first else holds, after.t, state)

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


class Passed(NamedTuple):
    time: Array
    grazing: Array  # a gap has lingered within the solver's error of zero, where that could move the time


class OnSteps(_Passage, StepObserver):
    @property
    def integrand(self) -> Expr | None:
        """What is compared must have a say in the step size, if it can move faster than the states."""
        fast = [x for x in compared(self.frozen) or () if not follows_the_states(x)]
        return ex.total(fast) if fast else None

    def empty(self) -> Passed:
        return Passed(time=super().empty(), grazing=jnp.zeros((), bool))

    def read(self, kind: str, state: Passed, end: Point) -> Array:
        return state.time

    def doubt(self, kind: str, state: Passed) -> Array | None:
        is_ode = self.equations.problem.method.family is Family.ODE  # Caputo samples are all refined
        return jnp.where(state.grazing, int(Doubt.GRAZING), 0) if is_ode else None

    def _is_grazing(self, step: Step) -> Array:
        """Whether a gap is at zero, as far as can be told, and moves too slowly to fix the time."""
        states = self.equations.system.states
        gaps = [gap for gap in self.gaps if gap in ex.depending_on([gap], states)]
        if not gaps:
            return False
        (start, _), (end, rise) = step.at_ends(
            lambda t, y: self.equations.as_written(gaps, t, y, step.middle)
        )
        terms = self.equations.as_written(magnitudes(gaps, {"t", *states}), *step.end, step.middle)
        error = 0.5 * self.equations.settings.rtol * terms
        crosses = (start > 0) != (end > 0)
        near = crosses | (abs(end) < _NEAR * error) & ((end != 0) | (start != 0))
        speed = jnp.where(crosses, larger(abs(end - start), abs(rise)), abs(rise)) / step.h
        return (near & (error > _SURE * step.end.t * speed)).any()

    def on_event(self, state: Passed, fired: Array, before: Point, after: Point) -> Passed:
        return state._replace(time=super().on_event(state.time, fired, before, after))

    def on_step(self, state: Passed, step: Step) -> Passed:
        wanted = step.accepted & self.in_window(step.middle)
        time = self.seen(state.time, wanted, step.start, step.end, step.curve, step.middle)
        counts = wanted & jnp.isinf(state.time) if self.is_first else wanted
        return Passed(time=time, grazing=state.grazing | counts & self._is_grazing(step))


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
