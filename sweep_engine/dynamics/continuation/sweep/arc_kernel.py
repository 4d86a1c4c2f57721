"""A kernel that follows one arc: a sample's branch, until a test function changes sign or the branch ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.field_kernels import SampleField
from sweep_engine.dynamics.continuation.rules import SWEEP_STEPS, ArcStatus, Modes, Tests
from sweep_engine.dynamics.continuation.sweep.modes_kernel import modes_at
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.linear import factor, jacobian, solve

_OVERSHOOT = 1.0001  # of the way to the end of the range, so that a branch that bends still gets there


class _Point(NamedTuple):
    u: Array  # (states + 1,)
    tangent: Array  # (states + 1,), in the units of u
    tests: Array  # the vector of `Tests`
    speeds: Array  # (states,), of the margins

    def modes(self) -> Modes:
        return Modes(margins=Tests.of(self.tests, len(self.speeds)).margins, speeds=self.speeds)


class _Newton(NamedTuple):
    u: Array
    tangent: Array  # in weights
    size: Array  # of the last update
    last: Array  # of the one before it
    iteration: Array


class _Arc(NamedTuple):
    behind: _Point
    here: _Point
    signs: Array  # that each test last had
    h: Array  # the length of the next step
    steps: Array
    status: Array


def _length(vector: Array) -> Array:
    return jnp.sqrt(vector @ vector)


def _correct(
    field: SampleField, guess: Array, normal: Array, w: Array, h: Array
) -> tuple[Array, Array, Array]:
    """The point, its unit tangent in the weights w, and whether Newton's method converged."""
    last_row = jnp.zeros_like(guess).at[-1].set(1)

    def iterate(now: _Newton) -> _Newton:
        matrix = jacobian(field.rates, now.u) * w[None, :]
        rows = 1 / (abs(matrix).max(axis=1) + TOLERANCE.tiny)
        factors = factor(jnp.vstack([matrix * rows[:, None], normal]))
        residual = jnp.append(-field.rates(now.u) * rows, 0)
        update = rules.keeping_zeros(solve(factors, residual), now.u, jnp)
        tangent = rules.keeping_zeros(solve(factors, last_row), now.u, jnp)
        return _Newton(
            u=now.u + update * w,
            tangent=tangent,
            size=_length(update),
            last=now.size,
            iteration=now.iteration + 1,
        )

    def unfinished(now: _Newton) -> Array:
        hopeful = (now.size < 2 * now.last) & (now.iteration < rules.NEWTON_ITERATIONS)
        return ~rules.has_converged(now.size, now.last, h) & hopeful

    first = _Newton(u=guess, tangent=normal, size=rules.LONGEST_UPDATE, last=jnp.inf, iteration=0)
    end = lax.while_loop(unfinished, iterate, first)
    return end.u, end.tangent / _length(end.tangent), rules.has_converged(end.size, end.last, h)


def _point(field: SampleField, u: Array, tangent: Array, w: Array, scale: Array) -> _Point:
    modes = modes_at(field, u, tangent, w)
    tests = Tests(
        slope=rules.signed(tangent[-1] / w[-1], TOLERANCE.flat, jnp),
        margins=modes.margins,
        boundaries=rules.signed(u[:-1], TOLERANCE.on_boundary * scale, jnp)
        if field.nonnegative
        else jnp.zeros(0),
    )
    return _Point(u=u, tangent=tangent, tests=tests.vector(jnp), speeds=modes.speeds)


def _passage(a: _Point, b: _Point, flips: Tests, length: Array, h: Array) -> tuple[Array, Array]:
    """Whether the modes allow the step, and whether one touches the edge in it, which the host must judge."""
    ends = (a.modes(), b.modes(), length)
    clear = rules.is_clear(*ends, flips.margins.sum())
    finest = rules.is_finest(h)
    exempt = rules.meets_a_branch(flips)
    return exempt | finest | clear & rules.is_explained(*ends, jnp), finest & ~clear & ~exempt


def _first_that_holds(cases: list[tuple[Array, ArcStatus]], otherwise: ArcStatus) -> Array:
    status: Array = otherwise.value
    for holds, case in reversed(cases):
        status = jnp.where(holds, case.value, status)
    return status


