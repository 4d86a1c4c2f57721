"""`final(x)`: the value at the end of the run."""

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.observers.observer import GridObserver, Observer, Point, StepObserver


class _Final(Observer):
    def read(self, kind: str, state: None, end: Point) -> Array:
        return self.value(end.t, end.y)


class OnSteps(_Final, StepObserver):
    pass


class OnGrid(_Final, GridObserver):
    pass
