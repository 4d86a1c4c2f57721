"""The folds, branch points and Hopf points of many samples at once.

An arc is the part of a branch from a seed or a special point to the next sign change of a test function. A
kernel follows one arc of every branch of every sample. The host then locates and classifies each point that
was reached, and only the first arc to reach it is continued; at a branch point two more arcs start. A sample
whose arc stalls, or whose point cannot be verified, is left to the host's loop. No sample ever sees another's
results.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sweep_engine.backends.ordering import like_rows_together
from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.rules import ArcStatus, Bifurcation
from sweep_engine.dynamics.continuation.shape import Kernel, Shape
from sweep_engine.dynamics.continuation.spectrum import measured_spectra
from sweep_engine.dynamics.continuation.sweep.points import KnownPoints, sign_changes
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array

MAX_STATES = 12  # beyond this the kernel takes too long to compile

_MAX_ROUNDS = 64


class Located(NamedTuple):
    """For each sample: the lowest value of each kind (NaN if none), and what its arcs left open."""

    lowest: dict[Bifurcation, np.ndarray]
    onset: np.ndarray  # the lowest Hopf point at which its branch changes stability
    unsettled: np.ndarray  # whether something is left that only the host's loop can settle
    skipped: np.ndarray  # whether a seed has a singular or infinite Jacobian, so that no branch starts there


class _Arcs(NamedTuple):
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


def _both_ways(sample: np.ndarray, u: np.ndarray, direction: np.ndarray, first_step: float) -> _Arcs:
    return _Arcs(
        sample=np.tile(sample, 2),
        u=np.tile(u, 2),
        direction=np.hstack([direction, -direction]),
        first_step=np.full(2 * len(sample), first_step),
    )


def _arc_kernel(shape: Shape) -> Kernel:
    from sweep_engine.dynamics.continuation.field_kernels import over_inputs
    from sweep_engine.dynamics.continuation.sweep.arc_kernel import follow_arc

    return over_inputs(follow_arc, shape, 3)


def _run(field: Field, arcs: _Arcs) -> dict[str, np.ndarray]:
    def run(order: np.ndarray) -> dict[str, np.ndarray]:
        sample, u, direction, first_step = (part[..., order] for part in arcs)
        own = field.take(sample)
        columns: list[Array] = [*u, *direction, *own.scale, own.limit, first_step]
        program = own.program("arc", _arc_kernel, vectors=3, numbers=3)
        return own.batch.backend.run(program, [*own.constants, *columns, *own.ranges[0]])

    return like_rows_together(arcs.sample, run)


def _are_singular(field: Field, sample: np.ndarray, u: np.ndarray) -> np.ndarray:
    found = measured_spectra(field.take(sample), u)
    return np.logical_not((abs(found.values) > found.noise).all(axis=1))


def _failures(field: Field, arcs: _Arcs, out: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Which arcs need the host's loop, and which had a seed at which no branch can start."""
    status = out["status"]
    before, after = out["tests"]
    # A test that changed its sign, but had none where the last step began, has no bracket.
    blurred = (status == ArcStatus.CROSSED) & ~(before * after < 0).any(axis=0)
    skipped = (status == ArcStatus.NOT_STARTED) & (arcs.first_step == 0)
    if skipped.any():
        skipped[skipped] = _are_singular(field, arcs.sample[skipped], arcs.u[:, skipped])
    stopped = (status != ArcStatus.CROSSED) & (status != ArcStatus.ENDED)
    return blurred | stopped & ~skipped, skipped


def _next_arcs(field: Field, ahead: _Arcs, sample: np.ndarray, u: np.ndarray, tangent: np.ndarray) -> _Arcs:
    """The arcs `ahead`, and two along the other branch of each branch point."""
    across = crossing_direction(field.take(sample), u, tangent)
    switched = _both_ways(sample, u, across, TOLERANCE.first_step)
    return _Arcs(*(np.concatenate(pair, -1) for pair in zip(ahead, switched)))


def locate(field: Field, sample: np.ndarray, seeds: np.ndarray) -> Located:
    """`field` is a batch, and each column of `seeds` is a point u on a branch of the sample beside it."""
    n = field.size
    count = field.scale.shape[1]
    low, high = field.ranges[0]
    lowest = np.full((len(Bifurcation), count), np.nan)
    onset = np.full(count, np.nan)
    unsettled = np.zeros(count, bool)
    skipped = np.zeros(count, bool)
    arcs = _both_ways(sample, seeds, np.eye(n + 1)[:, [-1] * len(sample)], 0.0)
    known = KnownPoints(field)
    for _ in range(_MAX_ROUNDS):
        if not len(arcs.sample):
            break
        out = _run(field, arcs)
        for marks, failed in zip((unsettled, skipped), _failures(field, arcs, out)):
            marks[arcs.sample[failed]] = True
        zeros, outside = sign_changes(arcs.sample, out, n)
        zeros, (u, tangent, kind, verified, smooth) = known.add(zeros)
        inside = rules.is_inside(u[-1], low, high, field.parameter_weights(u[n:])[0])
        kept = inside & verified
        np.fmin.at(lowest, (kind[kept], zeros.sample[kept]), u[-1, kept])
        changes = kept & (kind == Bifurcation.HOPF) & (zeros.margins[:, 0] <= 0).any(axis=0)
        np.fmin.at(onset, zeros.sample[changes], u[-1, changes])
        meets = inside & smooth & (kind == Bifurcation.BRANCH_POINT)
        # Where several real modes cross at once, more branches may leave than the one that a sweep takes.
        unsettled[zeros.sample[inside & ~kept | meets & (zeros.crossed > 1)]] = True
        meets &= ~unsettled[zeros.sample]
        onward = np.isin(np.arange(len(outside)), zeros.arc[inside]) & ~outside & ~unsettled[arcs.sample]
        ahead = _Arcs(
            sample=arcs.sample[onward],
            u=out["u"][1][:, onward],
            direction=out["tangent"][1][:, onward],
            first_step=np.zeros(onward.sum()),
        )
        arcs = _next_arcs(field, ahead, zeros.sample[meets], u[:, meets], tangent[:, meets])
    unsettled[arcs.sample] = True
    return Located(lowest=dict(zip(Bifurcation, lowest)), onset=onset, unsettled=unsettled, skipped=skipped)
