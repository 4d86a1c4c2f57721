"""One attempted step: its error, whether it stands, and the next step's length.

The rule of error control: the error in each entry stays below rtol times that entry, however small it is.
There are two exceptions, where no step could meet that.

- The rounding error of a rate, times the step, is allowed too.
- An entry that rises from nothing has no size of its own yet. It is held to atol, during a brief step only.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, rarely, smaller
from sweep_engine.numerics.linear import finite_or_zero
from sweep_engine.solvers.adaptive import controller
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.interruptions import Interruptions
from sweep_engine.solvers.adaptive.progress import Attempt, Piece, Progress, Trial
from sweep_engine.solvers.adaptive.rejections import zeros
from sweep_engine.solvers.adaptive.rejections.review import Review
from sweep_engine.solvers.adaptive.stepper import SMALLEST, Stepper
from sweep_engine.solvers.observers.observer import Point, Step, StepObserver

_BRIEF = 1e-11  # of t: what happens within so short a step is taken to happen at once
_ARRIVAL = 32  # brief steps; x' = -x^0.95 takes 20 times x/|x'| to empty
_JUMP_ALLOWANCE = 1e8  # times atol: no step can cross a jump from a state of zero more exactly
_START_SHARE = 1e-9  # atol is at most this share of the largest initial value, for models in tiny units
_MOST_TURN = math.pi / 4  # of a wave inside a sharpening function, so that a step holds one landmark
_MOST_FOLDS = 2  # an exponent in time changes by this much in a step,
_EXPONENT_SHARE = 0.75  # and by this share of itself, so that no step passes the place where it is small
_NEGATIVE_RTOLS = 10  # of its peak, a state may be this many rtol below zero
_MOST_NEGATIVE = 0.01  # and never more than this share


class Stepping:
    def __init__(self, flow: Flow, stepper: Stepper, observers: Sequence[StepObserver]) -> None:
        self.flow = flow
        self.stepper = stepper
        self.observers = observers
        self.equations = flow.equations
        self.problem = flow.problem
        self.settings = flow.equations.settings
        system = self.problem.system
        watched = [
            bool(system.function) or state in self.problem.landmarks.sharpened for state in system.states
        ]
        self.watched = np.r_[watched, np.zeros(flow.size - flow.n)].astype(bool)  # at zero; see zeros.py
        scale = _START_SHARE * abs(lax.stop_gradient(self.equations.start)).max()
        self.atol = jnp.where(
            scale > 0, smaller(larger(scale, SMALLEST), self.settings.atol), self.settings.atol
        )
        self.interruptions = Interruptions(flow, stepper) if system.events else None
        self.brief_at_start: Array = 0.0  # the loop sets it once it knows the first step

    def states(self, p: Progress) -> Array:
        return self.flow.states(p.t, p.z, p.frame.scales)

    def is_negative(self, y: Array, highest: Array) -> Array:
        slack = smaller(_NEGATIVE_RTOLS * self.settings.rtol, _MOST_NEGATIVE)
        return self.equations.is_negative(y, highest, slack)

    def _tolerance(self, trial: Trial) -> Array:
        scales = trial.before.frame.scales
        size = larger(self.flow.sizes(trial.attempt.y, scales), self.flow.sizes(trial.before.z, scales))
        return self.stepper.tolerance(trial.before, trial.h, size)

    def _level(self, attempt: Attempt, tolerance: Array) -> Array:
        level = controller.error_level(attempt.error, tolerance)
        if attempt.rough_error is None:
            return level
        return controller.blended(level, controller.error_level(attempt.rough_error, tolerance))

    def _level_of_a_brief_step(self, trial: Trial) -> Array:
        p = trial.before
        rising = abs(trial.attempt.y) >= 2 * abs(p.z)
        shortest = p.h <= self.stepper.finest(p.t)
        if self.stepper.brief_errors_fade:
            return self._level(trial.attempt, jnp.where(rising | shortest, jnp.inf, self._tolerance(trial)))
        allowed = jnp.where(shortest, _JUMP_ALLOWANCE * self.settings.atol, jnp.where(rising, self.atol, 0.0))
        if p.frame.scales is not None:
            allowed = allowed / larger(self.flow.units(p.t, p.z, p.frame.scales), SMALLEST)
        return self._level(trial.attempt, self._tolerance(trial) + allowed)

    def _as_step(self, trial: Trial, accepted: Array) -> Step:
        """The trial in terms of the model's states."""
        p, attempt, h = trial.before, trial.attempt, trial.h

        def states(t: Array, z: Array) -> Array:
            return self.flow.states(t, z, p.frame.scales)

        def curve() -> Callable[[Array], Array]:
            dense = attempt.dense()
            kept = 1 if trial.kept is None else trial.kept
            return lambda theta: states(p.t + theta * h, self.stepper.interpolate(dense, theta * kept))

        slope = p.slope if attempt.start_slope is None else attempt.start_slope
        start, start_slope = jax.jvp(states, (p.t, p.z), (jnp.ones(()), slope))
        end, end_slope = jax.jvp(states, (p.t + h, attempt.y), (jnp.ones(()), attempt.slope))
        return Step(
            accepted=accepted,
            h=h,
            start=Point(p.t, start),
            end=Point(p.t + h, end),
            start_slope=start_slope,
            end_slope=end_slope,
            curve=curve,
            middle=p.frame.middle,
        )

    def _share_to_keep(self, trial: Trial, wanted: Array) -> Array:
        p = trial.before
        review = Review(
            flow=self.flow,
            stepper=self.stepper,
            trial=trial,
            step=self._as_step(trial, wanted),
            tolerance=lambda: self._tolerance(trial),
            brief_at_start=self.brief_at_start,
        )
        is_brief = trial.h <= larger(_BRIEF * p.t, self.stepper.finest(p.t))
        return review.share_to_keep(self.watched, is_brief)

    def longest(self, p: Progress) -> Array:
        """The bound on a step from p."""
        longest = self.settings.max_step

        def with_speeds(expressions: Sequence[Expr]) -> tuple[Array, Array]:
            def values(t: Array, z: Array) -> Array:
                y = self.flow.states(t, z, p.frame.scales)
                return self.equations.as_written(expressions, t, y, p.frame.middle)

            return lax.stop_gradient(jax.jvp(values, (p.t, p.z), (jnp.ones(()), p.slope)))

        if phases := self.problem.landmarks.phases:
            longest = smaller(_MOST_TURN / abs(with_speeds(phases)[1]).max(), longest)
        if exponents := self.equations.timeline.exponents:
            size, speed = with_speeds(exponents)
            per_time = finite_or_zero(abs(speed) / (_MOST_FOLDS + _EXPONENT_SHARE * abs(size)))
            longest = smaller(1 / per_time.max(), longest)
        return longest

    def _with_emptied(self, p: Progress) -> Progress:
        moment = lax.stop_gradient(_BRIEF * p.t)

        def empty(both: tuple[Array, Array]) -> tuple[Array, Array]:
            z, slope = both
            z = jnp.where(
                zeros.emptied(self.stepper.rates(p), p.t, z, slope, self.watched, _ARRIVAL * moment), 0.0, z
            )
            return z, self.stepper.rates(p)(p.t, z)

        z, slope = rarely(p.h <= moment, empty, (p.z, p.slope))
        return p._replace(z=z, slope=slope)

    def _with_switches_held(self, before: Progress, p: Progress) -> Progress:
        """Holds each switch that the solution has just met and that attracts it, and lets the others go."""
        surfaces = self.flow.surfaces(p.t, p.z, p.frame)
        speed = abs(surfaces.drift + (surfaces.gradients * p.slope[None, :]).sum(axis=1))
        turned = (surfaces.gaps > 0) != (self.flow.surfaces(before.t, before.z, p.frame).gaps > 0)
        met = p.frame.held | turned | (abs(surfaces.gaps) <= _ARRIVAL * _BRIEF * p.t * speed)
        plain = p.z[: self.flow.plain_size]
        held = met & self.flow.slide(self.equations, p.t, plain, p.frame._replace(held=met)).attracts
        p = p._replace(z=surfaces.onto(p.z, held), frame=p.frame._replace(held=held))
        return p._replace(slope=self.stepper.rates(p)(p.t, p.z))

    def _error_level(self, trial: Trial) -> Array:
        def worked_out(_: Array) -> Array:
            p = trial.before
            level = self._level(trial.attempt, self._tolerance(trial))
            brief = p.h <= lax.stop_gradient(_BRIEF * p.t + self.brief_at_start)
            return rarely((level >= 0) & brief, lambda _: self._level_of_a_brief_step(trial), level)

        if trial.clearly_good is None:
            return worked_out(None)
        return rarely(~trial.clearly_good, worked_out, jnp.full((), -1, int))

    def take(self, p: Progress, stop: Array, segmented: bool) -> Progress:
        trial = self.stepper.attempt(p, stop)
        whole = trial.h
        level = self._error_level(trial)
        share = self._share_to_keep(trial, level < 0)
        following = self.stepper.next_step(trial, level)
        if self.interruptions and p.rhythm:
            trial, again = self.interruptions.until_a_turn(
                trial, (level < 0) & (share == 1), self.stepper.finest(p.t)
            )
            share = smaller(again, share)
        attempt, h, last = trial.attempt, trial.h, trial.last
        good = (level < 0) & (share == 1)

        following = jnp.where(share == 1, following, lax.stop_gradient(share * whole))
        if growth := self.stepper.most_growth:
            following = smaller(following, lax.stop_gradient(growth * h))
        elif segmented:
            following = jnp.where(last & good, larger(p.h, following), following)
        step = self._as_step(trial, good)
        piece = p.piece and choose(
            good, Piece(t=p.t, h=whole, dense=attempt.dense(), scales=p.frame.scales), p.piece
        )
        after = p._replace(
            t=jnp.where(good, jnp.where(last, stop, p.t + h), p.t),
            z=jnp.where(good, attempt.y, p.z),
            slope=jnp.where(good, attempt.slope, p.slope),
            level=level,
            steps=p.steps + 1,
            seen=[observer.on_step(x, step) for observer, x in zip(self.observers, p.seen)],
            piece=piece,
            state=self.stepper.accept(trial.state, good),
        )
        after = after._replace(h=larger(smaller(following, self.longest(after)), self.stepper.finest(p.t)))
        if self.watched.any() and self.stepper.slope_is_rate:
            after = self._with_emptied(after)
        if self.problem.sliding:
            after = self._with_switches_held(p, after)
        if self.interruptions and p.rhythm:
            after = self.interruptions.after_step(after, good)
        return self._with_checks(p, after, good)

    def _with_checks(self, p: Progress, after: Progress, good: Array) -> Progress:
        """Of the states after an attempt from p."""
        y = self.states(after)
        highest = larger(y, p.highest)
        if p.frame.scales is not None:
            lost = (abs(y) < SMALLEST) & (p.frame.scales.states(after.t, after.z[: len(y)]).mantissa != 0)
            after = after._replace(signs=after.signs._replace(underflowed=p.signs.underflowed | lost.any()))
        stuck = ~good & (p.h <= self.stepper.finest(p.t))
        if self.problem.system.nonnegative:
            below = self.equations.lowest(y) < -self.equations.negative_margin
            stuck = rarely(below, lambda stuck: stuck | self.is_negative(y, highest), stuck)
        return after._replace(highest=highest, alive=~stuck)
