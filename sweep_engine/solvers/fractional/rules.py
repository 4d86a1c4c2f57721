"""Rules for one step of y(t) = y(0) + I^a f on a fixed grid.

The explicit two become unstable once h^a times the fastest rate nears 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.linear import factor, finite_or_zero, jacobian, solve
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.fractional import weights

_NEWTON_TURNS = 40
_SETTLED = 1e-8  # of a state; Newton's next change would be the square of this
_ROUNDING = 1e-14  # of the terms that a state is the sum of


class Known(NamedTuple):
    """What the history says of the new point. Each array is (states,)."""

    sums: list[Array]  # y(0) plus the weighted history, for each family of weights
    own_weight: Array  # of f at the new point, where f is taken as linear on the step
    last: Array  # y one step before
    highest: Array
    failed: Array  # a scalar: the sample has failed, and must hold up no other


class Rule(NamedTuple):
    families: list[weights.Family]
    finish: Callable[[Callable[[Array], Array], Known], tuple[Array, Array]]  # y, and whether it settled
    centred: bool  # a value of f stands for half a step on each side, and not for the step after it


def grunwald_letnikov(equations: Equations) -> Rule:
    """Explicit, of order 1."""
    return Rule(families=[weights.GRUNWALD], finish=lambda f, known: (known.sums[0], True), centred=False)


def predictor_corrector(equations: Equations) -> Rule:
    """Diethelm, Ford and Freed's predictor and one correction, of order min(2, 1 + a)."""

    def correct(f: Callable[[Array], Array], known: Known) -> tuple[Array, Array]:
        without_newest, predicted = known.sums
        return without_newest + known.own_weight * f(predicted), True

    return Rule(families=[weights.HAT, weights.RECTANGLE], finish=correct, centred=True)


class _Newton(NamedTuple):
    y: Array
    change: Array
    settled: Array
    turns: Array


def _implicit(f: Callable[[Array], Array], known: Known) -> tuple[Array, Array]:
    """Solves y = history + weight f(y), from the last state. An update that leaves f's domain is halved."""
    history = known.sums[0]
    weight = known.own_weight

    def turn(s: _Newton) -> _Newton:
        residual = history + weight * f(s.y) - s.y
        matrix = jnp.eye(len(s.y)) - weight[:, None] * finite_or_zero(jacobian(f, s.y))
        change = solve(factor(matrix), residual)
        valid = jnp.isfinite(change.sum())
        return _Newton(
            y=s.y + jnp.where(valid, change, -0.5 * s.change),
            change=jnp.where(valid, change, 0.5 * s.change),
            settled=(abs(change) <= _SETTLED * abs(s.y) + _ROUNDING * (known.highest + abs(history))).all(),
            turns=s.turns + 1,
        )

    first = _Newton(y=known.last, change=jnp.full_like(known.last, jnp.nan), settled=known.failed, turns=0)
    end = lax.while_loop(lambda s: ~s.settled & (s.turns < _NEWTON_TURNS), turn, first)
    return end.y, end.settled


def trapezoid(equations: Equations) -> Rule:
    """The implicit product trapezoid rule, of order 2, or 1 + a where y is not smooth at t = 0."""
    return Rule(families=[weights.HAT], finish=_implicit, centred=True)
