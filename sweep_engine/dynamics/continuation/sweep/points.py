"""Locates, classifies and verifies the special points at which arcs end, and drops repeated ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.curve import hermite
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.rules import ArcStatus, Tests
from sweep_engine.dynamics.continuation.spectrum import measured_spectra, spectra
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.bracket import narrow


class Zeros(NamedTuple):
    """Sign changes. The first axis of u, tangent and ends holds the two sides of the step."""

    sample: np.ndarray
    arc: np.ndarray
    test: np.ndarray
    u: np.ndarray
    tangent: np.ndarray
    ends: np.ndarray  # of the test that changed sign
    margins: np.ndarray  # (2, states, zeros)
    turned: np.ndarray  # whether the branch turned back in the step
    crossed: np.ndarray  # how many margins changed sign in it

    def take(self, chosen: np.ndarray) -> Zeros:
        return Zeros(*(field[..., chosen] for field in self))

    def share(self) -> np.ndarray:
        return self.ends[0] / (self.ends[0] - self.ends[1])

    def curve(self, field: Field, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        w = field.weights(self.u[0])
        length = np.linalg.norm((self.u[1] - self.u[0]) / w, axis=0)
        slopes = self.tangent * (length / np.linalg.norm(self.tangent / w, axis=1))[:, None]
        return hermite(self.u[0], self.u[1], slopes[0], slopes[1], s)


class Points(NamedTuple):
    """The special points at some zeros, along the last axis."""

    u: np.ndarray
    tangent: np.ndarray
    kind: np.ndarray
    verified: np.ndarray
    smooth: np.ndarray  # whether the Jacobian is finite, so that a crossing branch has a direction


def sign_changes(sample: np.ndarray, out: dict[str, np.ndarray], n: int) -> tuple[Zeros, np.ndarray]:
    """The sign changes, and which arcs left the feasible region; for those only the boundary counts."""
    before, after = out["tests"]
    flipped = (before * after < 0) & (out["status"] == ArcStatus.CROSSED)
    parts = Tests.of(flipped, n)
    crossed = parts.margins.sum(axis=0)
    turned = parts.slope
    outside = (Tests.of(after, n).boundaries < 0).any(axis=0)
    counted = Tests(
        slope=turned & ~outside, margins=parts.margins & ~outside, boundaries=parts.boundaries & (crossed > 0)
    )
    arc, test = np.nonzero(counted.vector().T)
    zeros = Zeros(
        sample=sample[arc],
        arc=arc,
        test=test,
        u=out["u"][..., arc],
        tangent=out["tangent"][..., arc],
        ends=out["tests"][:, test, arc],
        margins=np.array([Tests.of(side, n).margins[:, arc] for side in (before, after)]),
        turned=turned[arc],
        crossed=crossed[arc],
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


def _margins_at(field: Field, zeros: Zeros, s: np.ndarray) -> np.ndarray:
    """Each zero's own margin at the share s of its step, as a share of its change in the step."""
    margins = spectra(field, zeros.curve(field, s)[0]).margins
    return margins[np.arange(len(s)), rules.mode_of(zeros.test)] / (zeros.ends[1] - zeros.ends[0])


def _shares(field: Field, zeros: Zeros) -> np.ndarray:
    """Where in its step each margin is 0: by a secant step, or by a search where modes overtake in it."""
    s = zeros.share()
    misses = np.nan_to_num(_margins_at(field, zeros, s))
    bent = np.flatnonzero(abs(misses) > TOLERANCE.straight)

    def miss(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return rules.signed(_margins_at(field.take(bent[rows]), zeros.take(bent[rows]), x), TOLERANCE.located)

    rows, found, _ = narrow(miss, np.zeros(len(bent)), np.ones(len(bent)), -s[bent], 1 - s[bent])
    s = np.clip(s - misses, 0, 1)
    s[bent[rows]] = found
    return s


def _classify(field: Field, zeros: Zeros) -> Points:
    """Places and names each zero.

    It is verified if a mode is on the edge there, and clear of rounding noise at both ends of the step.
    At a boundary, where the equations may be singular, the state itself shows the point.
    """
    n = field.size
    rows = np.arange(len(zeros.test))
    mode = rules.mode_of(zeros.test)
    by_margin = (mode >= 0) & (mode < n)
    at_boundary = mode >= n
    s = zeros.share()
    s[by_margin] = _shares(field.take(rows[by_margin]), zeros.take(by_margin))
    u, tangent = zeros.curve(field, s)
    u[:n][at_boundary & (zeros.u[1, :n] < 0)] = 0
    found = measured_spectra(field, u)
    spans = abs(zeros.margins).sum(axis=0).T + TOLERANCE.tiny
    with np.errstate(over="ignore"):
        misses = np.maximum(abs(found.margins) - found.noise, 0) / spans
    critical = np.where(by_margin, mode, misses.argmin(axis=1))
    above_noise = abs(zeros.margins[:, critical, rows]).min(axis=0) > found.noise[rows, critical]
    verified = at_boundary | above_noise & (misses[rows, critical] < TOLERANCE.jump)
    blur = TOLERANCE.complex_over_margin * abs(zeros.ends).max(axis=0)
    oscillates = by_margin & (abs(found.values[rows, critical].imag) > blur)
    kind = rules.classify(zeros.turned & (mode < n), zeros.crossed, oscillates)
    return Points(
        u=u, tangent=tangent, kind=kind, verified=verified, smooth=np.isfinite(found.margins).all(axis=1)
    )


class KnownPoints:
    """The special points that some arc has reached."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.sample = np.zeros(0, int)
        self.u = np.zeros((field.size + 1, 0))

    def lacks(self, sample: np.ndarray, u: np.ndarray) -> np.ndarray:
        n = self.field.size
        every = np.append(self.sample, sample)
        at = np.hstack([self.u, u])
        on_states = np.maximum(abs(at[:n]), self.field.scale[:, every])
        return _are_new(
            every, at, len(self.sample), np.vstack([on_states, self.field.parameter_weights(at[n:])])
        )

    def add(self, zeros: Zeros) -> tuple[Zeros, Points]:
        """Returns the new ones. Most repeats show before they are located exactly, which is costly."""
        rough = zeros.curve(self.field.take(zeros.sample), zeros.share())[0]
        zeros = zeros.take(self.lacks(zeros.sample, rough))
        points = _classify(self.field.take(zeros.sample), zeros)
        new = self.lacks(zeros.sample, points.u)
        self.sample = np.append(self.sample, zeros.sample[new])
        self.u = np.hstack([self.u, points.u[:, new]])
        return zeros.take(new), Points(*(part[..., new] for part in points))
