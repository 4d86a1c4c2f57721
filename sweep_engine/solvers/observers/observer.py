"""What the two loops show to an observer, and what they ask of it.

An observer holds no values. What it has seen so far is its `state`, which the loop carries.
"""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp

from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.reductions import KINDS, Reduction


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

    def read(self, kind: str, state: Any, end: Point) -> Array:
        raise NotImplementedError


class StepObserver(Observer):
    """One with an `integrand` has it solved under error control. If `integrates`, that is its state."""

    integrates = False

    @property
    def integrand(self) -> Expr | None:
        return None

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

    def on_cell(self, state: Any, cell: Cell) -> Any:
        return state


def observers_of(equations: Equations, class_name: str) -> dict[Reduction, Any]:
    """An `OnSteps` or `OnGrid` for each thing that must be watched."""
    observers = {}
    for watched in dict.fromkeys(x.observed for x in equations.problem.reductions):
        module = importlib.import_module(f"{__package__}.{KINDS[watched.kind].observer}")
        observers[watched] = getattr(module, class_name)(equations, watched)
    return observers
