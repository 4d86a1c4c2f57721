"""Units that follow a state down to any depth.

An epidemic can sink to 1e-400 and return, and the depth sets the time of its return. So a state is held as

    y(t) = m(t) 2^(exponent + rate (t - since))

and the mantissa m is what the method solves for. The rate is that of the last few steps, so a steady decay
leaves m constant and costs no steps. A state of ordinary size has exponent 0 and rate 0.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import smaller
from sweep_engine.solvers.adaptive.wide import Wide, log2_size, power_of_two, scaled

_SCALED_BELOW = -64.0  # the exponent under which a state gets units of its own
_STEEPEST = 200.0  # a rate is cut to 2^200 units, to stay finite where a flow into a deep state sets in
_OUTGROWN = 1e30  # a mantissa that large needs new units at once
_NOTHING = -1e14  # no number but 0 has an exponent this low


class Scales(NamedTuple):
    """Each array but `since` is (states,)."""

    exponent: Array
    rate: Array
    since: Array
    size: Array  # log2 |y| at that time

    @classmethod
    def none(cls, states: int) -> "Scales":
        zeros = jnp.zeros(states)
        return cls(exponent=zeros, rate=zeros, since=jnp.zeros(()), size=jnp.full(states, _NOTHING))

    def states(self, t: Array, m: Array) -> Wide:
        return scaled(m, self.exponent + self.rate * (t - self.since))

    def in_units(self, t: Array, x: Wide) -> Array:
        """One value for each state, in that state's units."""
        unit = self.states(t, 1.0)
        return x.mantissa / unit.mantissa * power_of_two(smaller(x.exponent - unit.exponent, _STEEPEST))

    def mantissa_rates(self, t: Array, m: Array, rates: Wide) -> Array:
        return self.in_units(t, rates) - math.log(2) * self.rate * m

    def outgrown(self, m: Array, change: Array) -> Array:
        return ((self.exponent != 0) & (abs(m) + abs(change) > _OUTGROWN)).any()

    def renewed(self, t: Array, h: Array, m: Array, rates: Wide, measure: Array) -> "Scales":
        """Units from t on, near each state or else near what flows into it during a step h.

        With `measure`, enough steps have passed since the last units to tell the rate of decay.
        """
        t, h, m, rates = lax.stop_gradient((t, h, m, rates))
        size = log2_size(self.states(t, m))
        inflow = log2_size(rates) + jnp.log(h) * (1 / math.log(2))
        swamped = inflow > size + math.log2(_OUTGROWN) / 2
        exponent = jnp.floor(jnp.where(swamped, inflow, size))
        own = (exponent < _SCALED_BELOW) & (exponent > _NOTHING)
        rate = jnp.where(measure & (t > self.since), (size - self.size) / (t - self.since), self.rate)
        steady = own & ~swamped & (self.size > _NOTHING) & (rate < 0)
        return Scales(
            exponent=jnp.where(own, exponent, 0.0), rate=jnp.where(steady, rate, 0.0), since=t, size=size
        )
