"""The folds, branch points and Hopf points of many samples at once.

A kernel marches along every branch of every sample until a test function changes sign. The host then
places and names that point, and sends on only the first march to have reached it; at a branch point two
more start. A sample whose march stalls, or whose point cannot be verified, is left to the host's loop. No
sample ever sees another's results.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.arclength import hermite
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.rules import Kind, Outcome, Tests
from sweep_engine.dynamics.continuation.shape import Kernel, Shape
from sweep_engine.dynamics.continuation.spectrum import measured_spectra, spectra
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


class _Zeros(NamedTuple):
    """Sign changes. The first axis of u, tangent and ends holds the two sides of the step."""

    sample: np.ndarray
    march: np.ndarray
    test: np.ndarray
    u: np.ndarray
    tangent: np.ndarray
    ends: np.ndarray  # of the test that changed sign
    margins: np.ndarray  # (2, states, zeros)
    turned: np.ndarray  # whether the branch turned back in the step
    crossed: np.ndarray  # how many margins changed sign in it

    def take(self, chosen: np.ndarray) -> _Zeros:
        return _Zeros(*(field[..., chosen] for field in self))

    def share(self) -> np.ndarray:
        return self.ends[0] / (self.ends[0] - self.ends[1])

    def curve(self, field: Field, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        w = field.weights(self.u[0])
        length = np.linalg.norm((self.u[1] - self.u[0]) / w, axis=0)
        slopes = self.tangent * (length / np.linalg.norm(self.tangent / w, axis=1))[:, None]
        return hermite(self.u[0], self.u[1], slopes[0], slopes[1], s)


def _zeros(marches: _Marches, out: dict[str, np.ndarray], n: int) -> tuple[_Zeros, np.ndarray]:
    """The sign changes, and which marches left the feasible region; for those only the wall counts."""
    before, after = out["tests"]
    flipped = (before * after < 0) & (out["outcome"] == Outcome.CROSSED)
    parts = Tests.of(flipped, n)
    crossed = parts.margins.sum(axis=0)
    turned = parts.slope
    outside = (Tests.of(after, n).walls < 0).any(axis=0)
    counted = Tests(
        slope=turned & ~outside, margins=parts.margins & ~outside, walls=parts.walls & (crossed > 0)
    )
    march, test = np.nonzero(counted.vector().T)
    zeros = _Zeros(
        sample=marches.sample[march],
        march=march,
        test=test,
        u=out["u"][..., march],
        tangent=out["tangent"][..., march],
        ends=out["tests"][:, test, march],
        margins=np.array([Tests.of(side, n).margins[:, march] for side in (before, after)]),
        turned=turned[march],
        crossed=crossed[march],
    )
    return zeros, outside


def _are_new(sample: np.ndarray, u: np.ndarray, known: int, sizes: np.ndarray) -> np.ndarray:
    """Which points, after the `known` first, repeat no earlier point of their sample."""
    order = np.argsort(sample, kind="stable")
    sample = sample[order]
    u = u[:, order]
    sizes = sizes[:, order]
    new = np.ones(len(order), bool)
    later = np.flatnonzero(order >= known)
    gap = 0
    while len(later):
        gap += 1
        later = later[(later >= gap) & (sample[later - gap] == sample[later])]
        same = (abs(u[:, later] - u[:, later - gap]) < TOLERANCE.same_point * sizes[:, later]).all(axis=0)
        new[order[later[same]]] = False
        later = later[~same]
    return new[known:]


def _classify(field: Field, zeros: _Zeros) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point after secant steps on its eigenvalue, its tangent, and its Kind, or -1 if it is unverified.

    A point is verified if a mode is on the edge there, and clear of rounding noise at both ends of the step.
    """
    n = field.size
    rows = np.arange(len(zeros.test))
    mode = rules.mode_of(zeros.test)
    by_margin = (mode >= 0) & (mode < n)
    spans = abs(zeros.margins).sum(axis=0).T + TOLERANCE.tiny
    s = zeros.share()
    for solver in (spectra, measured_spectra):
        found = solver(field, zeros.curve(field, s)[0])
        with np.errstate(over="ignore"):
            misses = np.maximum(abs(found.margins) - found.noise, 0) / spans
        critical = np.where(by_margin, mode, misses.argmin(axis=1))
        change = np.nan_to_num(found.margins[rows, critical]) / (zeros.ends[1] - zeros.ends[0])
        s = np.clip(s - np.where(by_margin, change, 0), 0, 1)
    above_noise = abs(zeros.margins[:, critical, rows]).min(axis=0) > found.noise[rows, critical]
    verified = (misses[rows, critical] < TOLERANCE.jump) & (above_noise | (mode >= n))
    blur = TOLERANCE.complex_over_margin * abs(zeros.ends).max(axis=0)
    oscillates = by_margin & (abs(found.values[rows, critical].imag) > blur)
    kind = rules.kind(zeros.turned & (mode < n), zeros.crossed, oscillates)
    return *zeros.curve(field, s), np.where(verified, kind, -1)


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
    field = field.take(marches.sample)
    columns: list[Array] = [*marches.u, *marches.direction, *field.scale, field.limit, marches.first_step]
    program = field.program("march", _march_kernel, vectors=3, numbers=3)
    return field.batch.backend.run(program, [*field.constants, *columns, *field.ranges[0]])


def _are_singular(field: Field, sample: np.ndarray, u: np.ndarray) -> np.ndarray:
    found = measured_spectra(field.take(sample), u)
    return ~(abs(found.values) > found.noise).all(axis=1)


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
    owners = sample[:0]
    places = seeds[:, :0]
    for _ in range(_MAX_ROUNDS):
        if not len(marches.sample):
            break
        out = _run(field, marches)
        for marks, failed in zip((unsettled, skipped), _failures(field, marches, out)):
            marks[marches.sample[failed]] = True
        zeros, outside = _zeros(marches, out, n)
        rough = zeros.curve(field.take(zeros.sample), zeros.share())[0]
        every = np.append(owners, zeros.sample)
        at = np.hstack([places, rough])
        sizes = np.vstack([np.maximum(abs(at[:n]), field.scale[:, every]), field.parameter_weights(at[n:])])
        new = _are_new(every, at, len(owners), sizes)
        zeros = zeros.take(new)
        owners = np.append(owners, zeros.sample)
        places = np.hstack([places, rough[:, new]])
        u, tangent, kind = _classify(field.take(zeros.sample), zeros)
        inside = rules.is_inside(u[-1], low, high, field.parameter_weights(u[n:])[0])
        kept = inside & (kind >= 0)
        np.fmin.at(lowest, (kind[kept], zeros.sample[kept]), u[-1, kept])
        meets = inside & (kind == Kind.BRANCH_POINT)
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
