"""The sum of an expression over the saved times, as a likelihood is. `solvers/saving.py` adds it up."""

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.observers.observer import GridObserver, Observer, Point, StepObserver


class _Summed(Observer):
    def read(self, kind: str, state: Array, end: Point) -> Array:
        return state

    def terms_that_cancel(self, kind: str, end: Point) -> None:
        return None


class OnSteps(_Summed, StepObserver):
    pass


class OnGrid(_Summed, GridObserver):
    pass
