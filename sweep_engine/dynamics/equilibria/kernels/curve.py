"""Follows the curve on which all equations hold but one, and notes where that one may hold too.

The curve is followed by its length in log|x|, so it may fold. See `equilibria.curves` for the reason.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.equilibria.kernels.balance import balance_from, equations_in_logarithms
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Kernel
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.least_squares import least_squares

_EVENTS = 3  # One trace holds this many. The roots that they lead to start traces of their own
_MAX_ITERATIONS = 120
_MAX_LOST = 15  # iterations in a row off the curve
_FIRST_STEP = 0.03  # in log|x|
_PLAIN_STEP = 1.0  # a saturation such as x/(K + x) is about this wide
_LONGEST_STEP = 4.0
_REACH = 34.0  # a factor of 6e14 from the start, in any state


class _Point(NamedTuple):
    place: Array  # (states,): log(x / start)
    misfit: Array  # of the equation that is left out
    slope: Array  # of that misfit along the curve


class _Trace(NamedTuple):
    place: Array
    last: _Point  # on the curve
    tangent: Array  # (states,)
    step: Array
    iteration: Array
    lost: Array
    running: Array
    count: Array
    events: Array  # (events, 2, states): the places before and after each


def _may_hold_a_root(a: _Point, b: _Point, step: Array) -> Array:
    """The misfit changes sign between the two, or turns back near zero."""
    crosses = (a.misfit * b.misfit < 0) & (abs(a.misfit) > TOLERANCE.root_misfit)
    turns = (a.misfit * a.slope < 0) & (b.misfit * b.slope > 0)
    near = jnp.minimum(abs(a.misfit), abs(b.misfit)) < step * jnp.maximum(abs(a.slope), abs(b.slope))
    return crosses | turns & near


def tracer(system: AutonomousSystem, laws: int) -> Kernel:
    """The extra inputs: the direction, the start, a role for each equation, and the laws.

    The role is 1 for the equation that is watched, -1 for one that a law ties to it, and 0 for the others.
    """
    n = len(system.states)

    def trace(values: Values, extra: Array) -> dict[str, Array]:
        direction = extra[0]
        start = extra[1 : n + 1]
        roles = jnp.append(extra[n + 1 : 2 * n + 1], jnp.zeros(laws))
        watched = roles > 0
        balance = balance_from(system, values, laws, extra[2 * n + 1 :])

        def advance(now: _Trace) -> _Trace:
            residual, columns = equations_in_logarithms(system, balance, start * jnp.exp(now.place))
            others = jnp.where(roles == 0, residual, 0.0)
            # A border of small weight keeps the correction normal to the curve, and leaves the tangent as
            # the weakest direction.
            bordered = jnp.where(roles == 0, columns, 0.0)
            bordered = jnp.where(watched, TOLERANCE.border * now.tangent[:, None], bordered)
            fit = least_squares(bordered, -others, negligible=TOLERANCE.negligible_pivot)
            tangent = jnp.where(fit.weakest @ now.tangent < 0, -fit.weakest, fit.weakest)
            length = abs(fit.solution).max()
            correction = fit.solution * jnp.minimum(1.0, 2 * _PLAIN_STEP / length)
            on_curve = (abs(others).max() < TOLERANCE.on_curve) & (length < 0.3 * _PLAIN_STEP)
            gradient = jnp.where(watched, columns, 0.0).sum(axis=1)
            here = _Point(
                place=now.place + correction,
                misfit=jnp.where(watched, residual, 0.0).sum() + gradient @ correction,
                slope=gradient @ tangent,
            )
            found = on_curve & _may_hold_a_root(now.last, here, now.step)
            slot = found & (np.arange(_EVENTS) == now.count)
            # A feature makes itself felt exponentially, so where the misfit is flat the next one is far.
            clear = jnp.clip(0.5 * jnp.log(abs(here.misfit / here.slope)), _PLAIN_STEP, _LONGEST_STEP)
            step = jnp.where(now.lost > 1, 0.5 * now.step, jnp.minimum(3 * now.step, clear))
            lost = jnp.where(on_curve, 0.0, now.lost + 1)
            place = here.place + jnp.where(on_curve, step, 0.0) * tangent
            count = now.count + jnp.where(found, 1.0, 0.0)
            within = (abs(place).max() < _REACH) & (now.iteration < _MAX_ITERATIONS) & (lost < _MAX_LOST)
            return _Trace(
                place=place,
                last=_Point(*(jnp.where(on_curve, new, old) for new, old in zip(here, now.last))),
                tangent=jnp.where(on_curve, tangent, now.tangent),
                step=jnp.where(on_curve, step, now.step),
                iteration=now.iteration + 1,
                lost=lost,
                running=within & (count < _EVENTS),
                count=count,
                events=jnp.where(slot[:, None, None], jnp.stack([now.last.place, here.place]), now.events),
            )

        zero = jnp.zeros(())
        nowhere = jnp.zeros(n)
        first = _Trace(
            place=nowhere,
            last=_Point(place=nowhere, misfit=zero, slope=zero),
            tangent=direction * jnp.where(start != 0, jnp.where(watched[:n], 1.0, 0.01), 0.0),
            step=zero + _FIRST_STEP / 3,
            iteration=zero,
            lost=zero,
            running=jnp.ones((), bool),
            count=zero,
            events=jnp.zeros((_EVENTS, 2, n)),
        )
        end = lax.while_loop(lambda now: now.running, advance, first)
        return {"count": end.count, "events": end.events.reshape(-1)}

    return trace
