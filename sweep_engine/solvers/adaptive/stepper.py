"""What the adaptive loop needs from a one-step method."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sweep_engine.numerics.arrays import Array

Rates = Callable[[Array, Array], Array]  # f(t, y)


class Attempt(NamedTuple):
    """A trial step. `dense` is a function because most steps never need it."""

    y: Array
    slope: Array  # f at the step's end
    error: Array
    dense: Callable[[], Any]  # what `interpolate` takes
    rough_error: Array = None  # of a lower order; the error is then error^2 / max(error, rough_error)


def polynomial(coefficients: Sequence[Any], theta: Array) -> Any:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + theta * value
    return value


class Stepper(NamedTuple):
    attempt: Callable[[Rates, Any, Any, Any, Any], Attempt]  # of f, t, y, f(t, y) and h
    error_order: float  # the error estimate shrinks as this power of h
    interpolate: Callable[[Any, Any], Any] = polynomial  # of the dense output and a share of the step
    stability: float | None = None  # of an explicit method: the largest stable h times an eigenvalue


def combine(weights: Sequence[float], vectors: Sequence[Any], start: Array = None) -> Any:
    """start + sum(w * v), with the newest vector last so that the rest need not wait for it."""
    for weight, term in zip(weights, vectors):
        if weight != 0:
            start = float(weight) * term if start is None else start + float(weight) * term
    return start
