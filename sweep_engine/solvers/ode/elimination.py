"""Solves (s I - J) x = b for a stiff step, by LU factors with no row exchanges.

With no exchanges the zeros of J stay zeros, and every sample does the same arithmetic. In their place, a
pivot that cancels makes the solution NaN: the step is rejected, and a shorter one has a larger s.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.linear import structural
from sweep_engine.system import System

_SMALLEST_PIVOT = 1e-3  # as a share of s
_MOST_WRITTEN_OUT = 3000  # products in the elimination; above that it is a loop, to keep compilation short
_MOST_PLANNED = 120  # states


def _reciprocal(pivot: Array, shift: Array) -> Array:
    return jnp.where(abs(pivot) > _SMALLEST_PIVOT * shift, 1 / pivot, jnp.nan)


def _factor(matrix: Array, shift: Array) -> list[tuple[Array, Array, Array]]:
    """For each pivot: its reciprocal, the column of L below it, and the row of U beside it over the pivot."""
    factors = []
    while len(matrix):
        reciprocal = _reciprocal(matrix[0, 0], shift)
        column = matrix[1:, 0]
        row = matrix[0, 1:] * reciprocal
        matrix = matrix[1:, 1:] - column[:, None] * row[None, :]
        factors.append((reciprocal, column, row))
    return factors


def _substitute(factors: list[tuple[Array, Array, Array]], b: Array) -> Array:
    heads = []
    for reciprocal, column, _ in factors:
        heads.append(b[:1] * reciprocal)
        b = b[1:] - column * heads[-1]
    x = heads.pop()
    for _, _, row in reversed(factors[:-1]):
        x = jnp.concatenate([heads.pop() - (row * x).sum(), x])
    return x


def _invert(matrix: Array, shift: Array) -> Array:
    """Gauss-Jordan, a row at a time, so that the code grows as n and not as n^3."""
    n = len(matrix)

    def pivot(k: Array, matrix: Array) -> Array:
        here = jnp.arange(n) == k
        top = jnp.where(here, 1.0, matrix[k]) * _reciprocal(matrix[k, k], shift)

        def clear(i: Array, matrix: Array) -> Array:
            row = jnp.where(here, 0.0, matrix[i]) - matrix[i, k] * top
            return lax.dynamic_update_slice(matrix, row[None], (i, 0))

        return lax.dynamic_update_slice(lax.fori_loop(0, n, clear, matrix), top[None], (k, 0))

    return lax.fori_loop(0, n, pivot, matrix)


class Elimination(NamedTuple):
    order: np.ndarray  # of the model's states
    products: float

    @classmethod
    def of(cls, system: System) -> "Elimination":
        """Markowitz's rule: the state whose elimination fills in least goes first."""
        n = len(system.states)
        if system.function or n > _MOST_PLANNED:
            return cls(np.arange(n), n**3 / 3)
        read = [set(ex.names_in([rate])) for rate in system.rates]
        filled = np.array([[state in names for state in system.states] for names in read]) | np.eye(
            n, dtype=bool
        )
        left = list(range(n))
        order = []
        products = 0
        while left:
            rest = filled[np.ix_(left, left)]
            costs = (rest.sum(0) - 1) * (rest.sum(1) - 1)
            order.append(k := left.pop(int(costs.argmin())))
            filled |= np.outer(filled[:, k], filled[k])
            products += costs.min()
        return cls(np.array(order), products)

    def solver(self, shift: Array, J: Array) -> Callable[[Array], Array]:
        """J may have more rows than the model has states: integrals and derivatives, which go last."""
        n = len(J)
        order = np.r_[self.order, np.arange(len(self.order), n)]
        matrix = structural(lambda J: jnp.where(np.eye(n, dtype=bool), shift - J, -J))(J)
        if self.products * (n / len(self.order)) ** 3 > _MOST_WRITTEN_OUT:
            inverse = _invert(matrix, shift)
            return jax.jit(lambda b: lax.map(lambda row: (row * b).sum(), inverse))
        factors = structural(_factor)(matrix[np.ix_(order, order)], shift)
        return structural(
            lambda b: lax.optimization_barrier(_substitute(factors, b[order])[np.argsort(order)])
        )
