"""One sample's equations as JAX functions. Both families of solvers work through this."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.cancellation import exact_near_zero
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.factoring import factored
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import smaller, vector
from sweep_engine.solvers.problem import Problem, Settings
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.solvers.timeline import MIDDLE

# The next switch is sought from just past t, beyond any rounding error in the one that t may stand on.
_PAST_SWITCH = 1e-10  # as a share of t
_PAST_START = 1e-14  # as a share of t_end, for t = 0
_NEGATIVE_SHARE = 1e-3  # of the largest initial value: the most that the margin is, for models in tiny units


class Equations:
    def __init__(self, problem: Problem, settings: Settings, inputs: Array) -> None:
        self.problem = problem
        self.settings = settings
        self.inputs = inputs
        self.system = problem.system
        self.timeline = problem.timeline
        self.values = dict(zip(self.system.inputs, inputs))
        self.start = vector(self.constants(self.system.starts))
        margin = settings.negative_margin
        scale = _NEGATIVE_SHARE * abs(jax.lax.stop_gradient(self.start)).max()
        self.negative_margin = jnp.where((scale > 0) & (margin < jnp.inf), smaller(scale, margin), margin)

    def constants(self, expressions: Iterable[Expr]) -> list[Any]:
        return evaluate(expressions, self.values, jnp)

    def window(self, reduction: Reduction) -> tuple[Any, Any]:
        start = self.constants([reduction.start])[0] if reduction.start else 0.0
        return start, self.constants([reduction.end])[0] if reduction.end else self.settings.t_end

    def observe(self, expressions: Sequence[Expr], t: Array, y: Array, middle: Array = None) -> Any:
        """With `middle`, switches in time are read there."""
        if middle is not None:
            expressions = [self.timeline.between_stops(x) for x in expressions]
        return self.as_written(expressions, t, y, middle)

    def with_inputs(self, inputs: Array) -> "Equations":
        return Equations(self.problem, self.settings, inputs)

    def known(self, t: Array, y: Array, middle: Array) -> dict[str, Array]:
        return {**self.values, **dict(zip(self.system.states, y)), "t": t, MIDDLE: middle}

    def as_written(self, expressions: Sequence[Expr], t: Array, y: Array, middle: Array) -> Array:
        return vector(evaluate(expressions, self.known(t, y, middle), jnp))

    def term_sizes(self, expressions: Sequence[Expr], t: Array, y: Array, middle: Array) -> Array:
        """For each expression, the sum of the sizes of its terms. Its rounding error is a share of that."""
        return self.as_written(magnitudes(expressions, {"t", *self.system.moving_states}), t, y, middle)

    @functools.cached_property
    def exact_rates(self) -> tuple[Expr, ...]:
        """With switches in time frozen, and in forms that keep their digits for small states."""
        return tuple(exact_near_zero(map(self.timeline.between_stops, self.system.rates)))

    @functools.cached_property
    def lean_rates(self) -> tuple[Expr, ...]:
        """In fewer operations. That adds slow rates to fast ones, whose rounding matters if stiff."""
        return factored(self.exact_rates, (*self.system.states, "t"))

    def rates(self, t: Array, y: Array, middle: Array) -> Array:
        if self.system.function:
            own = self.system.rhs(t, y[: len(self.system.function.states)], self.known(t, y, middle), jnp)
            return jnp.append(own, jnp.zeros(len(y) - len(own)))
        rates = self.lean_rates if self.problem.method.explicit else self.exact_rates
        return self.as_written(rates, t, y, middle)

    def next_switch(self, t: Array) -> Any:
        """The first time after t at which an equation jumps or bends; infinity if there is none."""
        zeros = self.timeline.zeros
        counters = self.timeline.counters
        probe = jax.lax.stop_gradient(t * (1 + _PAST_SWITCH) + _PAST_START * self.settings.t_end)
        lookups = list(self.timeline.knots.values())
        lines = [*zeros, *counters, *(x.args[0] for x in lookups)]
        u, slope = jax.jvp(lambda s: self.observe(lines, s, ()), (probe,), (jnp.ones(()),))
        whole = jnp.where(slope > 0, jnp.floor(u) + 1, jnp.ceil(u) - 1)
        level = jnp.where(np.arange(len(u)) < len(zeros), 0.0, whole)
        if lookups:
            first = len(lines) - len(lookups)
            knots = [x.value.next_knot(u[k], slope[k] > 0, jnp) for k, x in enumerate(lookups, first)]
            level = jnp.append(level[:first], vector(knots))
        times = probe + (level - u) / jnp.where(slope == 0, 1.0, slope)
        return functools.reduce(smaller, jnp.where((slope != 0) & (times >= probe), times, jnp.inf))

    def across_switches(self, function: Callable[[Any], Any], start: Array, end: Array) -> Any:
        """The mean of function(middle) over [start, end], each stretch between switches by its length."""
        if not self.timeline.switched:
            return function(start)

        def add(both: tuple[Any, Any]) -> tuple[Any, Any]:
            t, total = both
            stop = smaller(self.next_switch(t), end)
            return stop, total + (stop - t) / (end - start) * function(
                jax.lax.stop_gradient(0.5 * (t + stop))
            )

        nothing = jnp.zeros(jax.eval_shape(function, start).shape)
        return jax.lax.while_loop(lambda both: both[0] < end, add, (jnp.asarray(start, float), nothing))[1]

    @property
    def save_count(self) -> int:
        save = self.problem.save or 0
        return save if isinstance(save, int) else len(save)

    def is_negative(self, y: Array, peak: Array, slack: Array) -> Any:
        """Clearly so: by more than the margin, and the share `slack` of the state's own peak."""
        if not self.system.nonnegative:
            return False
        return self.lowest(y + slack * peak) < -self.negative_margin

    def lowest(self, y: Array) -> Array:
        """Of the states that are populations: a parameter that is carried among them may be negative."""
        return functools.reduce(
            smaller, (x for x, name in zip(y, self.system.states) if name not in self.system.carried)
        )
