"""`integral(x)` and `mean(x)`: one more state under error control, or on a grid the trapezoid rule."""

import jax.numpy as jnp

from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.observers.observer import Cell, GridObserver, Observer, Point, StepObserver


class _Integral(Observer):
    def read(self, kind: str, state: Array, end: Point) -> Array:
        first, last = self.equations.window(self.reduction)
        return state / (last - first) if kind == "mean" else state

    def terms_that_cancel(self, kind: str, end: Point) -> Array | None:
        first, last = self.equations.window(self.reduction)
        terms = super().terms_that_cancel(kind, end)
        return terms if terms is None or kind == "mean" else terms * (last - first)


class OnSteps(_Integral, StepObserver):
    integrates = True

    @property
    def integrand(self) -> Expr:
        return self.frozen


class OnGrid(_Integral, GridObserver):
    def empty(self) -> Array:
        return jnp.zeros(())

    def on_cell(self, state: Array, cell: Cell) -> Array:
        part = self.clipped(cell)

        def height(middle: Array) -> Array:
            return 0.5 * (self.value(part.t0, part.y0, middle) + self.value(part.t1, part.y1, middle))

        area = (part.t1 - part.t0) * self.equations.across_switches(height, part.t0, part.t1)
        return state + jnp.where(part.t1 > part.t0, area, 0.0)
