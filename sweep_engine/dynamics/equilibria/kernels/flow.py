"""Follows the model's own flow roughly, to see where it leads: implicit Euler steps in log x.

A step is as long as keeps each state within a factor of e, so the steps grow without bound near an attractor.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.equilibria.kernels.balance import balance_from, in_units, reciprocal
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Kernel
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.columns import along, by_column
from sweep_engine.numerics.least_squares import least_squares

_MAX_ITERATIONS = 400
_AIM = 0.6  # the change of log x that a step aims at
_GENTLEST = 0.7  # of the last inverse step. Steps that grew faster would fall back into a saddle


class _Path(NamedTuple):
    x: Array
    inverse_step: Array  # the reciprocal of the time step
    iteration: Array
    running: Array


def follower(system: AutonomousSystem, laws: int) -> Kernel:
    """The extra inputs: the start and the laws. A state that dies away ends as 0."""
    n = len(system.states)

    def follow(values: Values, extra: Array) -> dict[str, Array]:
        start = extra[:n]
        balance = balance_from(system, values, laws, extra[n:])
        is_rate = np.arange(n + laws) < n
        ceiling = TOLERANCE.runaway * start.max()

        def advance(now: _Path) -> _Path:
            f, size = balance(now.x)
            inertia = jnp.append(now.inverse_step * now.x, jnp.zeros(laws))
            scale = reciprocal(inertia + size)

            def column(e: Array) -> Array:
                own = jnp.append(e, jnp.zeros(laws))
                change = in_units(along(balance, now.x, e)[0], now.x, e) - own * jnp.where(is_rate, f, 0.0)
                return (own * inertia - change) * scale

            fit = least_squares(by_column(column, n), f * scale, negligible=TOLERANCE.negligible_pivot)
            length = abs(fit.solution).max()
            x = jnp.where(length < 2 * _AIM, now.x * jnp.exp(fit.solution), now.x)
            x = jnp.where(x < TOLERANCE.died_out * start, 0.0, x)
            moving = abs(f * reciprocal(size)).max() > TOLERANCE.root_misfit
            return _Path(
                x=x,
                inverse_step=now.inverse_step * jnp.clip(length / _AIM, _GENTLEST, 4.0),
                iteration=now.iteration + 1,
                running=moving & (length < jnp.inf) & (x.max() < ceiling) & (now.iteration < _MAX_ITERATIONS),
            )

        inverse_step = (balance(start)[1][:n] * reciprocal(start)).max()
        first = _Path(x=start, inverse_step=inverse_step, iteration=jnp.zeros(()), running=jnp.ones((), bool))
        end = lax.while_loop(lambda now: now.running, advance, first)
        return {"x": end.x, "runs away": end.x.max() >= ceiling}

    return follow
