"""The system that the adaptive loop solves.

Its state z is the model's y, then one running integral for each output that needs error control of its
own. For a derivative, the variation of all that follows. Derivatives can change fast while the states rest,
so this copy of them takes part in error control.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.cancellation import (
    exact_near_zero,
    is_proportional,
    subtracts,
    without_multiples,
)
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import vector
from sweep_engine.solvers.adaptive import sliding
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.adaptive.wide import Wide, evaluate_wide, narrow
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.observers.observer import StepObserver

_PERTURBATION = 30  # times the rounding, so that error control sees its effect


class Noise(NamedTuple):
    """The rounding error in the rate of each state and integral; see rounding.py."""

    rate: Array
    felt: Array  # the part of it that a fast entry has not forgotten by the end of a step


class Frame(NamedTuple):
    """What the rates depend on besides t and z. It is constant during a step."""

    middle: Array  # of the segment; switches in time are read there
    scales: Scales | None  # in a scaled problem
    held: Array  # in a sliding problem: for each switch, whether the solution lies on it
    noise: Noise | None  # None where no rate can cancel


class Flow:
    def __init__(
        self,
        equations: Equations,
        integrated: Sequence[StepObserver],
        heights: Sequence[Expr],
        direction: Array,
    ) -> None:
        self.equations = equations
        self.problem = equations.problem
        self.integrated = integrated
        self.heights = heights  # the expressions whose extremes are sought
        self.direction = direction
        self.n = len(equations.start)
        self.plain_size = self.n + len(integrated)
        self.size = self.plain_size * (1 if direction is None else 2)
        self.integrands = exact_near_zero(x.integrand for x in integrated if x.integrand)
        named = zip(equations.exact_rates, equations.system.states)
        self.proportional = np.array([is_proportional(rate, state) for rate, state in named], bool)
        system = equations.system
        # What is left of each rate without the entry's own multiples. Only its rounding can drown the entry.
        self.rests = [*map(without_multiples, equations.exact_rates, system.states), *self.integrands]
        self.is_noisy = bool(system.function) or any(map(self._can_cancel, self.rests))
        self.rates = jax.jit(self._rates)

    def _can_cancel(self, rest: Expr) -> bool:
        system = self.equations.system
        has_sum = any(node.op == "add" for node in ex.walk([rest]))
        return subtracts(rest, {"t", *system.states}) or has_sum and not system.nonnegative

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

    def units(self, t: Array, z: Array, scales: Scales) -> Array:
        """The size of a unit of each entry of z."""
        plain = jnp.append(abs(narrow(scales.unit(t, z[: self.n]))), jnp.ones(len(self.integrated)))
        return jnp.tile(plain, self.size // self.plain_size)

    def sizes(self, z: Array, scales: Scales | None) -> Array:
        """What rtol is a share of, for each entry. An error in a logarithm is relative already."""
        if scales is None:
            return abs(z)
        return jnp.where(jnp.append(scales.logged, np.zeros(len(z) - self.n, bool)), 1.0, abs(z))

    def in_new_units(self, t: Array, z: Array, old: Scales, new: Scales) -> Array:
        def converted(_: Equations, plain: Array) -> Array:
            return jnp.append(new.mantissas(old.states(t, plain[: self.n])), plain[self.n :])

        return self._with_variation(converted, z)

    def _wide(self, equations: Equations, roots: Sequence[Expr], t: Array, z: Array, frame: Frame) -> Wide:
        assert frame.scales is not None
        y = frame.scales.states(t, z[: self.n])
        wide = {state: Wide(m, e) for state, m, e in zip(equations.system.states, *y)}
        return evaluate_wide(roots, equations.known(t, (), frame.middle), wide)

    def wide_rates(self, t: Array, z: Array, frame: Frame) -> Wide:
        return self._wide(self.equations, self.equations.exact_rates, t, z, frame)

    def in_units(
        self, equations: Equations, roots: Sequence[Expr], t: Array, z: Array, frame: Frame
    ) -> Array:
        """One expression for each of the states and integrals, in the units of that entry of z."""
        if frame.scales is None:
            return equations.as_written(roots, t, z[: self.n], frame.middle)
        values = self._wide(equations, roots, t, z, frame)
        of_states = jax.tree.map(lambda x: x[: self.n], values)
        return jnp.concatenate([frame.scales.in_units(t, z[: self.n], of_states), narrow(values)[self.n :]])

    def unswitched(self, equations: Equations, t: Array, z: Array, frame: Frame) -> Array:
        y = self.states(t, z, frame.scales)
        if frame.scales is None:
            rates = equations.rates(t, y, frame.middle)
        else:
            wide = self._wide(equations, equations.exact_rates, t, z, frame)
            rates = frame.scales.mantissa_rates(t, z[: self.n], wide)
        integrands = equations.as_written(self.integrands, t, y, frame.middle)
        counted = [jnp.where(x.in_window(frame.middle), g, 0.0) for x, g in zip(self.integrated, integrands)]
        return jnp.concatenate([rates, vector(counted)])

    def _jump_gaps(self, equations: Equations, frame: Frame) -> sliding.Function:
        gaps = equations.timeline.jump_gaps
        return lambda t, z: equations.as_written(gaps, t, self.states(t, z, frame.scales), frame.middle)

    def surfaces(self, t: Array, z: Array, frame: Frame) -> sliding.Surfaces:
        return sliding.Surfaces.at(self._jump_gaps(self.equations, frame), t, z)

    def slide(self, equations: Equations, t: Array, z: Array, frame: Frame) -> sliding.Motion:
        rates = jax.jit(lambda t, z: self.unswitched(equations, t, z, frame))
        return sliding.slide(rates, self._jump_gaps(equations, frame), t, z, frame.held)

    def _with_variation(self, function: Callable[[Equations, Array], Array], z: Array) -> Array:
        plain = z[: self.plain_size]
        if self.direction is None:
            return function(self.equations, plain)
        return jnp.concatenate([function(self.equations, plain), self.variation(function, z)])

    def along_direction(
        self, function: Callable[..., Any], inputs: Array, *vectors: Array
    ) -> tuple[Any, Any]:
        """A function of the equations and of the plain entries of vectors like z, and its variation."""
        plain = [x[: self.plain_size] for x in vectors]
        varied = [x[self.plain_size :] for x in vectors]
        return jax.jvp(
            lambda inputs, *entries: function(self.equations.with_inputs(inputs), *entries),
            (inputs, *plain),
            (self.direction, *varied),
        )

    def variation(self, function: Callable[[Equations, Array], Array], z: Array) -> Array:
        return self.along_direction(function, lax.stop_gradient(self.equations.inputs), z)[1]

    def _rates(self, t: Array, z: Array, frame: Frame) -> Array:
        def plain(equations: Equations, z: Array) -> Array:
            if self.problem.sliding:
                return self.slide(equations, t, z, frame).rates
            return self.unswitched(equations, t, z, frame)

        rates = self._with_variation(plain, z)
        if self.problem.perturbed and frame.noise:
            rates = rates + _PERTURBATION * jnp.where(
                np.arange(self.size) < self.n, self.padded(frame.noise.rate), 0.0
            )
        return rates

    def padded(self, noise: Array) -> Array:
        return jnp.append(noise, jnp.zeros(self.size - self.plain_size))
