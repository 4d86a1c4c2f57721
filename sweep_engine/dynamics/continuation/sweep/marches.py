"""The folds, branch points and Hopf points of many samples at once.

A kernel marches along every branch of every sample until a test function changes sign. The host then
places and names that point, and sends on only the first march to have reached it; at a branch point two
more start. A sample whose march stalls, or whose point cannot be verified, is left to the host's loop. No
sample ever sees another's results.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sweep_engine.backends.ordering import like_rows_together
from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.rules import Kind, Outcome
from sweep_engine.dynamics.continuation.shape import Kernel, Shape
from sweep_engine.dynamics.continuation.spectrum import measured_spectra
from sweep_engine.dynamics.continuation.sweep.points import Met, sign_changes
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array

MAX_STATES = 12  # beyond this the kernel takes too long to compile

_MAX_ROUNDS = 64


class Marched(NamedTuple):
    """For each sample: the lowest value of each kind (NaN if none), and how its marches fared."""

    lowest: dict[Kind, np.ndarray]
    unsettled: np.ndarray  # whether they left something that only the host's loop can settle
    skipped: np.ndarray  # whether a seed has a singular or infinite Jacobian, so that no branch starts there


class _Marches(NamedTuple):
    sample: np.ndarray
    u: np.ndarray
    direction: np.ndarray
    first_step: np.ndarray


def crossing_direction(field: Field, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    """At branch points, the null vector of df/du that is normal to the known branch. Points are columns."""
    w = field.weights(u)
    matrix = np.nan_to_num(field.linearise(u)[1] * w / field.equation_sizes(u)[:, None], posinf=0, neginf=0)
    known = tangent / w / np.linalg.norm(tangent / w, axis=0)
    other = np.linalg.svd(np.concatenate([matrix, known[None]]).transpose(2, 0, 1)).Vh[:, -1].T
    return rules.signed(other, TOLERANCE.null_component) * w


def _both_ways(sample: np.ndarray, u: np.ndarray, direction: np.ndarray, first_step: float) -> _Marches:
    return _Marches(
        sample=np.tile(sample, 2),
        u=np.tile(u, 2),
        direction=np.hstack([direction, -direction]),
        first_step=np.full(2 * len(sample), first_step),
    )


def _march_kernel(shape: Shape) -> Kernel:
    from sweep_engine.dynamics.continuation.field_kernels import over_inputs
    from sweep_engine.dynamics.continuation.sweep.march_kernel import march

    return over_inputs(march, shape, 3)


def _run(field: Field, marches: _Marches) -> dict[str, np.ndarray]:
    def run(order: np.ndarray) -> dict[str, np.ndarray]:
        sample, u, direction, first_step = (part[..., order] for part in marches)
        own = field.take(sample)
        columns: list[Array] = [*u, *direction, *own.scale, own.limit, first_step]
        program = own.program("march", _march_kernel, vectors=3, numbers=3)
        return own.batch.backend.run(program, [*own.constants, *columns, *own.ranges[0]])

    return like_rows_together(marches.sample, run)


def _are_singular(field: Field, sample: np.ndarray, u: np.ndarray) -> np.ndarray:
    found = measured_spectra(field.take(sample), u)
    return np.logical_not((abs(found.values) > found.noise).all(axis=1))


def _failures(field: Field, marches: _Marches, out: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Which marches need the host's loop, and which had a seed at which no branch can start."""
    outcome = out["outcome"]
    before, after = out["tests"]
    # A test that changed its sign, but had none where the last step began, has no bracket.
    blurred = (outcome == Outcome.CROSSED) & ~(before * after < 0).any(axis=0)
    skipped = (outcome == Outcome.NOT_STARTED) & (marches.first_step == 0)
    if skipped.any():
        skipped[skipped] = _are_singular(field, marches.sample[skipped], marches.u[:, skipped])
    stopped = (outcome != Outcome.CROSSED) & (outcome != Outcome.ENDED)
    return blurred | stopped & ~skipped, skipped


def _next_marches(
    field: Field, ahead: _Marches, sample: np.ndarray, u: np.ndarray, tangent: np.ndarray
) -> _Marches:
    """Those that go on, and two along the other branch of each branch point."""
    across = crossing_direction(field.take(sample), u, tangent)
    switched = _both_ways(sample, u, across, TOLERANCE.first_step)
    return _Marches(*(np.concatenate(pair, -1) for pair in zip(ahead, switched)))


def locate(field: Field, sample: np.ndarray, seeds: np.ndarray) -> Marched:
    """`field` is a batch, and each column of `seeds` is a point u on a branch of the sample beside it."""
    n = field.size
    count = field.scale.shape[1]
    low, high = field.ranges[0]
    lowest = np.full((len(Kind), count), np.nan)
    unsettled = np.zeros(count, bool)
    skipped = np.zeros(count, bool)
    marches = _both_ways(sample, seeds, np.eye(n + 1)[:, [-1] * len(sample)], 0.0)
    met = Met(field)
    for _ in range(_MAX_ROUNDS):
        if not len(marches.sample):
            break
        out = _run(field, marches)
        for marks, failed in zip((unsettled, skipped), _failures(field, marches, out)):
            marks[marches.sample[failed]] = True
        zeros, outside = sign_changes(marches.sample, out, n)
        zeros, (u, tangent, kind, verified, smooth) = met.add(zeros)
        inside = rules.is_inside(u[-1], low, high, field.parameter_weights(u[n:])[0])
        kept = inside & verified
        np.fmin.at(lowest, (kind[kept], zeros.sample[kept]), u[-1, kept])
        meets = inside & smooth & (kind == Kind.BRANCH_POINT)
        # Where several real modes cross at once, more branches may leave than the one that a march takes.
        unsettled[zeros.sample[inside & ~kept | meets & (zeros.crossed > 1)]] = True
        meets &= ~unsettled[zeros.sample]
        onward = np.isin(np.arange(len(outside)), zeros.march[inside]) & ~outside & ~unsettled[marches.sample]
        ahead = _Marches(
            sample=marches.sample[onward],
            u=out["u"][1][:, onward],
            direction=out["tangent"][1][:, onward],
            first_step=np.zeros(onward.sum()),
        )
        marches = _next_marches(field, ahead, zeros.sample[meets], u[:, meets], tangent[:, meets])
    unsettled[marches.sample] = True
    return Marched(lowest=dict(zip(Kind, lowest)), unsettled=unsettled, skipped=skipped)
