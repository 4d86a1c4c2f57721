"""The kernels of continuation: derivatives of the field, and one sample's march along a branch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.dynamics.continuation.arclength import FLAT, REACH, SHORTEST, has_converged
from sweep_engine.dynamics.continuation.field import Field, margins, noise, parameter_weight, state_weights
from sweep_engine.dynamics.continuation.sweep.marches import CROSSED, ENDED, RUNNING, STALLED
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.numerics.eigenvalues import eigenvalues
from sweep_engine.numerics.linear import factor, jacobian, solve, structural

_LONGEST = 0.08
_MAX_TURN = 0.2
_MAX_STEPS = 4000


class SampleField(NamedTuple):
    rates: Callable[[Any], Any]
    order: Callable[[Any], Any]
    nonnegative: bool


def _refitted(rows: Any, pivots: Any, rates: Callable[[Any], Any], start: Any) -> Any:
    """The laws at other parameter values: their weights off the pivots, by least squares on L f = 0."""
    n = len(start)
    free = 1 - pivots.sum(axis=0)
    probes = np.exp(np.random.default_rng(0).uniform(-3, 0.5, (2 * n, n)))
    f = jnp.stack([rates(probe * jnp.where(start.any(), abs(start).max(), 1)) for probe in probes])
    sizes = abs(f).max(axis=0) + 1e-300
    basis = f * free / sizes
    factors = factor(basis.T @ basis + jnp.eye(n) * (1 - free))
    return jnp.stack([row - solve(factors, basis.T @ (f @ row)) / sizes for row in rows])


def build(name: str, field: Field, vectors: int) -> Callable[[Any], Any]:
    """The kernel of this name, over the inputs that `Field.program` counts."""
    model = field.model
    names = field.names
    laws = field.restoring
    n = field.size
    m = len(model.values)
    first = len(field.constants)
    held = len(laws.counters)
    last = first + vectors * (n + len(names))

    def kernel(x: Any) -> dict[str, Any]:
        rows, pivots = x[m : first - 1].reshape(2, laws.count, n)
        rate = x[first - 1]

        def values(u: Any) -> dict[str, Any]:
            return {**dict(zip(model.values, x[:m])), **dict(zip(names, u[n:]))}

        def rates(u: Any) -> Any:
            def f(y: Any) -> Any:
                return model.rhs(0.0, y, values(u), jnp)

            if not laws.count:
                return f(u[:n])
            start = jnp.stack(evaluate(model.starts, values(u), jnp))
            L = jnp.vstack([rows[:held], _refitted(rows[held:], pivots, f, start)]) if laws.moving else rows
            return f(u[:n]) - (L @ (f(u[:n]) + rate * (u[:n] - start))) @ pivots

        def order(u: Any) -> Any:
            return evaluate(model.orders[:1], values(u), jnp)[0] if model.orders else 1.0

        system = SampleField(rates, order, model.nonnegative)
        return _KERNELS[name](system, *x[first:last].reshape(vectors, -1), x[last:])

    return kernel


def _linearise(system: SampleField, u: Any, _: Any) -> dict[str, Any]:
    return {"f": system.rates(u), "df": jacobian(system.rates, u)}


def _curvature(system: SampleField, u: Any, a: Any, b: Any, c: Any, _: Any) -> dict[str, Any]:
    def along(function: Callable[[Any], Any], direction: Any) -> Callable[[Any], Any]:
        return lambda x: jax.jvp(function, (x,), (direction,))[1]

    second = along(along(system.rates, a), b)
    return dict(zip("BC", structural(lambda x: jax.jvp(second, (x,), (c,)))(u)))


def _length(vector: Any) -> Any:
    return jnp.sqrt(vector @ vector)


def _descending(values: Any) -> Any:
    ordered = list(values)
    for end in range(1, len(ordered)):
        for k in reversed(range(end)):
            ordered[k : k + 2] = jnp.maximum(*ordered[k : k + 2]), jnp.minimum(*ordered[k : k + 2])
    return jnp.stack(ordered)


class _Point(NamedTuple):
    u: Any
    tangent: Any
    tests: Any


def _correct(system: SampleField, guess: Any, normal: Any, w: Any, h: Any) -> tuple[Any, Any, Any]:
    """The point, its scaled tangent, and whether Newton's method converged."""
    last_row = jnp.zeros_like(guess).at[-1].set(1)

    def iterate(state: tuple[Any, ...]) -> tuple[Any, ...]:
        u, _, size, _, turn = state
        matrix = jacobian(system.rates, u) * w
        rows = 1 / (abs(matrix).max(axis=1) + 1e-300)
        factors = factor(jnp.vstack([matrix * rows[:, None], normal]))
        solved = (solve(factors, side) for side in (jnp.append(-system.rates(u) * rows, 0), last_row))
        update, tangent = (jnp.where((u == 0) & (abs(x) < 1e-9 * abs(x).max() + 1e-15), 0, x) for x in solved)
        return u + update * w, tangent, _length(update), size, turn + 1

    def unfinished(state: tuple[Any, ...]) -> Any:
        size, last, turn = state[2:]
        return ~has_converged(size, last, h) & (size < 2 * last) & (turn < 8)

    u, tangent, size, last, _ = lax.while_loop(unfinished, iterate, (guess, normal, 5.0, jnp.inf, 0))
    return u, tangent / _length(tangent), has_converged(size, last, h)