def follow_arc(
    field: SampleField, u: Array, direction: Array, sizes: Array, first_step: Array, low: Array, high: Array
) -> dict[str, Array]:
    """The ArcStatus, and the fields of `_Point` at both ends of the last step, each as (2, ...).

    `sizes` holds the usual size of each state, and then the size at which a branch is unbounded. The first
    step has the given length, which may be 0, and may turn by any angle.
    """
    scale = sizes[:-1]
    limit = sizes[-1]
    n = len(u) - 1

    def weights(u: Array) -> Array:
        on_parameter = rules.parameter_weight(u[-1], low, high, jnp)
        return jnp.append(rules.state_weights(u[:-1], scale, field.nonnegative, jnp), on_parameter)

    def step(state: _Arc) -> _Arc:
        a = state.here
        fresh = state.steps == 0
        w = weights(a.u)
        heading = a.tangent / w
        heading = heading / _length(heading)
        speed = abs(heading[-1]) * w[-1] + TOLERANCE.tiny
        h = jnp.minimum(state.h, _OVERSHOOT * (rules.room(a.u[-1], heading[-1], low, high, jnp) / speed))

        u, onward, converged = _correct(field, a.u + h * heading * w, heading, w, h)
        new_w = weights(u)
        tangent = onward * w / _length(onward * w / new_w)
        b = _point(field, u, tangent, new_w, scale)

        flips = state.signs * b.tests < 0
        turn = _length(onward - heading)
        flipped = flips.any()
        smooth = rules.is_smooth(turn, _length((u - a.u) / w - h * heading), h, SWEEP_STEPS)
        sound = converged & jnp.isfinite(b.tests.sum())
        clear, touches = _passage(a, b, Tests.of(flips, n), _length((u - a.u) / w), h)
        accepted = sound & (fresh | smooth & clear & (~flipped | rules.may_cross(h, SWEEP_STEPS)))

        distance = rules.nearest_zero(a.tests, b.tests, _length((u - a.u) / new_w), jnp)
        distance = jnp.minimum(distance, rules.nearest_edge(b.modes(), jnp))
        longer = rules.next_step(h, turn, distance, SWEEP_STEPS.longest, SWEEP_STEPS, jnp)
        left = rules.room(u[-1], tangent[-1], low, high, jnp) < TOLERANCE.at_end * new_w[-1]
        ended = left | (Tests.of(b.tests, n).boundaries < 0).any() | (abs(u[:-1]) > limit).any()
        arrived = rules.has_arrived(a.u, a.tangent, low, high, field.nonnegative, jnp)
        if_taken = [
            (touches & ~arrived, ArcStatus.STALLED),
            (flipped, ArcStatus.CROSSED),
            (ended, ArcStatus.ENDED),
        ]
        taken = _Arc(
            behind=a,
            here=b,
            signs=rules.latest_signs(state.signs, b.tests, jnp),
            h=jnp.where(fresh, 2 * SWEEP_STEPS.reach, longer),
            steps=state.steps + 1,
            status=_first_that_holds(if_taken, ArcStatus.RUNNING),
        )
        if_refused = [
            (fresh, ArcStatus.NOT_STARTED),
            (h > TOLERANCE.shortest_step, ArcStatus.RUNNING),
            (arrived, ArcStatus.ENDED),
        ]
        refused = state._replace(
            h=h / 2, steps=state.steps + 1, status=_first_that_holds(if_refused, ArcStatus.STALLED)
        )
        return jax.tree.map(lambda x, y: jnp.where(accepted, x, y), taken, refused)

    def running(state: _Arc) -> Array:
        return (state.status == ArcStatus.RUNNING.value) & (state.steps < SWEEP_STEPS.most)

    blank = jnp.zeros(1 + n + (n if field.nonnegative else 0))
    start = _Point(u=u, tangent=direction, tests=blank, speeds=jnp.zeros(n))
    first = _Arc(behind=start, here=start, signs=blank, h=first_step, steps=0, status=ArcStatus.RUNNING.value)
    end = lax.while_loop(running, step, first)
    sides = {key: jnp.stack(pair) for key, pair in zip(_Point._fields, zip(end.behind, end.here))}
    return {**sides, "status": end.status}
