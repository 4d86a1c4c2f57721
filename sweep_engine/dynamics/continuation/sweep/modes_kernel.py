"""One sample's modes, as part of a kernel: what `spectrum.py` computes on the host."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.dynamics.continuation import rules, timescales
from sweep_engine.dynamics.continuation.field_kernels import SampleField
from sweep_engine.dynamics.continuation.timescales import Eigenvalues
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import rarely
from sweep_engine.numerics.eigenvalues import eigenvalues
from sweep_engine.numerics.linear import factor, jacobian, solve


class _Descent(NamedTuple):
    found: Eigenvalues
    shift: Array
    passes: Array


class _Probes(NamedTuple):
    """What has been learnt at the point, a lookahead further on, and then at its perturbed copies."""

    here: Array
    ahead: Array
    noise: Array
    done: Array
    needed: Array


def _inverse(matrix: Array) -> Array:
    rows = 1 / (abs(matrix).max(axis=1) + TOLERANCE.tiny)
    factors = factor(matrix * rows[:, None])
    return lax.map(lambda column: solve(factors, column), jnp.diag(rows)).T


def _descend(matrix: Array, order: Array) -> _Descent:
    """One loop makes the plain pass and the shifted ones, so that the eigensolver is compiled once."""
    n = len(matrix)
    largest = abs(matrix).max()

    def one_pass(now: _Descent) -> _Descent:
        first = now.passes == 0
        solved = rarely(~first, lambda x: _inverse(x - now.shift * jnp.eye(n)), matrix)
        solved = timescales.balanced(solved, jnp)
        new = timescales.of_pass(*eigenvalues(solved), abs(solved).max(), now.shift, jnp)
        found = timescales.best_of(now.found, new, jnp)
        last = jnp.where(first, abs(solved).max(), now.shift)
        shift = timescales.next_shift(found, order, last, largest, jnp)
        return _Descent(found=found, shift=shift, passes=now.passes + 1)

    unknown = Eigenvalues(re=jnp.full(n, jnp.nan), im=jnp.zeros(n), error=jnp.full(n, jnp.inf))
    start = _Descent(found=unknown, shift=jnp.zeros(()), passes=0)
    return lax.while_loop(lambda now: (now.passes == 0) | (now.shift > 0), one_pass, start)


def _descending(margins: Array, noise: Array) -> tuple[Array, Array]:
    modes = [jnp.stack(pair) for pair in zip(margins, noise)]
    for end in range(1, len(modes)):
        for k in reversed(range(end)):
            upper, lower = modes[k : k + 2]
            swap = lower[0] > upper[0]
            modes[k : k + 2] = jnp.where(swap, lower, upper), jnp.where(swap, upper, lower)
    ordered = jnp.stack(modes)
    return ordered[:, 0], ordered[:, 1]


def _row(table: np.ndarray, index: Array) -> Array:
    return sum(jnp.where(index == k, row, 0.0) for k, row in enumerate(table))


def modes_at(field: SampleField, u: Array, tangent: Array, w: Array) -> rules.Modes:
    """The point is perturbed only where a margin is so small that it took a shifted pass."""
    n = len(u) - 1
    on_point, on_entries = rules.perturbations(n)
    on_point = np.concatenate([np.zeros((2, n)), on_point])
    on_entries = np.concatenate([np.ones((2, n, n)), on_entries])
    sizes = rules.rounding_sizes(u[:-1], w[:-1], field.nonnegative, jnp)

    def probe(now: _Probes) -> _Probes:
        at = u + jnp.where(now.done == 1, TOLERANCE.lookahead, 0.0) * tangent
        at = at + jnp.append(_row(on_point, now.done) * sizes, 0)
        matrix = jacobian(field.rates, at)[:, :-1] * _row(on_entries, now.done)
        matrix = timescales.on_plane(matrix, field.laws(at), field.pivots, field.rate, jnp)
        end = _descend(matrix * w[None, :-1] * (1 / w[:-1, None]), field.order(at))
        re, im, error = end.found
        inside, noise = _descending(rules.margins(re, im, field.order(at), jnp), rules.noise(re, im, error))
        first = now.done == 0
        perturbed = jnp.where(now.done > 1, abs(inside - now.here), 0.0)
        return _Probes(
            here=jnp.where(first, inside, now.here),
            ahead=jnp.where(now.done == 1, inside, now.ahead),
            noise=jnp.where(first, noise, now.noise + perturbed),
            done=now.done + 1,
            needed=jnp.where(first & (end.passes > 1), len(on_point), now.needed),
        )

    start = _Probes(here=jnp.zeros(n), ahead=jnp.zeros(n), noise=jnp.zeros(n), done=0, needed=2)
    end = lax.while_loop(lambda now: now.done < now.needed, probe, start)
    return rules.modes(end.here, end.ahead, end.noise, jnp)
