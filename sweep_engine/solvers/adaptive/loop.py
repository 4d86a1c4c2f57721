"""The adaptive loop that every ODE method shares: error control, stops, running outputs and statuses.

The state z is the model's y followed by one running integral for each output that needs error control of
its own. Time is cut into segments at every switch and at every time that an output names.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, rarely, smaller, vector
from sweep_engine.solvers.adaptive import controller, crossings
from sweep_engine.solvers.adaptive.stepper import Attempt, Stepper
from sweep_engine.solvers.adaptive.stiffness import fastest_rate
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.observers.observer import Point, Step, observers_of
from sweep_engine.solvers.ode.troughs import Depths, Troughs
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.status import Status

_FINEST = 16 * np.finfo(float).eps  # the shortest step, as a share of t
_RUN = 16  # steps between inspections; a power of two
_SHORTEST = 1e-290  # the same at t = 0
_STIFF_SIGNS = 3
_NEAR_STABILITY = 0.6  # a step this near the limit of stability is held back by it
_STRETCH = 1.0001  # a step that ends this near a stop is stretched to it, to leave no sliver
_RESOLVABLE = 1e-7  # of t: within a shorter step, no switch is sought
_JUMP_ALLOWANCE = 1e8  # times atol, for the shortest step
_NEGATIVE_RTOLS = 10  # of its peak, a state may be this many rtol below zero
_MOST_NEGATIVE = 0.01  # and never more than this share
_RACING = 1e9  # a state that would grow by this many times its size in as long again has blown up
_VAST = 1e100  # and so has one of this size


class Piece(NamedTuple):
    """The last accepted step, kept only when trajectories are saved."""

    t: Array
    h: Array
    dense: Any


class Progress(NamedTuple):
    t: Array
    z: Array
    slope: Array
    h: Array
    level: Array  # of the last attempt's error
    highest: Array  # each state's peak so far, the scale for "clearly negative"
    steps: Array
    stiff_signs: Array
    depths: Depths
    alive: Array
    seen: list[Any]  # by each observer
    piece: Piece | None


class Segment(NamedTuple):
    progress: Progress
    stop: Array
    middle: Array


class Integration:
    def __init__(self, equations: Equations, stepper: Stepper, direction: Array = None) -> None:
        self.equations = equations
        self.stepper = stepper
        self.settings = equations.settings
        self.direction = direction
        reductions = equations.problem.reductions
        self.n = len(equations.start)
        self.observers = observers_of(equations, "OnSteps")
        self.integrated = [x for x in self.observers.values() if x.integrand]
        self.marks = equations.constants(dict.fromkeys(t for x in reductions for t in (x.start, x.end) if t))
        self.segmented = bool(self.marks) or equations.timeline.switched
        self.rates = jax.jit(self._rates)
        self.atol = self._absolute_tolerances()
        self.troughs = Troughs(equations.model, self.atol)

    def _absolute_tolerances(self) -> Array:
        """One for each entry of z, so that a model in tiny units, or a tiny seed, is not all noise."""
        s = self.settings
        size = abs(lax.stop_gradient(self.equations.start))

        def within(scale: Array) -> Array:
            return jnp.where(scale > 0, smaller(larger(s.start_share * scale, 1e-250), s.atol), s.atol)

        common = 1e-3 * size.max()
        sums = jnp.full(len(self.integrated), within(common * smaller(s.t_end, 1.0)))
        atol = jnp.concatenate([within(jnp.where(size > 0, smaller(size, common), common)), sums])
        return atol if self.direction is None else jnp.tile(atol, 2)

    def _rates(self, t: Array, z: Array, middle: Array) -> Array:
        def plain(equations: Equations, y: Array) -> Array:
            integrands = equations.observe([x.integrand for x in self.integrated], t, y, middle)
            counted = vector(
                jnp.where(x.in_window(middle), g, 0.0) for x, g in zip(self.integrated, integrands)
            )
            return jnp.concatenate([equations.rates(t, y, middle), counted])

        y = z[: self.n]
        if self.direction is None:
            return plain(self.equations, y)
        # Derivatives can change fast while the states rest, so a copy of them takes part in error control.
        _, variation = jax.jvp(
            lambda inputs, y: plain(Equations(self.equations.problem, self.settings, inputs), y),
            (lax.stop_gradient(self.equations.inputs), y),
            (self.direction, z[len(z) // 2 :][: self.n]),
        )
        return jnp.concatenate([plain(self.equations, y), variation])

    def _depths(self, p: Progress, depths: Depths) -> Depths:
        return self.troughs.look(depths, *lax.stop_gradient((p.z, p.slope, p.highest)))

    def _inspect(self, p: Progress, middle: Array) -> Progress:
        """Looks for stiffness and troughs. It stands outside the loop of steps, which it would slow."""
        s = self.settings
        t, z, slope, h = lax.stop_gradient(p[:4])

        def look(seen: tuple[Any, Depths]) -> tuple[Any, Depths]:
            rate = fastest_rate(lambda u: self.rates(t, u, middle), z, slope, self._atol(p) + s.rtol * abs(z))
            bound = (h * rate > _NEAR_STABILITY * (self.stepper.stability or 0)) & (
                s.t_end - t > s.stiff_steps * h
            )
            return jnp.where(bound, seen[0] + 1, jnp.maximum(seen[0] - 1, 0)), self._depths(p, seen[1])

        signs, depths = rarely(p.steps & (_RUN - 1) == 0, look, (p.stiff_signs, p.depths))
        return p._replace(stiff_signs=signs, depths=depths, alive=p.alive & (signs < _STIFF_SIGNS))

    def _share_to_keep(self, p: Progress, step: Attempt, h: Array, wanted: Array, middle: Array) -> Array:
        """Below 1 where an accurate step must still be taken again, at this share of its length."""
        share: Any = 1.0

        def gaps(t: Array, z: Array) -> Array:
            return self.equations.as_written(self.equations.timeline.gaps, t, z[: self.n], middle)

        def inside(theta: Array) -> Array:
            return lax.stop_gradient(gaps(p.t + theta * h, self.stepper.interpolate(step.dense(), theta)))

        if self.equations.timeline.gaps:
            start = lax.stop_gradient(jax.jvp(gaps, (p.t, p.z), (h, h * p.slope)))
            end = lax.stop_gradient(jax.jvp(gaps, (p.t + h, step.y), (h, h * step.slope)))
            long = wanted & (h > _RESOLVABLE * p.t)
            share = crossings.share_before_hidden_turn(start, end, inside, long, 100 * self.atol.max())
        if self.equations.problem.careful and self.equations.model.nonnegative:
            crossed = (step.y[: self.n] < -self._atol(p)[: self.n]).any()
            share = jnp.where(wanted & crossed, 0.5, share)
        return share

    def _atol(self, p: Progress) -> Array:
        return self.troughs.careful_atol(p.z, p.highest) if self.equations.problem.careful else self.atol

    def _is_negative(self, z: Array, highest: Array) -> Array:
        return self.equations.is_negative(
            z[: self.n], highest, smaller(_NEGATIVE_RTOLS * self.settings.rtol, _MOST_NEGATIVE)
        )

    def _step(self, p: Progress, stop: Array, middle: Array) -> Progress:
        s = self.settings
        last = p.t + _STRETCH * p.h >= stop
        h = jnp.where(last, stop - p.t, p.h)
        step = self.stepper.attempt(lambda t, z: self.rates(t, z, middle), p.t, p.z, p.slope, h)
        # No step can cross a jump from a state of zero within atol, so the shortest may exceed it.
        finest = lax.stop_gradient(_FINEST * p.t + _SHORTEST)
        atol = jnp.where(p.h <= finest, _JUMP_ALLOWANCE * s.atol, self._atol(p))
        level = controller.error_level(step.error, p.z, step.y, s.rtol, atol)
        if step.rough_error is not None:
            level = controller.sharpened(
                level, controller.error_level(step.rough_error, p.z, step.y, s.rtol, atol)
            )
        share = self._share_to_keep(p, step, h, level < 0, middle)
        good = (level < 0) & (share == 1)
        t, z, slope = choose(good, (jnp.where(last, stop, p.t + h), step.y, step.slope), (p.t, p.z, p.slope))
        following = controller.next_step(h, level, p.level, self.stepper.error_order)
        following = jnp.where(share == 1, following, lax.stop_gradient(share * h))
        if self.segmented:
            following = jnp.where(last & good, larger(p.h, following), following)
        highest = larger(z[: self.n], p.highest)
        stuck = ~good & (p.h <= finest) | self._is_negative(z, highest)
        return Progress(
            t=t,
            z=z,
            slope=slope,
            h=larger(smaller(following, s.max_step), finest),
            level=level,
            highest=highest,
            steps=p.steps + 1,
            stiff_signs=p.stiff_signs,
            depths=p.depths if self.stepper.stability else self._depths(p, p.depths),
            alive=~stuck,
            seen=self._observe(p, step, h, good, middle),
            piece=p.piece and choose(good, Piece(t=p.t, h=h, dense=step.dense()), p.piece),
        )

    def _observe(self, p: Progress, attempt: Attempt, h: Array, good: Array, middle: Array) -> list[Any]:
        def curve() -> Callable[[Array], Array]:
            dense = attempt.dense()
            return lambda theta: self.stepper.interpolate(dense, theta)[: self.n]

        step = Step(
            accepted=good,
            h=h,
            start=Point(p.t, p.z[: self.n]),
            end=Point(p.t + h, attempt.y[: self.n]),
            start_slope=p.slope[: self.n],
            end_slope=attempt.slope[: self.n],
            curve=curve,
            middle=middle,
        )
        return [observer.on_step(x, step) for observer, x in zip(self.observers.values(), p.seen)]

    def _open(self, p: Progress) -> Segment:
        """Begins a segment at p.t."""
        stop = self.settings.t_end
        for mark in self.marks:
            stop = jnp.where((mark > p.t) & (mark < stop), mark, stop)
        if self.equations.timeline.switched:
            stop = smaller(self.equations.next_switch(p.t), stop)
        middle = lax.stop_gradient(0.5 * (p.t + stop))
        here = Point(p.t, p.z[: self.n])
        seen = [
            observer.on_stop(x, here, stop, middle) for observer, x in zip(self.observers.values(), p.seen)
        ]
        p = p._replace(slope=self.rates(p.t, p.z, middle), seen=seen)
        return Segment(progress=p, stop=stop, middle=middle)

    def _first_z(self) -> Array:
        def start(inputs: Array) -> Array:
            y = Equations(self.equations.problem, self.settings, inputs).start
            return jnp.concatenate([y, jnp.zeros(len(self.integrated))])

        if self.direction is None:
            return start(self.equations.inputs)
        z, moved = jax.jvp(start, (self.equations.inputs,), (self.direction,))
        return jnp.concatenate([z, lax.stop_gradient(moved)])

    def _begin(self) -> Segment:
        s = self.settings
        z = self._first_z()
        zero = jnp.zeros(())
        count = jnp.zeros((), int)
        piece = None
        if self.equations.save_count:
            dense = jax.eval_shape(lambda: self.stepper.attempt(lambda t, z: z, zero, z, z, zero).dense())
            piece = Piece(t=zero, h=zero, dense=jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), dense))
        p = Progress(
            t=zero,
            z=z,
            slope=z,
            h=zero,
            level=count,
            highest=abs(self.equations.start),
            steps=count,
            stiff_signs=count,
            depths=self.troughs.empty(),
            alive=True,
            seen=[observer.empty() for observer in self.observers.values()],
            piece=piece,
        )
        segment = self._open(p)
        p = segment.progress
        h = controller.first_step(z, p.slope, s.t_end, s.rtol, self.atol, self.stepper.error_order)
        finite = jnp.isfinite(abs(z).sum() + abs(p.slope).sum())
        alive = finite & ~jnp.asarray(self._is_negative(z, p.highest))
        return segment._replace(progress=p._replace(h=smaller(h, s.max_step), alive=alive))

    def _advance(self, segment: Segment, until: Array) -> Segment:
        """Steps until t has reached or passed `until`."""
        budget = self.settings.steps.astype(int)

        def before(end: Array, p: Progress, limit: Array = budget) -> Array:
            return p.alive & (p.t < end) & (p.steps < limit)

        def cross(segment: Segment) -> Segment:
            end = smaller(segment.stop, until)

            def step(p: Progress) -> Progress:
                return self._step(p, segment.stop, segment.middle)

            def run(p: Progress) -> Progress:
                limit = jnp.minimum((p.steps | (_RUN - 1)) + 1, budget)
                return self._inspect(lax.while_loop(lambda p: before(end, p, limit), step, p), segment.middle)

            p = lax.while_loop(
                lambda p: before(end, p), run if self.stepper.stability else step, segment.progress
            )
            segment = segment._replace(progress=p)
            if not self.segmented:
                return segment
            return lax.cond(p.t >= segment.stop, lambda x: self._open(x.progress), lambda x: x, segment)

        if not self.segmented:
            return cross(segment)
        return lax.while_loop(lambda x: before(until, x.progress), cross, segment)

    def _state_at(self, segment: Segment, time: Array) -> Array:
        p = segment.progress
        assert p.piece is not None
        z = self.stepper.interpolate(p.piece.dense, (time - p.piece.t) / p.piece.h)
        return jnp.where(time == p.t, p.z, z)[: self.n]

    def _status(self, p: Progress) -> Array:
        y = p.z[: self.n]
        rate = p.slope[: self.n]
        size = abs(self.equations.start)
        racing = (y * rate > 0) & (abs(y) > 2 * size) & (abs(rate) * p.t > _RACING * (abs(y) + size.max()))
        negative = self._is_negative(p.z, p.highest)
        causes = [
            (negative & (p.stiff_signs > 0), Status.STIFF),
            (negative, Status.NEGATIVE_STATE),
            ((p.t >= self.settings.t_end) & jnp.isfinite(abs(y).max()), Status.OK),
            ((racing | (abs(y) > _VAST)).any() & (p.steps > 0), Status.BLOW_UP),
            (p.stiff_signs >= _STIFF_SIGNS, Status.STIFF),
            (p.alive, Status.MAX_STEPS),
            ((p.level > controller.NON_FINITE) | (p.steps == 0), Status.NON_FINITE),
        ]
        status: Any = int(Status.STEP_TOO_SMALL)
        for test, cause in reversed(causes):
            status = jnp.where(test, int(cause), status)
        return status

    def _read(self, reduction: Reduction, p: Progress) -> Array:
        observer = self.observers[reduction.observed]
        if observer.integrates:
            state = p.z[self.n + self.integrated.index(observer)]
        else:
            state = p.seen[list(self.observers).index(reduction.observed)]
        return observer.read(reduction.kind, state, Point(p.t, p.z[: self.n]))

    def solve(self) -> dict[str, Any]:
        segment = self._begin()
        out = {}
        if self.equations.save_count:
            segment, out["saved"] = self.equations.through_saves(self._advance, self._state_at, segment)
        else:
            segment = self._advance(segment, self.settings.t_end)
        p = segment.progress
        values = vector(self._read(x, p) for x in self.equations.problem.reductions)
        status = self._status(p)
        out["trough"] = self.troughs.suspect(self._depths(p, p.depths), status != Status.OK.value)
        return {**out, "values": values, "status": status, "steps": p.steps, "reached": p.t}
