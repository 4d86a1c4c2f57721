"""Damped Newton's method for one start, as kernels.

With G and L the gains and losses of a rate, the equation log(G/L) = 0 is solved in log|x|. That is free of
units, nearly linear far from a root, and blind to the roots on smaller faces. A state keeps its sign, and
one that starts at 0 stays there. Conservation laws are further rows, and steps are by least squares.

Newton's method can drive a state to 0 even where its gains exceed its losses. So a start may first take some
implicit Euler steps of the flow d log|x| = log(G/L) dt, which leads towards attractors.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.equilibria.kernels.balance import (
    balance_from,
    balance_of,
    equations_in_logarithms,
    scaled_equations,
)
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Kernel
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.columns import along, by_column
from sweep_engine.numerics.least_squares import least_squares

_MAX_ITERATIONS = 70
_LONGEST_STEP = 4.0  # in log|x|: a factor of 55
_DRAG = 0.5  # the reciprocal of the time step along the flow, for each unit of misfit


class _Iterate(NamedTuple):
    x: Array  # (states,)
    iteration: Array
    patience: Array  # how many more steps may raise the misfit
    running: Array
    converged: Array
    radius: Array  # the longest step that is trusted
    misfit: Array  # the largest residual
    length: Array  # of the last full step
    top_rank: Array  # the highest so far
    faded: Array  # whether a pivot has ever been nearly negligible
    rank: Array
    pivot: Array
    weakest: Array  # (states,)


def _advance(
    now: _Iterate, residual: Array, slope: Array, move: Callable[[Array], Array], flow_steps: Array
) -> _Iterate:
    """The first `flow_steps` steps follow the flow, with a time step that grows as the misfit falls."""
    misfit = abs(residual).max()
    flowing = (now.iteration < flow_steps) & (misfit > TOLERANCE.flow_misfit)
    drag = jnp.where(flowing, _DRAG * misfit, 0.0) * jnp.sign(now.x)
    shift = jnp.where(np.eye(len(slope), len(residual)) > 0, drag[:, None], 0.0)
    fit = least_squares(slope - shift, -residual, negligible=TOLERANCE.negligible_pivot)
    length = abs(fit.solution).max()
    worse = (misfit > now.misfit) & ~flowing
    radius = jnp.where(worse, 0.5 * jnp.minimum(now.radius, now.length), 1.4 * now.radius)
    radius = jnp.clip(radius, TOLERANCE.least_radius, _LONGEST_STEP)
    # At a double root, or an ill-conditioned one, the residual reaches rounding error before the step does.
    at_noise = (length < TOLERANCE.last_step_at_noise) & (misfit < TOLERANCE.noise_misfit)
    still = length < TOLERANCE.last_step
    converged = still & (misfit < TOLERANCE.root_misfit) | at_noise
    escaping = (length > TOLERANCE.escaping_step) & (length > now.length)
    stuck = (radius <= TOLERANCE.least_radius) & (misfit > TOLERANCE.setback_misfit)
    hopeless = still | escaping | stuck
    patience = now.patience - jnp.where(worse & (misfit > TOLERANCE.setback_misfit), 1.0, 0.0)
    return _Iterate(
        x=move(fit.solution * jnp.minimum(1.0, radius / length)),
        iteration=now.iteration + 1,
        patience=patience,
        running=~converged
        & ~hopeless
        & (misfit < jnp.inf)
        & (now.iteration < _MAX_ITERATIONS)
        & (patience >= 0),
        converged=converged,
        radius=radius,
        misfit=misfit,
        length=length,
        top_rank=jnp.maximum(now.top_rank, fit.rank),
        faded=now.faded | (fit.pivot < TOLERANCE.fading_pivot),
        rank=fit.rank,
        pivot=fit.pivot,
        weakest=fit.weakest,
    )


def newton(system: AutonomousSystem, laws: int, *, logarithmic: bool) -> Kernel:
    """The extra inputs: patience, steps along the flow, the start, the laws' weights and their totals.

    Without `logarithmic` this is Newton's method in x, whose states may change sign or reach zero.
    """
    n = len(system.states)

    def solve(values: Values, extra: Array) -> dict[str, Array]:
        patience = extra[0]
        flow_steps = extra[1]
        start = extra[2 : n + 2]
        balance = balance_from(system, values, laws, extra[n + 2 :])

        def step(now: _Iterate) -> _Iterate:
            x = now.x
            unit = abs(now.x) + abs(start)
            if not logarithmic:
                return _advance(now, *scaled_equations(balance, x, unit, False), lambda d: x + unit * d, 0)
            equations = equations_in_logarithms(system, balance, x)
            return _advance(now, *equations, lambda d: x * jnp.exp(d), flow_steps)

        zero = jnp.zeros(())
        far = jnp.full((), jnp.inf)
        no = jnp.zeros((), bool)
        first = _Iterate(
            x=start,
            iteration=zero,
            patience=patience,
            running=~no,
            converged=no,
            radius=zero + _LONGEST_STEP,
            misfit=far,
            length=far,
            top_rank=zero,
            faded=no,
            rank=zero,
            pivot=far,
            weakest=0 * start,
        )
        end = lax.while_loop(lambda now: now.running, step, first)
        # A state that fades until the equations no longer feel it has found a root of a smaller face.
        vanished = end.faded & (end.rank < end.top_rank)
        return {
            "x": end.x,
            "found": end.converged & ~vanished & (abs(end.x).max() < jnp.inf),
            "nullity": jnp.where(start != 0, 1.0, 0.0).sum() - end.rank,
            "pivot": end.pivot,
            "weakest": end.weakest,
        }

    return solve


def linearisation(system: AutonomousSystem) -> Kernel:
    """The Jacobian's columns at the extra inputs. An element that is mere rounding error is 0."""

    def derive(values: Values, x: Array) -> dict[str, Array]:
        balance = balance_of(system, values, jnp.zeros((0, len(x))), jnp.zeros(0))

        def column(e: Array) -> Array:
            df, dsize = along(balance, x, e)
            return jnp.where(abs(df) < TOLERANCE.cancelled * abs(dsize), 0.0, df)

        return {"columns": by_column(column, len(x))}

    return derive
