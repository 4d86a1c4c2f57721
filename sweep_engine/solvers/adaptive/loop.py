"""The adaptive loop: segments, runs of steps, saved times and the status.

Time is cut into segments at every switch in time and at every time that an output names. Those are the stops.
"""

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller
from sweep_engine.solvers.adaptive import controller, inspection
from sweep_engine.solvers.adaptive.flow import Flow, Frame, Noise
from sweep_engine.solvers.adaptive.inspection import RUN
from sweep_engine.solvers.adaptive.progress import Piece, Progress, Segment
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.adaptive.series_step import SeriesStepping
from sweep_engine.solvers.adaptive.step import Stepping
from sweep_engine.solvers.adaptive.stepper import BySeries, History, Stepper
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.observers.observer import Point, observers_of, readings
from sweep_engine.status import Status

_BRIEF_START = 1 / 64  # of the first step. An entry that starts at 0 is negligible until then
_FIRST_WITH_HISTORY = 1e-8  # of the first segment; a Caputo solution starts like t^a, with no slope to go by
_CLEAR_OF_BRIEF = 1e-9  # of t: the least that a segment opens with
_RACING = 1e9  # a state that would grow by this many times its size in as long again has blown up
_VAST = 1e100  # and so has one of this size


class Integration:
    def __init__(self, equations: Equations, stepper: Stepper, direction: Array = None) -> None:
        self.equations = equations
        self.problem = equations.problem
        self.settings = equations.settings
        self.stepper = stepper
        self.observers = observers_of(equations, "OnSteps")
        self.flow = Flow(equations, [x for x in self.observers.values() if x.integrand], direction)
        self.by_series = isinstance(stepper.attempt, BySeries)
        self.stepping = (SeriesStepping if self.by_series else Stepping)(
            self.flow, stepper, list(self.observers.values())
        )
        times = (time for x in self.problem.reductions for time in (x.start, x.end) if time)
        self.marks = equations.constants(dict.fromkeys(times))
        self.segmented = bool(self.marks) or equations.timeline.switched
        self._opens_slowly = self.problem.sharp or bool(equations.timeline.exponents)

    def _open(self, p: Progress) -> Segment:
        """Begins a segment at p.t."""
        stop = self.settings.t_end
        for mark in self.marks:
            stop = jnp.where((mark > p.t) & (mark < stop), mark, stop)
        if self.equations.timeline.switched:
            stop = smaller(self.equations.next_switch(p.t), stop)
        middle = lax.stop_gradient(0.5 * (p.t + stop))
        here = Point(p.t, self.stepping.states(p))
        seen = [
            observer.on_stop(x, here, stop, middle) for observer, x in zip(self.observers.values(), p.seen)
        ]
        p = p._replace(frame=p.frame._replace(middle=middle), seen=seen)
        if not self.stepping.history:
            p = p._replace(slope=self.flow.rates(p.t, p.z, p.frame))
        if self._opens_slowly:
            short = lax.stop_gradient(self.settings.opening * (stop - p.t))
            p = p._replace(h=smaller(p.h, larger(short, _CLEAR_OF_BRIEF * p.t + self.stepping.finest(p.t))))
        return Segment(progress=p, stop=stop)

    def _blank_piece(self, z: Array, scales: Scales | None) -> Piece:
        zero = jnp.zeros(())
        attempt = self.stepper.attempt
        if isinstance(attempt, BySeries):
            dense = [z] * attempt.degree, zero, z
        elif isinstance(attempt, History):
            past = attempt.empty(len(z))
            dense = jax.eval_shape(lambda: attempt.attempt(lambda t, z: z, zero, z, zero, past)[0].dense())
        else:
            dense = jax.eval_shape(lambda: attempt(lambda t, z: z, zero, z, z, zero).dense())
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), dense)
        return Piece(t=zero, h=zero, dense=blank, scales=scales)

    def _begin(self) -> Segment:
        z = self.flow.start()
        zero = jnp.zeros(())
        count = jnp.zeros((), int)
        history = self.stepping.history
        silence = jnp.zeros(self.flow.plain_size)
        frame = Frame(
            middle=zero,
            scales=Scales.none(self.flow.n) if self.problem.deep else None,
            held=jnp.zeros(len(self.equations.timeline.jump_gaps), bool) if self.problem.sliding else None,
            noise=Noise(rate=silence, felt=silence) if self.flow.is_noisy else None,
        )
        p = Progress(
            t=zero,
            z=z,
            slope=jnp.zeros_like(z),
            h=zero,
            reach=jnp.full((), jnp.inf, float) if self.by_series else None,
            level=count,
            highest=abs(self.equations.start),
            steps=count,
            alive=True,
            frame=frame,
            signs=inspection.no_signs(),
            seen=[observer.empty() for observer in self.observers.values()],
            piece=self._blank_piece(z, frame.scales) if self.equations.save_count else None,
            past=history and history.empty(len(z)),
        )
        p, stop = self._open(p)
        span = lax.stop_gradient(stop)
        if history:
            h = larger(_FIRST_WITH_HISTORY * span, history.shortest)
            self.stepping.brief_at_start = h
        else:
            h = controller.first_step(z, p.slope, span, self.settings.rtol, self.stepper.error_order)
            self.stepping.brief_at_start = _BRIEF_START * h
            if self._opens_slowly:
                h = smaller(h, self.settings.opening * span)
        finite = jnp.isfinite(abs(z).sum() + abs(p.slope).sum())
        alive = finite & ~jnp.asarray(self.stepping.is_negative(self.equations.start, p.highest))
        return Segment(progress=p._replace(h=smaller(h, self.stepping.longest(p)), alive=alive), stop=stop)

    def _advance(self, segment: Segment, until: Array) -> Segment:
        """Steps until t has reached or passed `until`."""
        budget = self.settings.steps.astype(int)

        def before(end: Array, p: Progress, limit: Array = budget) -> Array:
            return p.alive & (p.t < end) & (p.steps < limit)

        def cross(segment: Segment) -> Segment:
            end = smaller(segment.stop, until)

            def run(p: Progress) -> Progress:
                limit = jnp.minimum((p.steps | (RUN - 1)) + 1, budget)

                def going(p: Progress) -> Array:
                    if p.frame.scales is None:
                        return before(end, p, limit)
                    n = self.flow.n
                    outgrown = p.frame.scales.outgrown(p.z[:n], p.h * p.slope[:n])
                    return before(end, p, limit) & ~(outgrown & (p.steps > first.steps))

                first = inspection.inspected(self.stepping, p)
                return lax.while_loop(
                    going, lambda p: self.stepping.take(p, segment.stop, self.segmented), first
                )

            p = lax.while_loop(lambda p: before(end, p), run, segment.progress)
            if not self.segmented:
                return segment._replace(progress=p)
            ended = segment._replace(progress=p._replace(past=None))
            opened = lax.cond(p.t >= segment.stop, lambda x: self._open(x.progress), lambda x: x, ended)
            return opened._replace(progress=opened.progress._replace(past=p.past))

        if not self.segmented:
            return cross(segment)
        return lax.while_loop(lambda x: before(until, x.progress), cross, segment)

    def _state_at(self, segment: Segment, time: Array) -> Array:
        p = segment.progress
        assert p.piece is not None
        z = self.stepper.interpolate(p.piece.dense, (time - p.piece.t) / p.piece.h)
        return jnp.where(time == p.t, self.stepping.states(p), self.flow.states(time, z, p.piece.scales))

    def _status(self, p: Progress) -> Array:
        y = self.stepping.states(p)
        rate = p.slope[: self.flow.n]
        size = abs(self.equations.start)
        racing = (y * rate > 0) & (abs(y) > 2 * size) & (abs(rate) * p.t > _RACING * (abs(y) + size.max()))
        negative = self.stepping.is_negative(y, p.highest)
        unsolved = Status.NO_CONVERGENCE if self.stepping.history else Status.NON_FINITE
        causes = [
            (p.signs.deep & (p.signs.stiff >= inspection.STIFF_SIGNS), Status.DEEP_AND_STIFF),
            (p.signs.deep, Status.DEEP),
            (negative & (p.signs.stiff > 0), Status.STIFF),
            (negative, Status.NEGATIVE_STATE),
            ((p.t >= self.settings.t_end) & jnp.isfinite(abs(y).max()), Status.OK),
            ((racing | (abs(y) > _VAST)).any() & (p.steps > 0), Status.BLOW_UP),
            (p.signs.stiff >= inspection.STIFF_SIGNS, Status.STIFF),
            (p.signs.crawling >= inspection.CRAWLING_SIGNS, Status.CHATTERS),
            (p.alive, Status.MAX_STEPS),
            (~jnp.isfinite(self._rates_ahead(p)), Status.NON_FINITE),
            ((p.level > controller.NON_FINITE) | (p.steps == 0), unsolved),
        ]
        status = jnp.asarray(int(Status.STEP_TOO_SMALL))
        for test, cause in reversed(causes):
            status = jnp.where(test, int(cause), status)
        return status

    def _rates_ahead(self, p: Progress) -> Array:
        """An implicit step can fail for want of a solution, or because the rates themselves do."""
        return self.flow.rates(p.t + p.h, p.z, p.frame).sum() if self.stepping.history else 0.0

    def _readings(self, p: Progress) -> dict[str, Array]:
        states = dict(zip(self.observers, p.seen))
        for k, observer in enumerate(self.flow.integrated):
            if observer.integrates:
                states[observer.reduction] = p.z[self.flow.n + k]
        return readings(self.problem.reductions, self.observers, states, Point(p.t, self.stepping.states(p)))

    def solve(self) -> dict[str, Array]:
        segment = self._begin()
        out = {}
        if self.equations.save_count:
            segment, out["saved"] = self.equations.through_saves(self._advance, self._state_at, segment)
        else:
            segment = self._advance(segment, self.settings.t_end)
        p = segment.progress
        p = p._replace(signs=inspection.small_states(self.stepping, p))
        if self.flow.is_noisy:
            out["faint"] = p.signs.faint
        if self.problem.deep:
            out["underflowed"] = p.signs.underflowed
        if self.problem.nudged:
            out["highest"] = p.highest
        return {**out, **self._readings(p), "status": self._status(p), "steps": p.steps, "reached": p.t}
