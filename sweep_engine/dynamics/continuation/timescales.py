"""Eigenvalues that are each accurate on their own timescale, however far apart the rates lie.

An eigensolver errs by a share of the largest entry, which a fast rate makes larger than a slow mode. The
eigenvalues of (A - shift)^-1 are 1/(lambda - shift), and there the largest belong to the modes that are
about as slow as the shift. So the shift descends from one blurred timescale to the next, and each mode is
taken from the pass that bounds its error best.

This is written once over `xp`. Modes are the last axis, and the host puts many matrices before it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import rules
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array

_BALANCINGS = 3  # each takes at least the square root of the ratio between a row and its column
_MANTISSA = 52  # bits of a float, below its exponent
_BIAS = 1023  # of that exponent
_PAST_MODE = 2.0  # a shift lies this many times as far from 0 as its mode, and so never on it


class Eigenvalues(NamedTuple):
    """By rising modulus."""

    re: Array
    im: Array
    error: Array  # a bound on what the eigensolver adds


def on_plane(jacobian: Array, laws: Array, pivots: Array, rate: Array, xp: Any = np) -> Array:
    """The Jacobian with each law's pivot eliminated, and left alone on the diagonal as -rate.

    It has the eigenvalues of the restored field, but no sum of the restoring rate and a slow one.
    `laws` and `pivots` are (..., laws, states).
    """
    if not laws.shape[-2]:
        return jacobian
    held = pivots.sum(axis=-2)
    reduced = jacobian - jacobian @ xp.swapaxes(pivots, -1, -2) @ laws
    alone = -(rate[..., None] * held)[..., None] * xp.eye(held.shape[-1])
    return xp.where(held[..., :, None] + held[..., None, :] > 0, alone, reduced)


def balanced(matrix: Array, xp: Any = np) -> Array:
    """A similar matrix whose rows are about as large as their columns, whatever the states' units.

    The factor is the power of 2 nearest the fourth root of their ratio. It is read from the exponents' bits,
    which takes no root or division, and it rounds no entry.
    """
    for _ in range(_BALANCINGS):
        sizes = abs(matrix)
        rows = sizes.sum(axis=-1)
        columns = sizes.sum(axis=-2)
        coupled = (rows > 0) & (columns > 0)
        log_ratio = xp.where(coupled, rows.view(np.int64) - columns.view(np.int64), 0)  # in units of 2^-52
        power = (log_ratio + (2 << _MANTISSA)) >> (_MANTISSA + 2)
        unit, inverse = (((_BIAS + k) << _MANTISSA).view(np.float64) for k in (power, -power))
        matrix = matrix * unit[..., None, :] * inverse[..., :, None]
    return matrix


def _by_modulus(found: Eigenvalues, xp: Any) -> Eigenvalues:
    sizes = found.re**2 + found.im**2
    if xp is np:
        order = sizes.argsort(axis=-1, kind="stable")
        return Eigenvalues(*(np.take_along_axis(x, order, -1) for x in found))
    index = xp.arange(len(sizes))
    earlier = xp.where(
        index[None, :] < index[:, None], sizes[None] <= sizes[:, None], sizes[None] < sizes[:, None]
    )
    rank = xp.where(earlier, 1.0, 0.0).sum(axis=1)
    chosen = rank[None, :] == xp.arange(len(sizes), dtype=float)[:, None]
    return Eigenvalues(*(xp.where(chosen, x[None, :], 0.0).sum(axis=1) for x in found))


def of_pass(re: Array, im: Array, largest: Array, shift: Array, xp: Any = np) -> Eigenvalues:
    """From the eigenvalues and the largest entry of A if the shift is 0, and else of (A - shift)^-1."""
    shift = shift[..., None]
    error = TOLERANCE.noise_of_largest * largest[..., None]
    stretch = 1 / xp.maximum(re**2 + im**2, error**2 + TOLERANCE.tiny)
    # An eigenvalue of the inverse that is lost in rounding belongs to a mode that is merely very fast.
    inverse_re = xp.where(abs(re) + abs(im) < error, error, re)
    inverted = shift > 0
    found = Eigenvalues(
        re=xp.where(inverted, shift + inverse_re * stretch, re),
        im=xp.where(inverted, -im * stretch, im),
        error=xp.where(inverted, error * stretch, error),
    )
    return _by_modulus(found, xp)


def best_of(old: Eigenvalues, new: Eigenvalues, xp: Any = np) -> Eigenvalues:
    """Mode by mode. A pass that blurs a mode still ranks it rightly against those that it resolves."""
    better = new.error < old.error
    return Eigenvalues(*(xp.where(better, x, y) for x, y in zip(new, old)))


def next_shift(found: Eigenvalues, order: Array, last: Array, largest: Array, xp: Any = np) -> Array:
    """For the fastest blurred mode well below the `last` shift, at first A's `largest` entry. 0 if none."""
    sizes = abs(found.re) + abs(found.im) + found.error
    margins = rules.margins(found.re, found.im, order, xp)
    blurred = found.error > TOLERANCE.resolved_margin * abs(margins)
    slower = sizes < TOLERANCE.next_timescale * last[..., None]
    shift = _PAST_MODE * xp.where(blurred & slower, sizes, 0.0).max(axis=-1)
    return xp.where(last > TOLERANCE.slowest_timescale * largest, shift, 0.0)


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """Rows are scaled first, so that a fast rate does not choose the pivots. Zeros where one is singular."""
    rows = 1 / (abs(matrices).max(axis=-1) + TOLERANCE.tiny)
    scaled = matrices * rows[..., None]
    singular = np.linalg.slogdet(scaled).sign == 0
    scaled[singular] = np.eye(scaled.shape[-1])
    return np.linalg.inv(scaled) * rows[:, None, :] * ~singular[:, None, None]


def resolved_eigenvalues(matrices: np.ndarray, order: np.ndarray) -> Eigenvalues:
    """On the host, for finite (count, n, n) matrices and their (count, 1) orders."""
    matrices = balanced(matrices)
    largest = abs(matrices).max(axis=(1, 2))
    values = np.linalg.eigvals(matrices)
    found = of_pass(values.real, values.imag, largest, np.zeros(len(matrices)))
    shift = next_shift(found, order, largest, largest)
    while len(rows := np.flatnonzero(shift)):
        inverses = balanced(_inverses(matrices[rows] - shift[rows, None, None] * np.eye(matrices.shape[1])))
        values = np.linalg.eigvals(inverses)
        with np.errstate(over="ignore"):
            new = of_pass(values.real, values.imag, abs(inverses).max(axis=(1, 2)), shift[rows])
        new.error[~inverses.any(axis=(1, 2))] = np.inf
        for part, best in zip(found, best_of(Eigenvalues(*(x[rows] for x in found)), new)):
            part[rows] = best
        shift = next_shift(found, order, shift, largest)
    return found
