"""Taylor coefficients of expressions, one order after another.

With x_k for the coefficient of order k, and sums over j:

    w = a b:     w_k = sum a_j b_(k-j)
    w = a / b:   w_k = (a_k - sum_(j>0) b_j w_(k-j)) / b_0
    w = f(x):    w_k = sum j x_j d_(k-j) / k, where d is the series of f'(x)

A coefficient that is zero by the form of its expression is None, and costs nothing. So there is no sum for a
constant factor, and a sum of one term for a function of a straight line in time.
"""

from collections.abc import Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import apply, evaluate_all
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.series.forms import Recurrences

Coefficient = Array | None
_SMALLEST = 1e-300


def _total(terms: Iterable[Coefficient]) -> Coefficient:
    total = None
    for term in terms:
        if term is not None:
            total = term if total is None else lax.add(total, term)
    return total


def _product(a: Coefficient, b: Coefficient) -> Coefficient:
    return None if a is None or b is None else lax.mul(a, b)


def _less(a: Coefficient, b: Coefficient) -> Coefficient:
    if b is None:
        return a
    return lax.neg(b) if a is None else lax.sub(a, b)


def _reciprocal(x: Array) -> Array:
    """0 for 0. A power has no series at 0, so it is held there, and error control sees what that misses."""
    usable = abs(x) > _SMALLEST
    return jnp.where(usable, 1 / jnp.where(usable, x, 1.0), 0.0)


class Expansion:
    def __init__(self, recurrences: Recurrences, values: Mapping[str, Array]) -> None:
        """`values` are those of all names at the point of expansion."""
        self.recurrences = recurrences
        self.order = 0
        self._values = evaluate_all([*recurrences.roots, *recurrences.gaps], values, jnp)
        self._reciprocals = {x: _reciprocal(self._values[x.args[0]]) for x in self._values if x.op == "inv"}
        self._add_derivatives()
        self._higher: dict[Expr, list[Coefficient]] = {node: [] for node in recurrences.nodes}
        self._slopes: dict[tuple[Expr, int], Coefficient] = {}

    def _add_derivatives(self) -> None:
        values = self._values
        slopes = [slope for pairs in self.recurrences.derivatives.values() for _, slope in pairs]
        for node in ex.walk(slopes):
            if node in values:
                continue
            if node.op == "inv":
                self._reciprocals[node] = _reciprocal(values[node.args[0]])
            if node.op == "mul" and node.args[1].op == "inv":
                values[node] = values[node.args[0]] * self._reciprocals[node.args[1]]
            else:
                values[node] = np.float64(node.value) if node.op == "number" else apply(node, values, jnp)

    def coefficient(self, node: Expr, k: int) -> Coefficient:
        if k == 0:
            return self._values[node]
        return self._higher[node][k - 1] if node in self._higher else None

    def series(self, node: Expr) -> list[Array]:
        """Its coefficients so far, with zeros written out."""
        found = (self.coefficient(node, k) for k in range(self.order + 1))
        return [0.0 if x is None else x for x in found]

    def extend(self, moving: Mapping[str, Coefficient]) -> None:
        """Adds one order, from that coefficient of the states and of time."""
        self.order += 1
        for node in self.recurrences.nodes:
            self._higher[node].append(moving[node.value] if node.op == "name" else self._next(node))

    def _next(self, node: Expr) -> Coefficient:
        k = self.order
        args = node.args
        if node.op == "inv":
            return None  # only ever a divisor, which its product reads
        if node.op == "neg":
            return _less(None, self.coefficient(args[0], k))
        if node.op == "add":
            return self._of_a_sum(args)
        if node.op == "mul":
            return self._of_a_quotient(node) if args[1].op == "inv" else self._of_a_product(*args)
        if node.op == "where":
            yes, no = (0.0 if x is None else x for x in (self.coefficient(arg, k) for arg in args[1:]))
            return jnp.where(self._values[args[0]] != 0, yes, no)
        return self._of_a_function(node)

    def _of_a_sum(self, terms: Iterable[Expr]) -> Coefficient:
        total = None
        for term in terms:
            if term.op == "neg":
                total = _less(total, self.coefficient(term.args[0], self.order))
            else:
                total = _total([total, self.coefficient(term, self.order)])
        return total

    def _of_a_product(self, a: Expr, b: Expr) -> Coefficient:
        k = self.order
        if a not in self._higher or b not in self._higher:
            j = k if a in self._higher else 0
            return _product(self.coefficient(a, j), self.coefficient(b, k - j))
        # The newest coefficients come last, so that the rest of the sum need not wait for them.
        inside_out = sorted(range(k + 1), key=lambda j: -min(j, k - j))

        def term(j: int) -> Coefficient:
            return _product(self.coefficient(a, j), self.coefficient(b, k - j))

        if a is not b:
            return _total(map(term, inside_out))
        half = _total(term(j) for j in inside_out if 2 * j < k)
        return _total([None if k % 2 else term(k // 2), _product(half, 2.0)])

    def _of_a_quotient(self, node: Expr) -> Coefficient:
        k = self.order
        numerator, inverse = node.args
        known = _total(
            _product(self.coefficient(inverse.args[0], j), self.coefficient(node, k - j))
            for j in sorted(range(1, k + 1), key=lambda j: -min(j - 1, k - j))
        )
        return _product(_less(self.coefficient(numerator, k), known), self._reciprocals[inverse])

    def _of_a_function(self, node: Expr) -> Coefficient:
        k = self.order
        terms = []
        for argument, derivative in self.recurrences.derivatives[node]:
            self._slopes[argument, k] = _product(self.coefficient(argument, k), float(k))
            for j in [*range(2, k), *sorted({1, k})]:
                terms.append(_product(self._slopes[argument, j], self.coefficient(derivative, k - j)))
        return _product(_total(terms), 1 / k)
