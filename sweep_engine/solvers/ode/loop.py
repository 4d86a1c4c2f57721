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

from sweep_engine.expressions import expression as ex
from sweep_engine.solvers import peaks
from sweep_engine.solvers.equations import System, choose, larger, rarely, smaller, vector
from sweep_engine.solvers.ode import controller, crossings
from sweep_engine.solvers.ode.method import Attempt, Method
from sweep_engine.solvers.ode.stiffness import fastest_rate
from sweep_engine.solvers.ode.troughs import Depths, Troughs
from sweep_engine.solvers.peaks import Peak
from sweep_engine.solvers.problem import EXTREMES, SUMS, Reduction
from sweep_engine.status import Status

_FINEST = 16 * np.finfo(float).eps  # the shortest step, as a share of t
_RUN = 16  # steps between inspections; a power of two
_STIFF_SIGNS = 3


class Piece(NamedTuple):
    """The last accepted step, kept only when trajectories are saved."""

    t: Any
    h: Any
    dense: Any


class Progress(NamedTuple):
    t: Any
    z: Any
    slope: Any
    h: Any
    level: Any  # of the last attempt's error
    highest: Any  # each state's peak so far, the scale for "clearly negative"
    steps: Any
    stiff_signs: Any
    depths: Depths
    alive: Any
    peaks: list[Peak]
    piece: Piece | None


class Segment(NamedTuple):
    progress: Progress
    stop: Any
    middle: Any
    recorded: Any  # the value of each `at` output whose time has come


def _follows_the_states(reduction: Reduction) -> bool:
    """Whether steps that resolve the states also resolve this expression."""
    plain = ("name", "number", "add", "neg", "mul", "inv")
    return all(node.op in plain and node.value != "t" for node in ex.walk([reduction.expression]))


