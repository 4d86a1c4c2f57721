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
_SWEEPS = 4  # of Gauss-Seidel, for switches that act on each other's gaps
_ROUNDING = 8 * np.finfo(float).eps


class Surfaces(NamedTuple):
    """The switches at one point. Each array has a row for each switch."""

    gaps: Array
    drift: Array  # dg/dt with z held
    gradients: Array  # (switches, z)
    normals: Array  # the change of z that raises the gap by 1

    @classmethod
    def at(cls, gaps: Function, t: Array, z: Array) -> "Surfaces":
        values, drift = jax.jvp(lambda s: gaps(s, z), (t,), (jnp.ones(()),))
        gradients = jax.jacfwd(gaps, argnums=1)(t, z)
        lengths = (gradients**2).sum(axis=1, keepdims=True)
        normals = gradients / jnp.where(lengths > 0, lengths, 1.0)
        return cls(gaps=values, drift=drift, gradients=gradients, normals=normals)

    def onto(self, z: Array, held: Array) -> Array:
        """The nearby point on the held switches. Two that are the same switch move it only once."""
        moved = jnp.zeros_like(z)
        for k, normal in enumerate(self.normals):
            gap = self.gaps[k] + (self.gradients[k] * moved).sum()
            moved = moved - jnp.where(held[k], gap, 0.0) * normal
        return z + moved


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
        jnp.where(held[k], rates(t, below + 2 * reach[k] * normal) - base, 0.0)
        for k, normal in enumerate(surfaces.normals)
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
