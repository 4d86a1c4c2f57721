"""What a state may do at zero. The rule: it passes zero only if its rate there carries it through.

So x' = -x/(K + x) never goes negative, however small K is. A state that arrives at zero in finite time, as
under x' = -sqrt(x), is put there once the steps towards it have become brief, and its rate keeps it there.
"""

from collections.abc import Callable, Collection

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, rarely
from sweep_engine.solvers.adaptive.flow import Flow

Rates = Callable[[Array, Array], Array]  # of t and z

_POSITIVE = ("name", "number", "exp", "sqrt", "abs", *COMPARISONS)
_KEEPS_SIGN = ("add", "mul", "inv", "pow", "min", "max", "where")
_BEYOND = 1e-300  # the rate is read this far past zero, where a switch has turned and a root has no value
_SHORT_OF_ZERO = 0.9  # of the way to a crossing that is refused
_LEAST_SHARE = 1e-3
_FROM_ZERO = 0.25  # of a refused step that starts at zero


def _carries_through(rates: Rates, t: Array, z: Array, entries: Array, direction: Array) -> Array:
    return direction * rates(t, jnp.where(entries, direction * _BEYOND, z)) > 0


def share_before_barrier(
    rates: Rates, t: Array, h: Array, z: Array, after: Array, watched: np.ndarray, wanted: Array
) -> Array:
    """Below 1 where a step takes a watched entry through a zero that it cannot pass."""
    t, h, z, after = lax.stop_gradient((t, h, z, after))
    crossed = watched & ((z < 0) != (after < 0))

    def test(whole: Array) -> Array:
        # An entry that starts at zero may have no rate until the others have moved, so it is read at the end.
        shares = jnp.where(crossed & (z != 0), z / (z - after), 1.0)
        theta = shares.min()
        first = crossed & (shares == theta)
        direction = jnp.where(after < 0, -1.0, 1.0)
        passes = _carries_through(rates, t + theta * h, z + theta * (after - z), first, direction)
        share = jnp.where(theta < 1, larger(_SHORT_OF_ZERO * theta, _LEAST_SHARE), _FROM_ZERO)
        return jnp.where((first & ~passes & (after != 0)).any(), share, whole)

    return rarely(wanted & crossed.any(), test, jnp.ones(()))


def emptied(rates: Rates, t: Array, z: Array, slope: Array, watched: np.ndarray, moment: Array) -> Array:
    """The watched entries that would reach zero within a moment, and cannot pass it."""
    direction = -jnp.sign(z)
    arriving = watched & (direction * slope > 0) & (abs(z) <= moment * abs(slope))
    is_pole = jnp.isinf(rates(t, jnp.where(arriving, 0.0, z)))
    return arriving & ~is_pole & ~_carries_through(rates, t, z, arriving, direction)


def _can_be_negative(inflow: Expr, moving_names: Collection[str]) -> bool:
    """By its form. A constant factor, such as 1 - p, is taken to be positive."""
    moving = ex.depending_on([inflow], moving_names)
    signed = set[Expr]()
    for node in ex.walk([inflow]):
        args = [arg for arg in node.args if arg in moving or arg.op == "neg"]
        if node.op not in _POSITIVE and (node.op not in _KEEPS_SIGN or not signed.isdisjoint(args)):
            signed.add(node)
    return inflow in signed


def drained_states(flow: Flow) -> list[Expr]:
    """The states that must not be negative, but whose rates could take them there."""
    system = flow.problem.system
    named = zip(system.states, flow.rests) if system.nonnegative else ()
    return [ex.name(state) for state, rest in named if _can_be_negative(rest, {"t", *system.states})]
