"""What the adaptive loop needs from a one-step method."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Rates = Callable[[Any, Any], Any]


class Attempt(NamedTuple):
    """A trial step. `dense` and `stiffness` are functions because most steps never need them."""

    y: Any
    slope: Any  # f at the step's end
    error: Any
    dense: Callable[[], Any]  # what `interpolate` takes
    stiffness: Callable[[Any], Any] | None = None  # of weights; h times the top eigenvalue, over its limit
    rough_error: Any = None  # of a lower order; the error is then error^2 / max(error, rough_error)


def polynomial(coefficients: Sequence[Any], theta: Any) -> Any:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + theta * value
    return value


class Method(NamedTuple):
    attempt: Callable[[Rates, Any, Any, Any, Any], Attempt]  # of f, t, y, f(t, y) and h
    error_order: float  # the error estimate shrinks as this power of h
    interpolate: Callable[[Any, Any], Any] = polynomial  # of the dense output and a share of the step


def combine(weights: Sequence[float], vectors: Sequence[Any], start: Any = None) -> Any:
    """start + sum(w * v), with the newest vector last so that the rest need not wait for it."""
    for weight, term in zip(weights, vectors):
        if weight != 0:
            start = float(weight) * term if start is None else start + float(weight) * term
    return start


def stiffness(h: Any, slope_change: Any, state_change: Any, limit: float, weights: Any) -> Any:
    """Hairer and Wanner's test, from two evaluations of f at the same time.

    The weights keep a large, slow state from hiding a small, fast one.
    """
    return h * (weights * abs(slope_change)).sum() / (limit * (weights * abs(state_change)).sum() + 1e-300)
