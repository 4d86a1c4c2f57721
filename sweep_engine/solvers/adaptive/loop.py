"""The adaptive loop: segments, runs of steps, saved times and the status.

Time is cut into segments at every switch in time, every event and every time that an output names. Those
are the stops.
"""

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import larger, smaller
from sweep_engine.solvers.adaptive import controller, inspection
from sweep_engine.solvers.adaptive.flow import Flow, Frame, Noise
from sweep_engine.solvers.adaptive.inspection import RUN
from sweep_engine.solvers.adaptive.interruptions import Interruptions
from sweep_engine.solvers.adaptive.progress import Piece, Progress, Segment
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.adaptive.step import Stepping
from sweep_engine.solvers.adaptive.stepper import Stepper
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.events.triggers import Rhythm
from sweep_engine.solvers.observers.observer import Point, observer_of, observers_of, readings
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.solvers.saving import through_saves
from sweep_engine.solvers.timeline import SAME_TIME
from sweep_engine.status import Status

_CLEAR_OF_BRIEF = 1e-9  # of t: the least that a segment opens with
_RACING = 1e9  # a state that would grow by this many times its size in as long again has blown up
_VAST = 1e100  # and so has one of this size


class Integration:
    def __init__(self, equations: Equations, direction: Array = None) -> None:
        self.equations = equations
        self.problem = equations.problem
        self.settings = equations.settings
        self.observers = observers_of(equations, "OnSteps")
        # A condition has the say in the step size that a first time of it would have.
        unread = [Reduction("first_time", x) for x in self.problem.conditions]
        unread += [Reduction("integral", x) for x in self.problem.increments]
        integrated = [*self.observers.values(), *(observer_of(equations, x, "OnSteps") for x in unread)]
        heights = [x.searched for x in self.observers.values() if x.searched]
        self.flow = Flow(equations, [x for x in integrated if x.integrand], heights, direction)
        self.increments = slice(self.flow.plain_size - len(self.problem.increments), self.flow.plain_size)
        self.stepper: Stepper = self.problem.method.build(self.flow)
        self.stepping = Stepping(self.flow, self.stepper, list(self.observers.values()))
        times = (time for x in self.problem.reductions for time in (x.start, x.end) if time)
        self.marks = equations.constants(dict.fromkeys(times))
        self.interruptions = self.stepping.interruptions
        self.segmented = bool(self.marks or self.interruptions) or equations.timeline.switched
        self._opens_slowly = self.problem.hides_pulses or bool(equations.timeline.exponents)

    def _after_events(self, p: Progress, stop: Array, interruptions: Interruptions) -> Segment:
        """Those of this instant act, and the next at a given time is a stop."""
        assert p.agenda
        clocks = interruptions.events.clocks
        turns, due, behind = clocks.strike(p.agenda.turns, p.t)
        for time in clocks.times(turns):
            stop = jnp.where((time < stop) & ~behind, time, stop)
        before = Point(p.t, self.stepping.states(p))
        p = p._replace(
            agenda=p.agenda._replace(turns=turns, endless=p.agenda.endless | behind),
            frame=p.frame._replace(middle=lax.stop_gradient(0.5 * (p.t + stop))),
        )
        p, fired = interruptions.jumped(p, due)
        if p.frame.scales and p.frame.noise:
            p = inspection.with_noise(self.stepper, p)
        assert p.agenda
        after = Point(p.t, self.stepping.states(p))
        endless = p.agenda.endless | interruptions.outlasts_its_pile(p, before.y, after.y)
        p = p._replace(
            seen=[
                observer.on_event(x, fired, before, after)
                for observer, x in zip(self.observers.values(), p.seen)
            ],
            struck=p.rhythm and jnp.zeros((), bool),
            agenda=p.agenda._replace(endless=endless),
            alive=p.alive & ~endless,
        )
        return Segment(progress=p, stop=stop)

    def _open(self, p: Progress) -> Segment:
        """Begins a segment at p.t."""
        stop = self.settings.t_end
        for mark in self.marks:
            stop = jnp.where((mark > p.t) & (mark < stop), mark, stop)
        if self.equations.timeline.switched:
            stop = smaller(self.equations.next_switch(p.t), stop)
        if self.interruptions:
            p, stop = self._after_events(p, stop, self.interruptions)
        middle = lax.stop_gradient(0.5 * (p.t + stop))
        here = Point(p.t, self.stepping.states(p))
        seen = [
            observer.on_stop(x, here, stop, middle) for observer, x in zip(self.observers.values(), p.seen)
        ]
        p = p._replace(frame=p.frame._replace(middle=middle), seen=seen)
        if self.stepper.slope_is_rate:
            p = p._replace(slope=self.flow.rates(p.t, p.z, p.frame))
        if self._opens_slowly:
            short = lax.stop_gradient(self.settings.opening * (stop - p.t))
            p = p._replace(h=smaller(p.h, larger(short, _CLEAR_OF_BRIEF * p.t + self.stepper.finest(p.t))))
        return Segment(progress=p, stop=stop)

    def _blank_piece(self, z: Array, scales: Scales | None) -> Piece:
        zero = jnp.zeros(())
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), self.stepper.blank_dense(z))
        return Piece(t=zero, h=zero, dense=blank, scales=scales)

    def _begin(self) -> Segment:
        z = self.flow.start()
        zero = jnp.zeros(())
        count = jnp.zeros((), int)
        silence = jnp.zeros(self.flow.plain_size)
        frame = Frame(
            middle=zero,
            scales=Scales.none(self.flow.n) if self.problem.scaled else None,
            held=jnp.zeros(len(self.equations.timeline.jump_gaps), bool) if self.problem.sliding else None,
            noise=Noise(rate=silence, felt=silence) if self.flow.is_noisy else None,
        )
        p = Progress(
            t=zero,
            z=z,
            slope=jnp.zeros_like(z),
            h=zero,
            level=count,
            highest=abs(self.equations.start),
            steps=count,
            alive=True,
            frame=frame,
            signs=inspection.no_signs(),
            seen=[observer.empty() for observer in self.observers.values()],
            piece=self._blank_piece(z, frame.scales) if self.equations.save_count else None,
            state=self.stepper.init(),
            agenda=self.interruptions.events.at_start() if self.interruptions else None,
            rhythm=Rhythm.none(len(self.problem.conditions)) if self.problem.conditions else None,
            struck=None,
        )
        p, stop = self._open(p)
        z = p.z
        span = lax.stop_gradient(stop)
        h, self.stepping.brief_at_start = self.stepper.first_step(p, span)
        if self._opens_slowly and self.stepper.slope_is_rate:
            h = smaller(h, self.settings.opening * span)
        finite = jnp.isfinite(abs(z).sum() + abs(p.slope).sum())
        alive = p.alive & finite & ~jnp.asarray(self.stepping.is_negative(self.equations.start, p.highest))
        return Segment(progress=p._replace(h=smaller(h, self.stepping.longest(p)), alive=alive), stop=stop)

    def _advance(self, segment: Segment, until: Array) -> Segment:
        """Steps until t has reached or passed `until`."""
        budget = self.settings.steps.astype(int)

        def before(end: Array, p: Progress, limit: Array = budget) -> Array:
            return p.alive & (p.t < end) & (p.steps < limit)

        def cross(segment: Segment) -> Segment:
            end = smaller(segment.stop, until)
            if self.interruptions:  # a saved time is that of an event, even if it is rounded otherwise
                end = jnp.where(segment.stop <= until * (1 + SAME_TIME), segment.stop, until)
            stop = end if self.problem.increments else segment.stop

            def before_end(p: Progress, limit: Array = budget) -> Array:
                return before(end, p, limit) if p.struck is None else before(end, p, limit) & ~p.struck

            def run(p: Progress) -> Progress:
                limit = jnp.minimum((p.steps | (RUN - 1)) + 1, budget)

                def going(p: Progress) -> Array:
                    if p.frame.scales is None:
                        return before_end(p, limit)
                    n = self.flow.n
                    outgrown = p.frame.scales.outgrown(p.z[:n], p.h * p.slope[:n])
                    return before_end(p, limit) & ~(outgrown & (p.steps > first.steps))

                first = inspection.inspected(self.stepper, p)
                return lax.while_loop(
                    going,
                    lambda p: self.stepping.take(p, stop, self.segmented or bool(self.problem.increments)),
                    first,
                )

            p = lax.while_loop(before_end, run, segment.progress)
            if not self.segmented:
                return segment._replace(progress=p)
            ended = segment._replace(progress=p._replace(state=None))
            at_a_stop = p.t >= segment.stop if p.struck is None else (p.t >= segment.stop) | p.struck
            opened = lax.cond(at_a_stop, lambda x: self._open(x.progress), lambda x: x, ended)
            return opened._replace(progress=opened.progress._replace(state=p.state))

        if self.problem.increments:
            segment = segment._replace(
                progress=segment.progress._replace(z=segment.progress.z.at[self.increments].set(0.0))
            )
        if not self.segmented:
            return cross(segment)
        return lax.while_loop(lambda x: before(until, x.progress), cross, segment)

    def _state_at(self, segment: Segment, time: Array) -> Array:
        p = segment.progress
        assert p.piece is not None
        z = self.stepper.interpolate(p.piece.dense, (time - p.piece.t) / p.piece.h)
        is_here = abs(time - p.t) <= SAME_TIME * time if self.interruptions else time == p.t
        y = jnp.where(is_here, self.stepping.states(p), self.flow.states(time, z, p.piece.scales))
        return jnp.append(y, p.z[self.increments])

    def _status(self, p: Progress) -> Array:
        y = self.stepping.states(p)
        rate = p.slope[: self.flow.n]
        size = abs(self.equations.start)
        racing = (y * rate > 0) & (abs(y) > 2 * size) & (abs(rate) * p.t > _RACING * (abs(y) + size.max()))
        negative = self.stepping.is_negative(y, p.highest)
        unsolved = Status.NO_CONVERGENCE if self.stepper.iterates else Status.NON_FINITE
        causes = [
            (p.agenda.endless if p.agenda else False, Status.ENDLESS_EVENTS),
            (p.signs.underflowing & (p.signs.stiff >= inspection.STIFF_SIGNS), Status.UNDERFLOWING_AND_STIFF),
            (p.signs.underflowing, Status.UNDERFLOWING),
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
        return self.flow.rates(p.t + p.h, p.z, p.frame).sum() if self.stepper.iterates else 0.0

    def _readings(self, p: Progress, sums: dict[Reduction, Array]) -> dict[str, Array]:
        states = dict(zip(self.observers, p.seen)) | sums
        for k, observer in enumerate(self.flow.integrated):
            if observer.integrates and observer in self.observers.values():
                states[observer.reduction] = p.z[self.flow.n + k]
        return readings(self.problem.reductions, self.observers, states, Point(p.t, self.stepping.states(p)))

    def solve(self) -> dict[str, Array]:
        segment = self._begin()
        out: dict[str, Array] = {}
        sums: dict[Reduction, Array] = {}
        if self.equations.save_count:
            segment, out, sums = through_saves(self.equations, self._advance, self._state_at, segment)
        else:
            segment = self._advance(segment, self.settings.t_end)
        p = segment.progress
        p = p._replace(signs=inspection.small_states(self.stepper, p))
        if self.flow.is_noisy:
            out["lost_in_rounding"] = p.signs.lost_in_rounding
        if self.problem.scaled:
            out["underflowed"] = p.signs.underflowed
        if self.problem.perturbed:
            out["highest"] = p.highest
        return {**out, **self._readings(p, sums), "status": self._status(p), "steps": p.steps, "reached": p.t}
