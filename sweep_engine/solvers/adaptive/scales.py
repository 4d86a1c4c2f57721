"""Units that follow a state down to any depth.

An epidemic can sink to 1e-400 and return, and the depth sets the time of its return. So a state is held as

    y(t) = m(t) 2^(exponent + rate (t - since))

and the mantissa m is what the method solves for. The rate is that of the last few steps, so a steady decay
leaves m constant and costs no steps. A state of ordinary size has exponent 0 and rate 0.

A state whose rate is proportional to itself cannot change its sign. For it, m is the logarithm of the
mantissa, so that a decay costs few steps even if it is fast and unsteady.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller
from sweep_engine.solvers.adaptive.wide import Wide, log2_size, power_of_two, scaled

_SCALED_BELOW = -64.0  # the exponent under which a state gets units of its own
_STEEPEST = 200.0  # a rate is cut to 2^200 units, to stay finite where a flow into a tiny state sets in
_FLATTEST = -600.0  # and is raised to 2^-600 units, so that a tiny flow into a state of 0 leaves a trace
_TRACE = 1e-150  # a mantissa below this is such a trace
_OUTGROWN = 1e30  # a mantissa that large needs new units at once
_NOTHING = -1e14  # no number but 0 has an exponent this low


class Scales(NamedTuple):
    """Each array but `since` is (states,)."""

    exponent: Array
    rate: Array
    since: Array
    size: Array  # log2 |y| at that time
    sign: Array  # of a state that is held as a logarithm; 0 for the others

    @classmethod
    def none(cls, states: int) -> "Scales":
        zeros = jnp.zeros(states)
        return cls(exponent=zeros, rate=zeros, since=jnp.zeros(()), size=zeros, sign=zeros)

    @classmethod
    def around(cls, t: Array, y: Wide, proportional: np.ndarray) -> "Scales":
        """Units from t on for states that have just jumped, so that nothing is known of their decay."""
        t, y = lax.stop_gradient((t, y))
        size = log2_size(y)
        own = (size < _SCALED_BELOW) & (size > _NOTHING)
        return cls(
            exponent=jnp.where(own, jnp.floor(size), 0.0),
            rate=jnp.zeros_like(size),
            since=t,
            size=size,
            sign=jnp.where(own & proportional, jnp.sign(y.mantissa), 0.0),
        )

    @property
    def logged(self) -> Array:
        return self.sign != 0

    def unit(self, t: Array, m: Array) -> Wide:
        """How much y changes for a change of 1 in m."""
        growth = jnp.where(self.logged, m * (1 / math.log(2)), self.rate * (t - self.since))
        unit = scaled(jnp.where(self.logged, self.sign, 1.0), growth)
        return unit._replace(exponent=unit.exponent + self.exponent)

    def states(self, t: Array, m: Array) -> Wide:
        unit = self.unit(t, m)
        return unit._replace(mantissa=unit.mantissa * jnp.where(self.logged, 1.0, m))

    def in_units(self, t: Array, m: Array, x: Wide) -> Array:
        """One value for each state, in that state's units."""
        unit = self.unit(t, m)
        shift = smaller(larger(x.exponent - unit.exponent, _FLATTEST), _STEEPEST)
        return x.mantissa / unit.mantissa * power_of_two(shift)

    def mantissas(self, y: Wide) -> Array:
        """Of the states at the time `since`."""
        m = self.in_units(self.since, jnp.zeros_like(self.sign), y)
        return jnp.where(self.logged, jnp.log(jnp.where(self.logged, m, 1.0)), m)

    def mantissa_rates(self, t: Array, m: Array, rates: Wide) -> Array:
        return self.in_units(t, m, rates) - math.log(2) * self.rate * m

    def outgrown(self, m: Array, change: Array) -> Array:
        """Whether a flow has set in that the units cannot hold."""
        size = abs(m) + abs(change)
        traced = (self.size <= _NOTHING) & (size > 0) & (size < _TRACE)
        return ((self.exponent != 0) & (size > _OUTGROWN) | traced).any()

    def without_traces(self, m: Array) -> Array:
        return jnp.where(
            (self.size <= _NOTHING) & (self.exponent == 0) & (abs(m) < _TRACE), m - lax.stop_gradient(m), m
        )

    def renewed(
        self, t: Array, h: Array, m: Array, rates: Wide, measure: Array, proportional: np.ndarray
    ) -> "Scales":
        """Units from t on, near each state or else near what flows into it during a step h.

        With `measure`, enough steps have passed since the last units to tell the rate of decay.
        """
        t, h, m, rates = lax.stop_gradient((t, h, m, rates))
        y = self.states(t, m)
        size = log2_size(y)
        inflow = log2_size(rates) + jnp.log(h) * (1 / math.log(2))
        swamped = (inflow > size + math.log2(_OUTGROWN) / 2) & ~proportional
        exponent = jnp.floor(jnp.where(swamped, inflow, size))
        own = (exponent < _SCALED_BELOW) & (exponent > _NOTHING)
        rate = jnp.where(measure & (t > self.since), (size - self.size) / (t - self.since), self.rate)
        steady = own & ~swamped & ~proportional & (self.exponent != 0) & (rate < 0)
        return Scales(
            exponent=jnp.where(own, exponent, 0.0),
            rate=jnp.where(steady, rate, 0.0),
            since=t,
            size=jnp.where(swamped, inflow, size),
            sign=jnp.where(own & proportional, jnp.sign(y.mantissa), 0.0),
        )