class Integration:
    def __init__(self, system: System, method: Method, direction: Any = None) -> None:
        self.system = system
        self.method = method
        self.settings = system.settings
        self.direction = direction
        reductions = system.problem.reductions
        self.n = len(system.start)
        self.tracked = peaks.tracked(system.problem)
        self.sums = [x for x in reductions if x.kind in SUMS]
        self.sums += [x for x in self.tracked if not _follows_the_states(x)]
        self.moments = [x for x in reductions if x.kind == "at"]
        self.marks = system.constants(dict.fromkeys(t for x in reductions for t in (x.start, x.end) if t))
        self.segmented = bool(self.marks) or system.timeline.switched
        self.rates = jax.jit(self._rates)
        self.atol = self._absolute_tolerances()
        self.troughs = Troughs(system.model, self.atol)

    def _absolute_tolerances(self) -> Any:
        """One for each entry of z, so that a model in tiny units, or a tiny seed, is not all noise."""
        s = self.settings
        size = abs(lax.stop_gradient(self.system.start))

        def within(scale: Any) -> Any:
            return jnp.where(scale > 0, smaller(larger(s.start_share * scale, 1e-250), s.atol), s.atol)

        common = 1e-3 * size.max()
        sums = jnp.full(len(self.sums), within(common * smaller(s.t_end, 1.0)))
        atol = jnp.concatenate([within(jnp.where(size > 0, smaller(size, common), common)), sums])
        return atol if self.direction is None else jnp.tile(atol, 2)

    def _inside(self, reduction: Reduction, middle: Any) -> Any:
        start, end = self.system.window(reduction)
        return (middle > start) & (middle < end) if reduction.start or reduction.end else True

    def _rates(self, t: Any, z: Any, middle: Any) -> Any:
        def plain(system: System, y: Any) -> Any:
            integrands = system.observe([x.expression for x in self.sums], t, y, middle)
            counted = vector(
                jnp.where(self._inside(x, middle), g, 0.0) for x, g in zip(self.sums, integrands)
            )
            return jnp.concatenate([system.rates(t, y, middle), counted])

        y = z[: self.n]
        if self.direction is None:
            return plain(self.system, y)
        # Derivatives can change fast while the states rest, so a copy of them takes part in error control.
        _, variation = jax.jvp(
            lambda inputs, y: plain(System(self.system.problem, self.settings, inputs), y),
            (lax.stop_gradient(self.system.inputs), y),
            (self.direction, z[len(z) // 2 :][: self.n]),
        )
        return jnp.concatenate([plain(self.system, y), variation])

    def _height(self, reduction: Reduction, middle: Any) -> Callable[[Any, Any], Any]:
        sign = EXTREMES[reduction.kind]
        return lambda t, z: sign * self.system.observe([reduction.expression], t, z[: self.n], middle)[0]

    def _follow_peak(self, k: int, p: Progress, step: Attempt, h: Any, good: Any, middle: Any) -> Peak:
        height = self._height(self.tracked[k], middle)
        wanted = good & self._inside(self.tracked[k], middle)
        start = jax.jvp(height, (p.t, p.z), (h, h * p.slope))
        end = jax.jvp(height, (p.t + h, step.y), (h, h * step.slope))

        def search(best: Peak) -> Peak:
            dense = step.dense()
            curve = jax.jit(lambda theta: height(p.t + theta * h, self.method.interpolate(dense, theta)))
            theta = peaks.summit(curve)
            return best.offer(True, curve(theta), p.t + theta * h)

        inside = wanted & peaks.may_peak_inside(p.peaks[k].value, *start, *end)
        return rarely(inside, search, p.peaks[k]).offer(wanted, end[0], p.t + h)

    def _depths(self, p: Progress, depths: Depths) -> Depths:
        return self.troughs.look(depths, *lax.stop_gradient((p.z, p.slope, p.highest)))

    def _inspect(self, p: Progress, middle: Any) -> Progress:
        """Looks for stiffness and troughs. It stands outside the loop of steps, which it would slow."""
        s = self.settings
        t, z, slope, h = lax.stop_gradient(p[:4])

        def look(seen: tuple[Any, Depths]) -> tuple[Any, Depths]:
            rate = fastest_rate(lambda u: self.rates(t, u, middle), z, slope, self._atol(p) + s.rtol * abs(z))
            bound = (h * rate > 0.6 * (self.method.stability or 0)) & (s.t_end - t > s.stiff_steps * h)
            return jnp.where(bound, seen[0] + 1, jnp.maximum(seen[0] - 1, 0)), self._depths(p, seen[1])

        signs, depths = rarely(p.steps & (_RUN - 1) == 0, look, (p.stiff_signs, p.depths))
        return p._replace(stiff_signs=signs, depths=depths, alive=p.alive & (signs < _STIFF_SIGNS))

    def _share_to_keep(self, p: Progress, step: Attempt, h: Any, wanted: Any, middle: Any) -> Any:
        """Below 1 where an accurate step must still be taken again, at this share of its length."""
        share: Any = 1.0

        def gaps(t: Any, z: Any) -> Any:
            return self.system.as_written(self.system.timeline.gaps, t, z[: self.n], middle)

        def inside(theta: Any) -> Any:
            return lax.stop_gradient(gaps(p.t + theta * h, self.method.interpolate(step.dense(), theta)))

        if self.system.timeline.gaps:
            start = lax.stop_gradient(jax.jvp(gaps, (p.t, p.z), (h, h * p.slope)))
            end = lax.stop_gradient(jax.jvp(gaps, (p.t + h, step.y), (h, h * step.slope)))
            long = wanted & (h > 1e-7 * p.t)
            share = crossings.share_before_hidden_turn(start, end, inside, long, 100 * self.atol.max())
        if self.system.problem.careful and self.system.model.nonnegative:
            crossed = (step.y[: self.n] < -self._atol(p)[: self.n]).any()
            share = jnp.where(wanted & crossed, 0.5, share)
        return share

    def _atol(self, p: Progress) -> Any:
        return self.troughs.careful_atol(p.z, p.highest) if self.system.problem.careful else self.atol

    def _is_negative(self, z: Any, highest: Any) -> Any:
        return self.system.is_negative(z[: self.n], highest, smaller(10 * self.settings.rtol, 0.01))

    def _step(self, p: Progress, stop: Any, middle: Any) -> Progress:
        s = self.settings
        last = p.t + 1.0001 * p.h >= stop
        h = jnp.where(last, stop - p.t, p.h)
        step = self.method.attempt(lambda t, z: self.rates(t, z, middle), p.t, p.z, p.slope, h)
        # No step can cross a jump from a state of zero within atol, so the shortest may exceed it.
        finest = lax.stop_gradient(_FINEST * p.t + 1e-290)
        atol = jnp.where(p.h <= finest, 1e8 * s.atol, self._atol(p))
        level = controller.error_level(step.error, p.z, step.y, s.rtol, atol)
        if step.rough_error is not None:
            level = controller.sharpened(
                level, controller.error_level(step.rough_error, p.z, step.y, s.rtol, atol)
            )
        share = self._share_to_keep(p, step, h, level < 0, middle)
        good = (level < 0) & (share == 1)
        t, z, slope = choose(good, (jnp.where(last, stop, p.t + h), step.y, step.slope), (p.t, p.z, p.slope))
        following = controller.next_step(h, level, p.level, self.method.error_order)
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
            depths=p.depths if self.method.stability else self._depths(p, p.depths),
            alive=~stuck,
            peaks=[self._follow_peak(k, p, step, h, good, middle) for k in range(len(self.tracked))],
            piece=p.piece and choose(good, Piece(p.t, h, step.dense()), p.piece),
        )

    def _open(self, p: Progress, recorded: Any) -> Segment:
        """Begins a segment at p.t."""
        system = self.system
        stop = self.settings.t_end
        for mark in self.marks:
            stop = jnp.where((mark > p.t) & (mark < stop), mark, stop)
        if system.timeline.switched:
            stop = smaller(system.next_switch(p.t), stop)
        middle = lax.stop_gradient(0.5 * (p.t + stop))
        now = system.observe([x.expression for x in self.moments], p.t, p.z[: self.n])
        recorded = jnp.where(vector(system.window(x)[1] for x in self.moments) == p.t, now, recorded)
        found = [
            peak.offer(self._inside(x, middle) & (p.t < stop), self._height(x, middle)(p.t, p.z), p.t)
            for x, peak in zip(self.tracked, p.peaks)
        ]
        return Segment(p._replace(slope=self.rates(p.t, p.z, middle), peaks=found), stop, middle, recorded)

    def _begin(self) -> Segment:
        system = self.system
        s = self.settings
        z = jnp.concatenate([system.start, jnp.zeros(len(self.sums))])
        if self.direction is not None:
            _, moved = jax.jvp(
                lambda x: System(system.problem, s, x).start, (system.inputs,), (self.direction,)
            )
            z = jnp.concatenate([z, lax.stop_gradient(moved), jnp.zeros(len(self.sums))])
        zero = jnp.zeros(())
        count = jnp.zeros((), int)
        piece = None
        if system.save_count:
            dense = jax.eval_shape(lambda: self.method.attempt(lambda t, z: z, zero, z, z, zero).dense())
            piece = Piece(zero, zero, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), dense))
        found = [Peak.none() for _ in self.tracked]
        depths = self.troughs.empty()
        p = Progress(zero, z, z, zero, count, abs(system.start), count, count, depths, True, found, piece)
        segment = self._open(p, jnp.full(len(self.moments), jnp.nan, float))
        p = segment.progress
        h = controller.first_step(z, p.slope, s.t_end, s.rtol, self.atol, self.method.error_order)
        alive = jnp.isfinite(abs(z).sum() + abs(p.slope).sum()) & ~jnp.asarray(
            self._is_negative(z, p.highest)
        )
        return segment._replace(progress=p._replace(h=smaller(h, s.max_step), alive=alive))

    def _advance(self, segment: Segment, until: Any) -> Segment:
        """Steps until t has reached or passed `until`."""
        budget = self.settings.steps.astype(int)

        def before(end: Any, p: Progress, limit: Any = budget) -> Any:
            return p.alive & (p.t < end) & (p.steps < limit)

        def cross(segment: Segment) -> Segment:
            end = smaller(segment.stop, until)

            def step(p: Progress) -> Progress:
                return self._step(p, segment.stop, segment.middle)

            def run(p: Progress) -> Progress:
                limit = jnp.minimum((p.steps | (_RUN - 1)) + 1, budget)
                return self._inspect(lax.while_loop(lambda p: before(end, p, limit), step, p), segment.middle)

            p = lax.while_loop(
                lambda p: before(end, p), run if self.method.stability else step, segment.progress
            )
            segment = segment._replace(progress=p)
            if not self.segmented:
                return segment
            return lax.cond(
                p.t >= segment.stop, lambda x: self._open(x.progress, x.recorded), lambda x: x, segment
            )

        if not self.segmented:
            return cross(segment)
        return lax.while_loop(lambda x: before(until, x.progress), cross, segment)

    def _state_at(self, segment: Segment, time: Any) -> Any:
        p = segment.progress
        assert p.piece is not None
        z = self.method.interpolate(p.piece.dense, (time - p.piece.t) / p.piece.h)
        return jnp.where(time == p.t, p.z, z)[: self.n]

    def _status(self, p: Progress) -> Any:
        y = p.z[: self.n]
        rate = p.slope[: self.n]
        size = abs(self.system.start)
        racing = (y * rate > 0) & (abs(y) > 2 * size) & (abs(rate) * p.t > 1e9 * (abs(y) + size.max()))
        negative = self._is_negative(p.z, p.highest)
        causes = [
            (negative & (p.stiff_signs > 0), Status.STIFF),
            (negative, Status.NEGATIVE_STATE),
            ((p.t >= self.settings.t_end) & jnp.isfinite(abs(y).max()), Status.OK),
            ((racing | (abs(y) > 1e100)).any() & (p.steps > 0), Status.BLOW_UP),
            (p.stiff_signs >= _STIFF_SIGNS, Status.STIFF),
            (p.alive, Status.MAX_STEPS),
            ((p.level > controller.NON_FINITE) | (p.steps == 0), Status.NON_FINITE),
        ]
        status: Any = int(Status.STEP_TOO_SMALL)
        for test, cause in reversed(causes):
            status = jnp.where(test, int(cause), status)
        return status

    def _read(self, x: Reduction, segment: Segment) -> Any:
        p = segment.progress
        if x.kind in EXTREMES:
            return p.peaks[self.tracked.index(peaks.tracked_as(x))].read(x.kind)
        if x.kind in SUMS:
            start, end = self.system.window(x)
            return p.z[self.n + self.sums.index(x)] / (end - start if x.kind == "mean" else 1)
        if x.kind == "at":
            return segment.recorded[self.moments.index(x)]
        return self.system.observe([x.expression], p.t, p.z[: self.n])[0]

    def solve(self) -> dict[str, Any]:
        segment = self._begin()
        out = {}
        if self.system.save_count:
            segment, out["saved"] = self.system.through_saves(self._advance, self._state_at, segment)
        else:
            segment = self._advance(segment, self.settings.t_end)
        p = segment.progress
        values = vector(self._read(x, segment) for x in self.system.problem.reductions)
        status = self._status(p)
        out["trough"] = self.troughs.suspect(self._depths(p, p.depths), status != Status.OK.value)
        return {**out, "values": values, "status": status, "steps": p.steps, "reached": p.t}
