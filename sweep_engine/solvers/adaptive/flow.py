"""The system that the adaptive loop solves.

Its state z is the model's y, then one running integral for each output that needs error control of its
own. For a derivative, the variation of all that follows. Derivatives can change fast while the states rest,
so this copy of them takes part in error control.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, magnitudes
from sweep_engine.expressions.cancellation import exact_near_zero, subtracts, without_multiples
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import vector
from sweep_engine.numerics.linear import finite_or_zero, jacobian
from sweep_engine.solvers.adaptive import sliding
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.adaptive.wide import Wide, evaluate_wide, narrow
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.observers.observer import StepObserver

_ROUNDING = 8 * np.finfo(float).eps  # of a rate, as a share of its terms
_UNDERFLOW = 1e-290  # what a rate can lose where there are no units for deep states
_NUDGE = 30  # times the rounding, so that error control sees its effect


class Frame(NamedTuple):
    """What the rates depend on besides t and z. It is constant during a step."""

    middle: Array  # of the segment; switches in time are read there
    scales: Scales | None  # in a deep problem
    held: Array  # in a sliding problem: for each switch, whether the solution lies on it
    noise: Array  # the rounding error of the rate, for each entry of z in `Flow.noisy`


class Flow:
    def __init__(self, equations: Equations, integrated: Sequence[StepObserver], direction: Array) -> None:
        self.equations = equations
        self.problem = equations.problem
        self.integrated = integrated
        self.direction = direction
        self.n = len(equations.start)
        self.plain_size = self.n + len(integrated)
        self.size = self.plain_size * (1 if direction is None else 2)
        self._integrands = exact_near_zero(x.integrand for x in integrated if x.integrand)
        self._rests = self._rests_that_can_cancel()
        self.noisy = np.array([*self._rests, *range(self.plain_size, self.size)], int)
        self.rates = jax.jit(self._rates)

    def _rests_that_can_cancel(self) -> dict[int, Expr]:
        """By entry of z, the part of its rate whose rounding error need not shrink with the entry."""
        model = self.equations.model
        rests = dict.fromkeys(range(self.n), ZERO) if model.function else {}
        moving = {"t", *model.states}
        named = [*zip(self.equations.exact_rates, model.states), *((x, "") for x in self._integrands)]
        for k, (rate, state) in enumerate(named, len(rests)):
            rest = without_multiples(rate, state)
            has_sum = any(node.op == "add" for node in ex.walk([rest]))
            if subtracts(rest, moving) or has_sum and not model.nonnegative:
                rests[k] = rest
        return rests

    def start(self) -> Array:
        def at_zero(inputs: Array) -> Array:
            y = self.equations.with_inputs(inputs).start
            return jnp.concatenate([y, jnp.zeros(len(self.integrated))])

        if self.direction is None:
            return at_zero(self.equations.inputs)
        z, moved = jax.jvp(at_zero, (self.equations.inputs,), (self.direction,))
        return jnp.concatenate([z, lax.stop_gradient(moved)])

    def states(self, t: Array, z: Array, scales: Scales | None) -> Array:
        return z[: self.n] if scales is None else narrow(scales.states(t, z[: self.n]))

    def units(self, t: Array, scales: Scales) -> Array:
        """The size of a unit of each entry of z."""
        plain = jnp.append(narrow(scales.states(t, 1.0)), jnp.ones(len(self.integrated)))
        return jnp.tile(plain, self.size // self.plain_size)

    def in_new_units(self, t: Array, z: Array, old: Scales, new: Scales) -> Array:
        def converted(plain: Array) -> Array:
            return jnp.append(new.in_units(t, old.states(t, plain[: self.n])), plain[self.n :])

        return jnp.concatenate([converted(part) for part in z.reshape(-1, self.plain_size)])

    def _wide(self, equations: Equations, roots: Sequence[Expr], t: Array, z: Array, frame: Frame) -> Wide:
        assert frame.scales is not None
        y = frame.scales.states(t, z[: self.n])
        wide = {state: Wide(m, e) for state, m, e in zip(equations.model.states, *y)}
        return evaluate_wide(roots, equations.known(t, (), frame.middle), wide)

    def wide_rates(self, t: Array, z: Array, frame: Frame) -> Wide:
        return self._wide(self.equations, self.equations.exact_rates, t, z, frame)

    def _in_units(
        self, equations: Equations, roots: Sequence[Expr], t: Array, z: Array, frame: Frame
    ) -> Array:
        """One expression for each of the states and integrals, in the units of that entry of z."""
        if frame.scales is None:
            return equations.as_written(roots, t, z[: self.n], frame.middle)
        values = self._wide(equations, roots, t, z, frame)
        of_states = jax.tree.map(lambda x: x[: self.n], values)
        return jnp.concatenate([frame.scales.in_units(t, of_states), narrow(values)[self.n :]])

    def _unswitched(self, equations: Equations, t: Array, z: Array, frame: Frame) -> Array:
        y = self.states(t, z, frame.scales)
        if frame.scales is None:
            rates = equations.rates(t, y, frame.middle)
        else:
            wide = self._wide(equations, equations.exact_rates, t, z, frame)
            rates = frame.scales.mantissa_rates(t, z[: self.n], wide)
        integrands = equations.as_written(self._integrands, t, y, frame.middle)
        counted = [jnp.where(x.in_window(frame.middle), g, 0.0) for x, g in zip(self.integrated, integrands)]
        return jnp.concatenate([rates, vector(counted)])

    def _jump_gaps(self, equations: Equations, frame: Frame) -> sliding.Function:
        gaps = equations.timeline.jump_gaps
        return lambda t, z: equations.as_written(gaps, t, self.states(t, z, frame.scales), frame.middle)

    def surfaces(self, t: Array, z: Array, frame: Frame) -> sliding.Surfaces:
        return sliding.Surfaces.at(self._jump_gaps(self.equations, frame), t, z)

    def slide(self, equations: Equations, t: Array, z: Array, frame: Frame) -> sliding.Motion:
        rates = jax.jit(lambda t, z: self._unswitched(equations, t, z, frame))
        return sliding.slide(rates, self._jump_gaps(equations, frame), t, z, frame.held)

    def _with_variation(self, function: Callable[[Equations, Array], Array], z: Array) -> Array:
        plain = z[: self.plain_size]
        if self.direction is None:
            return function(self.equations, plain)
        _, variation = jax.jvp(
            lambda inputs, plain: function(self.equations.with_inputs(inputs), plain),
            (lax.stop_gradient(self.equations.inputs), plain),
            (self.direction, z[self.plain_size :]),
        )
        return jnp.concatenate([function(self.equations, plain), variation])

    def _rates(self, t: Array, z: Array, frame: Frame) -> Array:
        def plain(equations: Equations, z: Array) -> Array:
            if self.problem.sliding:
                return self.slide(equations, t, z, frame).rates
            return self._unswitched(equations, t, z, frame)

        rates = self._with_variation(plain, z)
        if self.problem.nudged:
            rates = rates + _NUDGE * jnp.where(np.arange(self.size) < self.n, self.spread(frame.noise), 0.0)
        return rates

    def spread(self, noise: Array) -> Array:
        """One value for each noisy entry, as one for each entry of z."""
        places = np.full(self.size, len(self.noisy))
        places[self.noisy] = np.arange(len(self.noisy))
        return jnp.append(noise, 0.0)[places]

    def noise(self, t: Array, z: Array, frame: Frame) -> Array:
        """The rounding error in the rate of each noisy entry. No step can be more exact than that."""
        if self.equations.model.function:
            return self._noise_of_a_function(t, z, frame)
        rests = [self._rests.get(k, ZERO) for k in range(self.plain_size)]
        moving = {"t", *self.equations.model.states}
        terms = self._in_units(self.equations, magnitudes(rests, moving), t, z, frame)
        cancelled = terms - abs(self._in_units(self.equations, rests, t, z, frame))
        if self.direction is not None:
            sizes = magnitudes([*self.equations.exact_rates, *self._integrands], moving)
            outwards = abs(z[self.plain_size :]) * jnp.where(z[: self.plain_size] < 0, -1.0, 1.0)
            both = self._with_variation(
                lambda equations, z: self._in_units(equations, sizes, t, z, frame),
                jnp.concatenate([z[: self.plain_size], outwards]),
            )
            cancelled = jnp.concatenate([cancelled, both[self.plain_size :]])
        return finite_or_zero(_ROUNDING * abs(cancelled[self.noisy]))

    def _noise_of_a_function(self, t: Array, z: Array, frame: Frame) -> Array:
        """Its terms cannot be seen, so the Jacobian stands for them."""
        plain = z[: self.plain_size]
        slopes = abs(finite_or_zero(jacobian(lambda u: self._unswitched(self.equations, t, u, frame), plain)))
        others = jnp.where(np.eye(self.plain_size, dtype=bool), 0.0, slopes)
        terms = (others * abs(plain)[None, :]).sum(axis=1)
        if self.direction is not None:
            sizes = abs(plain) + abs(z[self.plain_size :])
            terms = jnp.concatenate([terms, (slopes * sizes[None, :]).sum(axis=1)])
        return _ROUNDING * terms[self.noisy] + _UNDERFLOW
