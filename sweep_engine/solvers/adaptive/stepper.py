"""What the adaptive loop needs from a method."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from sweep_engine.numerics.arrays import Array

Rates = Callable[[Array, Array], Array]  # f(t, y)


class Attempt(NamedTuple):
    """A trial step. `dense` is a function because most steps never need it."""

    y: Array
    slope: Array  # of y at the step's end
    error: Array
    dense: Callable[[], Any]  # what `interpolate` takes
    rough_error: Array = None  # of a lower order; the error is then error^2 / max(error, rough_error)
    start_slope: Array = None  # where it is not the slope at which the last step ended


def polynomial(coefficients: Sequence[Any], theta: Array) -> Any:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + theta * value
    return value


def with_slope(coefficients: Sequence[Any], x: Array) -> tuple[Any, Any]:
    """A polynomial and its derivative, in one pass over the coefficients."""
    slope = coefficients[-1]
    value = coefficients[-2] + x * slope
    for coefficient in reversed(coefficients[:-2]):
        slope = value + x * slope
        value = coefficient + x * value
    return value, slope


@runtime_checkable
class History(Protocol):
    """The past, for a method whose step depends on more than the last point. Its slope is then not f."""

    shortest: Array  # the finest step that the memory resolves; one so short is always accepted
    most_growth: float  # of a step over the one before

    def empty(self, size: int) -> Any: ...

    def attempt(self, f: Rates, t: Array, y: Array, h: Array, past: Any) -> tuple[Attempt, Any]:
        """A trial step, and the past as it stands if the step is rejected."""

    def accept(self, past: Any, accepted: Array) -> Any:
        """The past with the last trial step in it, if that was accepted."""

    def response(self, h: Array, size: int) -> Array:
        """How far each entry moves during a step h under a rate of 1."""


class BySeries(NamedTuple):
    """A method that expands the solution first, and chooses the step from the series.

    Its dense output is the coefficients below its degree, the step in their unit of time, and the last term.
    """

    degree: int


class Stepper(NamedTuple):
    # A function takes f, t, y, f(t, y) and h.
    attempt: Callable[[Rates, Array, Array, Array, Array], Attempt] | History | BySeries
    error_order: float  # the error estimate shrinks as this power of h
    interpolate: Callable[[Any, Any], Any] = polynomial  # of the dense output and a share of the step
    stability: float | None = None  # of an explicit method: the largest stable h times an eigenvalue


def combine(weights: Sequence[float], vectors: Sequence[Any], start: Array = None) -> Any:
    """start + sum(w * v), with the newest vector last so that the rest need not wait for it."""
    for weight, term in zip(weights, vectors):
        if weight != 0:
            start = float(weight) * term if start is None else start + float(weight) * term
    return start
