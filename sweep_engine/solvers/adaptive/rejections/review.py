"""Asks each reason to take a step again, with the quantities that it concerns."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import smaller
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Trial
from sweep_engine.solvers.adaptive.rejections import crossings, features, zeros
from sweep_engine.solvers.adaptive.stepper import Stepper
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.observers.observer import Step

_RESOLVABLE = 1e-7  # of t: within a shorter step, no pair of turns of a switch is sought
_GAP_NOISE = 1e-12  # of its terms
_WIGGLE = 30  # rtols of a height: a slope this small against the trend is the solver's noise
_SURPRISE = 100  # tolerances; an interpolant's slope is that much less exact than the step's end
_AT_THE_TURN = 0.9999  # of a step cut just past a switch: from here on it is meant to meet other rates


@dataclass(frozen=True, kw_only=True)
class Review:
    flow: Flow
    stepper: Stepper
    trial: Trial
    step: Step  # the trial in terms of the model's states; `accepted` says that it is accurate
    tolerance: Callable[[], Array]
    brief_at_start: Array  # a step that is brief at t = 0

    def _rates(self, t: Array, z: Array) -> Array:
        return self.flow.rates(t, z, self.trial.before.frame)

    def _along(self, expressions: Sequence[Expr]) -> tuple[Any, Any, Callable[[Array], Array]]:
        """Values and their rises at both ends of the step, and the values at a share of it."""
        step = self.step

        def values(t: Array, y: Array) -> Array:
            return self.flow.equations.as_written(expressions, t, y, step.middle)

        def inside(theta: Array) -> Array:
            return values(step.start.t + theta * step.h, step.curve()(theta))

        return (*step.at_ends(values), inside)

    def _noise(self, expressions: Sequence[Expr]) -> Array:
        return _GAP_NOISE * self.flow.equations.term_sizes(expressions, *self.step.start, self.step.middle)

    def _surprises(self, theta: Array) -> Array:
        """Whether the rates at a share of the step are not those that the step assumed."""
        p, attempt, h = self.trial.before, self.trial.attempt, self.trial.h
        dense = attempt.dense()
        z, rise = jax.jvp(lambda x: self.stepper.interpolate(dense, x), (theta,), (jnp.ones(()),))
        found = self._rates(p.t + theta * h, z)
        if not self.stepper.slope_is_rate:
            assumed = (1 - theta) * self._rates(p.t, p.z) + theta * self._rates(p.t + h, attempt.y)
            defect = _SURPRISE * self.stepper.response(h) * (found - assumed) / 10
        else:
            defect = h * found - rise
        expected = self.trial.cut & (theta > _AT_THE_TURN)
        return ~(abs(defect) <= _SURPRISE * self.tolerance()).all() & ~expected

    def _before_second_turns(self, gaps: Sequence[Expr]) -> list[Array]:
        shares = []
        if heights := self.flow.heights:
            start, end, _ = self._along(heights)
            floor = _WIGGLE * self.flow.equations.settings.rtol * abs(start[0]) + self._noise(heights)
            shares.append(crossings.share_before_second_turn(start, end, floor))
        if gaps:
            (a, a_rise), (b, b_rise), _ = self._along(gaps)
            is_far = ((a > 0) == (b > 0)) & (smaller(abs(a), abs(b)) > abs(a_rise) + abs(b_rise))
            floor = jnp.where(is_far, jnp.inf, self._noise(gaps))
            shares.append(crossings.share_before_second_turn((a, a_rise), (b, b_rise), floor))
        return shares

    def _before_a_dip(self) -> list[Array]:
        """A step by series is long enough to hold a whole dip below zero, so it ends at the bottom of one."""
        if not (drained := zeros.drained_states(self.flow)):
            return []
        margin = self.flow.equations.negative_margin
        return [crossings.share_before_hidden_turn(*self._along(drained), self.step.accepted, lambda: margin)]

    def _has_left_a_switch(self) -> Array:
        """The rates are read on a held switch, so they are wrong once the solution is clear of it."""
        frame = self.trial.before.frame
        z = self.trial.attempt.y
        held_at = self.flow.surfaces(self.step.end.t, z, frame).onto(z, frame.held)
        return (abs(z - held_at) > _SURPRISE * self.tolerance()).any()

    def share_to_keep(self, watched: np.ndarray, is_brief: Array) -> Array:
        """Below 1 where the step must be taken again, at this share of its length.

        The `watched` entries of z may be unable to pass zero.
        """
        p, attempt, h = self.trial.before, self.trial.attempt, self.trial.h
        problem = self.flow.problem
        gaps = problem.timeline.gaps
        landmarks = problem.landmarks.watched
        wanted = self.step.accepted
        long = wanted & (h > _RESOLVABLE * p.t)
        # A jump at t = 0 looks the same in a step of any length, so shortening must end somewhere.
        unhurried = long & (h > self.brief_at_start)
        shares = [jnp.ones(())]
        if gaps:
            shares.append(
                crossings.share_before_hidden_turn(*self._along(gaps), long, lambda: self._noise(gaps))
            )
        if landmarks:
            shares.append(
                features.share_before_feature(*self._along(landmarks), self._surprises, wanted & ~is_brief)
            )
        if self.stepper.turns_once:
            shares += self._before_a_dip()
        elif problem.method.family is Family.ODE and problem.method.explicit:  # stiff slopes are noise
            shares += [jnp.where(unhurried, x, 1.0) for x in self._before_second_turns([*gaps, *landmarks])]
        if problem.sliding:
            shares.append(jnp.where(unhurried & self._has_left_a_switch(), 0.5, 1.0))
        if watched.any():
            shares.append(zeros.share_before_barrier(self._rates, p.t, h, p.z, attempt.y, watched, wanted))
        return lax.stop_gradient(functools.reduce(smaller, shares))
