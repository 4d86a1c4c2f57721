"""Eigenvalues of one sample's small real matrix, in real operations that both backends take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array

_TINY = 1e-300  # keeps a divisor off 0, and changes no other number
_LEAST_SQUARE = 1e-200  # a vector of a smaller squared length needs no reflection or rotation
_DEFLATED = 1e-32  # the square of a subdiagonal entry that is rounding error, where the largest is 1


@dataclass(frozen=True)
class _Complex:
    re: Array
    im: Array

    def __add__(self, other: _Complex) -> _Complex:
        return _Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: _Complex) -> _Complex:
        return _Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: _Complex) -> _Complex:
        return _Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def __getitem__(self, index: Any) -> _Complex:
        return _Complex(self.re[index], self.im[index])

    def times(self, real: Array) -> _Complex:
        return _Complex(self.re * real, self.im * real)

    def conjugate(self) -> _Complex:
        return _Complex(self.re, -self.im)

    def square_size(self) -> Array:
        return self.re**2 + self.im**2

    def root(self) -> _Complex:
        large = jnp.sqrt((jnp.sqrt(self.square_size()) + abs(self.re)) / 2)
        small = self.im / (2 * large + _TINY)
        return _Complex(jnp.where(self.re >= 0, large, small), jnp.where(self.re >= 0, small, large))


def _stack(parts: list[_Complex], axis: int = 0) -> _Complex:
    return _Complex(jnp.stack([x.re for x in parts], axis), jnp.stack([x.im for x in parts], axis))


def _two_by_two(a: _Complex, b: _Complex, c: _Complex, d: _Complex) -> tuple[_Complex, _Complex]:
    """The eigenvalues of [[a, b], [c, d]]; the second is the nearer to d."""
    half = (a - d).times(0.5)
    root = (half * half + b * c).root()
    far = half + root.times(jnp.where((half * root.conjugate()).re >= 0, 1.0, -1.0))
    change = (b * c * far.conjugate()).times(1 / (far.square_size() + _TINY))
    return a + change, d - change


def _hessenberg(matrix: Array) -> Array:
    index = jnp.arange(len(matrix))
    for k in range(len(matrix) - 2):
        x = jnp.where(index > k, matrix[:, k], 0.0)
        v = x + jnp.where(index == k + 1, jnp.where(x[k + 1] < 0, -1, 1) * jnp.sqrt(x @ x), 0.0)
        twice = v * jnp.where(v @ v > _LEAST_SQUARE, 2 / (v @ v), 0.0)
        matrix = matrix - jnp.outer(twice, v @ matrix)
        matrix = matrix - jnp.outer(matrix @ v, twice)
    return jnp.triu(matrix, -1)


def _entry(h: _Complex, offset: int, place: Array) -> _Complex:
    """The entry at a place, known only at run time, along one diagonal."""
    rows, columns = np.nonzero(np.eye(len(h.re), k=offset))
    here = jnp.arange(len(rows)) == place
    return _Complex(*(jnp.where(here, part[rows, columns], 0.0).sum() for part in (h.re, h.im)))


def _qr_step(h: _Complex, active: Array, shift: _Complex) -> _Complex:
    """H - shift = QR, then RQ + shift, on the first `active` rows and columns."""
    n = len(h.re)
    moved = shift.times(jnp.diag(jnp.where(jnp.arange(n) < active, 1.0, 0.0)))
    h = h - moved
    rows = [h[k] for k in range(n)]
    rotations = []
    for k in range(n - 1):
        a = rows[k][k]
        b = rows[k + 1][k]
        square = a.square_size() + b.square_size()
        turning = (k + 1 < active) & (square > _LEAST_SQUARE)
        inverse = jnp.where(turning, lax.rsqrt(square), 0.0)
        c = _Complex(jnp.where(turning, a.re * inverse, 1.0), a.im * inverse)
        s = b.times(inverse)
        top = rows[k]
        bottom = rows[k + 1]
        rows[k] = c.conjugate() * top + s.conjugate() * bottom
        rows[k + 1] = c * bottom - s * top
        rotations.append((c, s))
    h = _stack(rows)
    columns = [_Complex(jnp.triu(h.re), jnp.triu(h.im))[:, k] for k in range(n)]
    for k, (c, s) in enumerate(rotations):
        left = columns[k]
        right = columns[k + 1]
        columns[k] = c * left + s * right
        columns[k + 1] = c.conjugate() * right - s.conjugate() * left
    return _stack(columns, 1) + moved


class _Iterate(NamedTuple):
    re: Array  # (n, n), of the Hessenberg matrix
    im: Array  # (n, n)
    active: Array  # how many leading rows are not yet deflated
    iteration: Array


def eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """Real and imaginary parts, each (n,) and in no order, by QR steps with Wilkinson's complex shift.

    The matrix is not balanced: errors are relative to its largest entry. All are NaN without convergence.
    """
    n = len(matrix)
    size = abs(matrix).max() + _TINY
    if n == 1:
        return matrix[0], jnp.zeros(1)

    def iterate(now: _Iterate) -> _Iterate:
        h = _Complex(now.re, now.im)
        last = now.active - 1
        below = _entry(h, -1, last - 1)
        shift = _two_by_two(_entry(h, 0, last - 1), _entry(h, 1, last - 1), below, _entry(h, 0, last))[1]
        # A cyclic matrix is a fixed point of the usual shift.
        h = _qr_step(h, now.active, shift + below.times(jnp.where(now.iteration % 8 == 7, 0.75, 0.0)))
        deflated = ~(_entry(h, -1, last - 1).square_size() > _DEFLATED)
        return _Iterate(
            re=h.re, im=h.im, active=jnp.where(deflated, last, now.active), iteration=now.iteration + 1
        )

    state = _Iterate(re=_hessenberg(matrix * (1 / size)), im=jnp.zeros((n, n)), active=n, iteration=0)
    if n > 2:
        state = lax.while_loop(lambda now: (now.active > 2) & (now.iteration < 40 * n), iterate, state)
    h = _Complex(state.re, state.im)
    factor = jnp.where(state.active > 2, jnp.nan, size)
    found = _stack([*_two_by_two(h[0, 0], h[0, 1], h[1, 0], h[1, 1]), *(h[k, k] for k in range(2, n))])
    return found.re * factor, found.im * factor