def _tests(system: SampleField, u: Any, tangent: Any, w: Any, scale: Any) -> Any:
    """As on the host: the tangent's slope, the margins in order, then the states that must stay positive."""
    matrix = jacobian(system.rates, u)[:, :-1] * w[:-1] * (1 / w[:-1, None])
    re, im = eigenvalues(matrix)
    inside = margins(re, im, system.order(u), jnp)
    slope = tangent[-1:] / w[-1]
    inside = jnp.where(abs(inside) <= noise(re, im, abs(matrix).max()), 0, inside)
    walls = [jnp.where(abs(u[:-1]) > 1e-13 * scale, u[:-1], 0)] if system.nonnegative else []
    return jnp.concatenate([jnp.where(abs(slope) > FLAT, slope, 0), _descending(inside), *walls])


class _March(NamedTuple):
    behind: _Point
    here: _Point
    signs: Any
    h: Any
    steps: Any
    outcome: Any


def _march(system: SampleField, u: Any, direction: Any, sizes: Any, numbers: Any) -> dict[str, Any]:
    """Follows a branch by the rules of `arclength.follow`, until a test changes sign or the branch ends.

    The first step has the given length, which may be 0, and may turn by any angle.
    """
    first_step, low, high = numbers
    scale = sizes[:-1]
    limit = sizes[-1]
    n = len(u) - 1

    def weights(u: Any) -> Any:
        on_parameter = parameter_weight(u[-1], low, high, jnp)
        return jnp.append(state_weights(u[:-1], scale, system.nonnegative, jnp), on_parameter)

    def step(state: _March) -> _March:
        a = state.here
        fresh = state.steps == 0
        w = weights(state.here.u)
        heading = a.tangent / w
        heading = heading / _length(heading)
        room = jnp.where(heading[-1] > 0, high - a.u[-1], a.u[-1] - low) / (abs(heading[-1]) * w[-1] + 1e-300)
        h = jnp.minimum(state.h, 1.0001 * room)
        u, onward, converged = _correct(system, a.u + h * heading * w, heading, w, h)
        new_w = weights(u)
        tangent = onward * w / _length(onward * w / new_w)
        b = _Point(u, tangent, _tests(system, u, tangent, new_w, scale))
        turn = _length(onward - heading)
        flipped = state.signs * b.tests < 0
        smooth = (turn < _MAX_TURN) & (_length((u - a.u) / w - h * heading) < _MAX_TURN * h + 1e-8)
        sound = converged & jnp.isfinite(b.tests.sum())
        accepted = sound & (fresh | smooth & (~flipped.any() | (h <= 2 * REACH)))
        falling = (a.tests * b.tests > 0) & (abs(b.tests) < abs(a.tests))
        distance = _length((u - a.u) / new_w) * jnp.where(falling, b.tests / (a.tests - b.tests), 1e30).min()
        longer = jnp.minimum(h * jnp.minimum(3, 0.5 * _MAX_TURN / (turn + 1e-12)), _LONGEST)
        longer = jnp.minimum(longer, jnp.where(distance > REACH, 0.9 * distance, distance + REACH / 2))
        left = jnp.where(tangent[-1] > 0, high - u[-1], u[-1] - low) < 1e-9 * new_w[-1]
        ended = left | (b.tests[n + 1 :] < 0).any() | (abs(u[:-1]) > limit).any()
        if_accepted = jnp.where(flipped.any(), CROSSED, jnp.where(ended, ENDED, RUNNING))
        if_refused = jnp.where(fresh, ENDED, jnp.where(h > SHORTEST, RUNNING, STALLED))
        signs = jnp.where(b.tests != 0, jnp.sign(b.tests), state.signs)
        taken = _March(a, b, signs, jnp.where(fresh, 2 * REACH, longer), state.steps + 1, if_accepted)
        refused = state._replace(h=h / 2, steps=state.steps + 1, outcome=if_refused)
        return jax.tree.map(lambda x, y: jnp.where(accepted, x, y), taken, refused)

    blank = jnp.zeros(1 + n + n * system.nonnegative)
    start = _Point(u, direction, blank)
    state = _March(start, start, blank, first_step, 0, RUNNING)
    state = lax.while_loop(lambda x: (x.outcome == RUNNING) & (x.steps < _MAX_STEPS), step, state)
    sides = {key: jnp.stack(pair) for key, pair in zip(_Point._fields, zip(state.behind, state.here))}
    return {**sides, "outcome": state.outcome}


_KERNELS: dict[str, Callable[..., dict[str, Any]]] = {
    "linearise": _linearise,
    "curvature": _curvature,
    "march": _march,
}
