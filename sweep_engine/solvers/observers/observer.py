"""What the two loops show to an observer, and what they ask of it.

An observer holds no values. What it has seen so far is its `state`, which the loop carries.
"""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.cancellation import subtracts
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller, vector
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.reductions import KINDS, Reduction
from sweep_engine.solvers.timeline import SAME_TIME


class Point(NamedTuple):
    t: Array
    y: Array  # (states,)


class Step(NamedTuple):
    """An attempted step of the adaptive loop. It lies inside one segment, between two stops."""

    accepted: Array
    h: Array
    start: Point
    end: Point
    start_slope: Array  # (states,)
    end_slope: Array
    curve: Callable[[], Callable[[Array], Array]]  # makes y as a function of the share of the step
    middle: Array  # of the segment

    def at_ends(
        self, function: Callable[[Array, Array], Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """A function of t and y at the start and at the end, each with its rise: its slope times the step."""
        start = jax.jvp(function, tuple(self.start), (self.h, self.h * self.start_slope))
        end = jax.jvp(function, tuple(self.end), (self.h, self.h * self.end_slope))
        return start, end


class Cell(NamedTuple):
    """One step of a fixed grid: from (t0, y0) to (t1, y1)."""

    t0: Array
    y0: Array  # (states,)
    t1: Array
    y1: Array

    def between(self, t: Array, h: Array) -> Array:
        return jnp.where(t >= self.t1, self.y1, self.y0 + (t - self.t0) * (1 / h) * (self.y1 - self.y0))


class Observer:
    def __init__(self, equations: Equations, reduction: Reduction) -> None:
        self.equations = equations
        self.reduction = reduction

    def value(self, t: Array, y: Array, middle: Array = None) -> Array:
        return self.equations.observe([self.reduction.expression], t, y, middle)[0]

    def empty(self) -> Any:
        """The state before the solve."""
        return None

    def covers(self, t: Array) -> Array:
        """Whether an instant lies in the window, or at one of its ends."""
        start, end = self.equations.window(self.reduction)
        return (t * (1 + SAME_TIME) >= start) & (t <= end * (1 + SAME_TIME))

    def on_event(self, state: Any, fired: Array, before: Point, after: Point) -> Any:
        """If `fired`, events have changed the states at this instant."""
        return state

    def read(self, kind: str, state: Any, end: Point) -> Array:
        raise NotImplementedError

    def doubt(self, kind: str, state: Any) -> Array | None:
        """The number of a `Doubt`; None for a kind that never has one."""
        return None

    def terms_that_cancel(self, kind: str, end: Point) -> Array | None:
        """For a difference, the size of its terms at the end of the run."""
        expression = self.reduction.expression
        moving = {"t", *self.equations.system.states}
        if KINDS[kind].is_time or not subtracts(expression, moving):
            return None
        return self.equations.observe(magnitudes([expression], moving), *end)[0]


class StepObserver(Observer):
    """One with an `integrand` has it solved under error control. If `integrates`, that is its state."""

    integrates = False

    @property
    def integrand(self) -> Expr | None:
        return None

    @property
    def searched(self) -> Expr | None:
        """An expression whose turns it seeks between the ends of a step."""
        return None

    @property
    def frozen(self) -> Expr:
        """The expression with its switches in time read at the middle of the segment, as an integrand is."""
        return self.equations.timeline.between_stops(self.reduction.expression)

    def in_window(self, middle: Array) -> Array:
        """Whether the segment lies in the window. The window's ends are stops, so no step straddles one."""
        if not (self.reduction.start or self.reduction.end):
            return True
        start, end = self.equations.window(self.reduction)
        return (middle > start) & (middle < end)

    def on_stop(self, state: Any, here: Point, stop: Array, middle: Array) -> Any:
        """A segment begins here and ends at `stop`. After the last one this is called with here.t = stop."""
        return state

    def on_step(self, state: Any, step: Step) -> Any:
        return state


class GridObserver(Observer):
    @property
    def h(self) -> Array:
        return self.equations.settings.t_end / self.equations.settings.steps

    def clipped(self, cell: Cell) -> Cell:
        """The part of the step that lies in the window; t0 > t1 if there is none."""
        if not (self.reduction.start or self.reduction.end):
            return cell
        start, end = self.equations.window(self.reduction)
        t0 = larger(start, cell.t0)
        t1 = smaller(end, cell.t1)
        return Cell(t0=t0, y0=cell.between(t0, self.h), t1=t1, y1=cell.between(t1, self.h))

    def over_stretches(self, part: Cell, visit: Callable[[Any, Array, Array], Any], state: Any) -> Any:
        """Calls visit(state, start, stop) for each stretch between switches in time, however short."""

        def stretch(both: tuple[Array, Any]) -> tuple[Array, Any]:
            t, state = both
            stop = smaller(self.equations.next_switch(t), part.t1)
            return stop, visit(state, t, stop)

        return lax.while_loop(lambda both: both[0] < part.t1, stretch, (jnp.asarray(part.t0, float), state))[
            1
        ]

    def on_cell(self, state: Any, cell: Cell) -> Any:
        return state


def observer_of(equations: Equations, watched: Reduction, class_name: str) -> Any:
    module = importlib.import_module(f"{__package__}.{KINDS[watched.kind].observer}")
    return getattr(module, class_name)(equations, watched)


def observers_of(equations: Equations, class_name: str) -> dict[Reduction, Any]:
    """An `OnSteps` or `OnGrid` for each thing that must be watched."""
    watched = dict.fromkeys(x.observed for x in equations.problem.reductions)
    return {x: observer_of(equations, x, class_name) for x in watched}


def readings(
    reductions: Sequence[Reduction],
    observers: Mapping[Reduction, Observer],
    states: Mapping[Reduction, Any],
    end: Point,
) -> dict[str, Array]:
    """`values`, and if any reduction has them `doubts` and `terms`, each with one number a reduction."""
    sources = [(observers[x.observed], x.kind, states[x.observed]) for x in reductions]
    out = {"values": vector(observer.read(kind, state, end) for observer, kind, state in sources)}
    optional = {
        "doubts": [observer.doubt(kind, state) for observer, kind, state in sources],
        "terms": [observer.terms_that_cancel(kind, end) for observer, kind, _ in sources],
    }
    for name, numbers in optional.items():
        if any(x is not None for x in numbers):
            out[name] = vector(0.0 if x is None else x for x in numbers)
    return out
