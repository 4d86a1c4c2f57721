"""Filippov's motion along a switch that both sides push against, as in x' = 1 - 2 (x > 1).

The switch turns where its gap g crosses zero. With f- and f+ the rates just below and just above, the
motion is f- + share (f+ - f-), with the share in [0, 1] that keeps g constant. At a share of 0 or 1 the
solution leaves the switch.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller

Function = Callable[[Array, Array], Array]  # of t and z

_ASIDE = 1e-13  # of the terms of a gap: far enough from the switch that rounding cannot turn it
_LEAST_ASIDE = 1e-150
_REPEATS = 1e-12  # of a gradient's square: with less that is new, a switch is an earlier one in other words
_SWEEPS = 4  # of Gauss-Seidel, for switches that act on each other's gaps
_ROUNDING = 8 * np.finfo(float).eps


class Surfaces(NamedTuple):
    """The switches at one point. Each array has a row for each switch."""

    gaps: Array
    drift: Array  # dg/dt with z held
    gradients: Array  # (switches, z)

    @classmethod
    def at(cls, gaps: Function, t: Array, z: Array) -> "Surfaces":
        values, drift = jax.jvp(lambda s: gaps(s, z), (t,), (jnp.ones(()),))
        return cls(gaps=values, drift=drift, gradients=jax.jacfwd(gaps, argnums=1)(t, z))

    def normals(self, held: Array) -> list[Array]:
        """For each held switch, the change of z that raises its gap by 1 and leaves the other held ones.

        It is 0 for a switch that is not held, or that repeats an earlier one, with which it then turns.
        """
        normals: list[Array] = []
        for k, gradient in enumerate(self.gradients):
            across = gradient - sum((gradient * x).sum() * other for x, other in zip(normals, self.gradients))
            across = across - sum((other * across).sum() * x for x, other in zip(normals, self.gradients))
            rise = (gradient * across).sum()
            new = held[k] & (rise > _REPEATS * (gradient * gradient).sum())
            normal = jnp.where(new, across / jnp.where(new, rise, 1.0), 0.0)
            normals = [*(x - (gradient * x).sum() * normal for x in normals), normal]
        return normals

    def onto(self, z: Array, held: Array) -> Array:
        """The nearby point on the held switches."""
        return z - sum(gap * normal for gap, normal in zip(self.gaps, self.normals(held)))


class Motion(NamedTuple):
    rates: Array  # (z,)
    attracts: Array  # (switches,): it is held, and both sides push against it


def slide(rates: Function, gaps: Function, t: Array, z: Array, held: Array) -> Motion:
    """The motion along the switches that are `held`."""
    surfaces = Surfaces.at(gaps, t, z)
    reach = (
        _ASIDE * (abs(surfaces.gradients * z[None, :]).sum(axis=1) + abs(surfaces.drift * t)) + _LEAST_ASIDE
    )
    reach = lax.stop_gradient(reach)
    below = surfaces._replace(gaps=surfaces.gaps + reach).onto(z, held)
    base = rates(t, below)
    jumps = [
        rates(t, below + 2 * reach[k] * normal) - base for k, normal in enumerate(surfaces.normals(held))
    ]
    shares = [jnp.zeros(())] * len(jumps)
    attracts = [jnp.zeros((), bool)] * len(jumps)
    total = base
    for _ in range(_SWEEPS if len(jumps) > 1 else 1):
        for k, jump in enumerate(jumps):
            total = total - shares[k] * jump
            from_below = surfaces.drift[k] + (surfaces.gradients[k] * total).sum()
            change = (surfaces.gradients[k] * jump).sum()
            attracts[k] = (change < 0) & (from_below >= 0) & (from_below + change <= 0)
            balance = -from_below / jnp.where(change < 0, change, -1.0)
            shares[k] = smaller(larger(balance, 0.0), 1.0)
            total = total + shares[k] * jump
    terms = abs(base) + sum(abs(share * jump) for share, jump in zip(shares, jumps))
    return Motion(
        rates=jnp.where(abs(total) > _ROUNDING * terms, total, 0 * total), attracts=jnp.stack(attracts)
    )
