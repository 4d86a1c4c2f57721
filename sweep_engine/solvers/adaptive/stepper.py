"""What the adaptive loop needs from a method.

The loop calls `init` once, and then `attempt` and `accept` for each step. It carries the method's own state
without looking into it. Where methods differ otherwise, the loop reads one of the traits of `Stepper`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import smaller
from sweep_engine.numerics.curves import polynomial
from sweep_engine.solvers.adaptive import controller
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Attempt, Progress, Trial
from sweep_engine.solvers.adaptive.rounding import variation_floor

Rates = Callable[[Array, Array], Array]  # f(t, y)

SMALLEST = 1e-300  # the tolerance of an entry that is 0
_FINEST = 16 * np.finfo(float).eps  # the shortest step, as a share of t
_SHORTEST = 1e-290  # the same at t = 0
_STRETCH = 1.0001  # a step that ends this near a stop is stretched to it, to leave no sliver
_BRIEF_START = 1 / 64  # of the first step. An entry that starts at 0 is negligible until then


def up_to(stop: Array, t: Array, h: Array) -> tuple[Array, Array]:
    """A step from t that does not pass the stop, and whether it ends there."""
    last = t + _STRETCH * h >= stop
    return jnp.where(last, stop - t, h), last


class Stepper(ABC):
    """A method, for one sample. The defaults are those of a Runge-Kutta method."""

    error_order: float  # the error estimate shrinks as this power of h
    stability: float | None = None  # of an explicit method: the largest stable h times an eigenvalue
    most_growth: float | None = None  # of a step over the one before, beyond which the method is unstable
    cost = 1  # of a step, in steps of Runge-Kutta
    slope_is_rate = True  # dz/dt = f, which a Caputo model does not obey
    end_slope_is_exact = True  # an attempt's slope is f at its very end
    turns_once = False  # it chooses steps within which all that is watched turns once at most
    can_cut_steps = True  # an accepted step may end early, at a point of its interpolant
    brief_errors_fade = False  # the error of a very short step dies away, so it need not be bounded
    can_underflow = True  # states can decay exponentially, and so leave the range of a double
    iterates = False  # a step solves equations, and can fail for want of convergence

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.equations = flow.equations
        self.settings = flow.equations.settings

    def init(self) -> Any:
        """The method's own state at t = 0."""
        return None

    @abstractmethod
    def attempt(self, p: Progress, stop: Array) -> Trial:
        """A trial step from p. It is no longer than p.h, and does not pass the stop."""

    def accept(self, state: Any, accepted: Array) -> Any:
        """The state for the next attempt, from that of a trial."""
        return state

    def interpolate(self, dense: Any, theta: Array) -> Any:
        """The solution at a share of a step, from that step's dense output."""
        return polynomial(dense, theta)

    @abstractmethod
    def blank_dense(self, z: Array) -> Any:
        """Something with the shapes of a dense output."""

    def first_step(self, p: Progress, span: Array) -> tuple[Array, Array]:
        """Its length, and the length below which a step counts as brief at t = 0."""
        h = controller.first_step(p.z, p.slope, span, self.settings.rtol, self.error_order)
        return h, _BRIEF_START * h

    def next_step(self, trial: Trial, level: Array) -> Array:
        return controller.next_step(trial.h, level, trial.before.level, self.error_order)

    def pace(self, p: Progress) -> Array:
        """How long the next step is expected to be."""
        return p.h

    def finest(self, t: Array) -> Array:
        """The shortest step at this time."""
        return lax.stop_gradient(_FINEST * t + _SHORTEST)

    def response(self, h: Array) -> Array:
        """How far each entry moves during a step h under a rate of 1."""
        return h

    def rates(self, p: Progress) -> Rates:
        return lambda t, z: self.flow.rates(t, z, p.frame)

    def tolerance(self, p: Progress, h: Array, size: Array) -> Array:
        """For entries of this size."""
        s = self.settings
        floor = SMALLEST
        if p.frame.noise:
            floor = floor + self.flow.padded(p.frame.noise.felt) * self.response(h)
        if self.flow.direction is not None:
            floor = floor + variation_floor(self.flow, size)
        if not self.flow.problem.absolute:
            return floor + s.rtol * size
        return smaller(floor + (s.rtol + s.atol_share) * size, (floor + s.atol) + s.rtol * size)


class OneStepMethod(Stepper):
    """A method whose step follows from the last point alone, and has the length that the loop proposes."""

    @abstractmethod
    def step(self, f: Rates, t: Array, y: Array, slope: Array, h: Array) -> Attempt:
        """`slope` is f(t, y)."""

    def attempt(self, p: Progress, stop: Array) -> Trial:
        h, last = up_to(stop, p.t, p.h)
        return Trial(before=p, attempt=self.step(self.rates(p), p.t, p.z, p.slope, h), h=h, last=last)

    def blank_dense(self, z: Array) -> Any:
        zero = jnp.zeros(())
        return jax.eval_shape(lambda: self.step(lambda t, z: z, zero, z, z, zero).dense())


def combine(weights: Sequence[float], vectors: Sequence[Any], start: Array = None) -> Any:
    """start + sum(w * v), with the newest vector last so that the rest need not wait for it."""
    for weight, term in zip(weights, vectors):
        if weight != 0:
            start = float(weight) * term if start is None else start + float(weight) * term
    return start
