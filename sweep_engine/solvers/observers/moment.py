"""`at(x, time)`: the value at one time. The adaptive loop stops there; a grid is interpolated."""

import jax.numpy as jnp

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.observers.observer import Cell, GridObserver, Observer, Point, StepObserver
from sweep_engine.solvers.timeline import SAME_TIME


class _Moment(Observer):
    @property
    def time(self) -> Array:
        return self.equations.window(self.reduction)[1]

    def empty(self) -> Array:
        return jnp.full((), jnp.nan, float)

    def read(self, kind: str, state: Array, end: Point) -> Array:
        return state


class OnSteps(_Moment, StepObserver):
    def on_stop(self, state: Array, here: Point, stop: Array, middle: Array) -> Array:
        return jnp.where(self.time == here.t, self.value(here.t, here.y), state)


class OnGrid(_Moment, GridObserver):
    def on_event(self, state: Array, fired: Array, before: Point, after: Point) -> Array:
        due = fired & (abs(self.time - after.t) <= SAME_TIME * after.t)
        return jnp.where(due, self.value(*after), state)

    def on_cell(self, state: Array, cell: Cell) -> Array:
        due = (self.time >= cell.t0) & (self.time <= cell.t1)
        return jnp.where(due, self.value(self.time, cell.between(self.time, self.h)), state)
