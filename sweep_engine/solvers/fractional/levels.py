"""Levels of one state at which a Caputo rate jumps, as it does at S = 0 under -doses (S > 0).

An implicit step z = known + weight f(z) has no solution if the rates on both sides push z back to the level.
The state then stays on it, under the mixture of the two rates that keeps it there.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import is_affine
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.equations import Equations

_MOST_LEVELS = 12  # the rates are evaluated twice more for each
_BESIDE = 1e-14  # of the level: where the rate of each side is read
_BESIDE_ZERO = 1e-300


class Level(NamedTuple):
    entry: int
    value: Array


class Held(NamedTuple):
    """Each array is (entries,)."""

    rates: Array
    held: Array
    z: Array  # with each entry that is held on its level


def levels_of(equations: Equations) -> list[Level]:
    states = equations.system.states
    levels = []
    for gap in equations.timeline.jump_gaps[:_MOST_LEVELS]:
        moving = [name for name in ex.names_in([gap]) if name not in equations.values]
        if len(moving) == 1 and moving[0] in states and is_affine([gap], moving):
            at_zero, at_one = equations.constants(
                ex.substitute([gap], {moving[0]: ex.number(x)})[0] for x in (0, 1)
            )
            levels.append(Level(entry=states.index(moving[0]), value=at_zero / (at_zero - at_one) + 0.0))
    return levels


def on_levels(
    levels: list[Level], f: Callable[[Array], Array], known: Array, weight: Array, z: Array
) -> Held:
    held = jnp.zeros(len(z), bool)
    mixed_in = jnp.zeros(len(z))
    read_at = z
    for entry, level in levels:
        this = np.arange(len(z)) == entry
        margin = _BESIDE * abs(level) + _BESIDE_ZERO
        above, below = (f(jnp.where(this, level + side * margin, read_at)) for side in (1, -1))
        over, under = ((known + weight * rates)[entry] - level for rates in (above, below))
        stays = (over <= 0) & (under >= 0) & (under > over)
        share = jnp.where(stays, under / jnp.where(stays, under - over, 1.0), 0.0)
        mixed_in = mixed_in + jnp.where(stays, share * (above - below), 0.0)
        read_at = jnp.where(this & stays, level - margin, read_at)
        z = jnp.where(this & stays, level, z)
        held = held | this & stays
    return Held(rates=f(read_at) + mixed_in, held=held, z=z)
