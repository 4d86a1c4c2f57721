"""A model's rates as a function of u = (states, free parameters), with exact derivatives from kernels.

With conservation laws L y = L y(0), the field is f - E L (f + k (y - y(0))), where L E = I. On the plane
of the initial totals this is f itself. Its equilibria are isolated, and each zero eigenvalue of a law
becomes -k. A counter, such as cumulative cases, is held at its initial value by a row of L of its own.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.backends import Program
from sweep_engine.backends.batch import Batch, Rows, Values
from sweep_engine.dynamics.continuation.rules import parameter_weight, state_weights
from sweep_engine.dynamics.continuation.shape import Kernel, Shape
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.model import Model
from sweep_engine.numerics.arrays import Array

NOT_CONTINUED = (
    "Some equilibria were not continued: they are not isolated, or the Jacobian there is singular "
    "or not finite."
)


@dataclass(frozen=True, kw_only=True)
class Restoring:
    """The numbers of the term that restores the totals. In a batch each array has samples as a last axis."""

    rows: np.ndarray  # L, (rows, states)
    pivots: np.ndarray  # the transpose of E, (rows, states)
    rate: np.ndarray  # k
    counters: tuple[int, ...]  # the states that the first rows hold
    moving: bool  # whether the other rows depend on a free parameter

    @property
    def count(self) -> int:
        return len(self.rows)


def _linearisation_kernel(shape: Shape) -> Kernel:
    from sweep_engine.dynamics.continuation.field_kernels import linearisation, over_inputs

    return over_inputs(linearisation, shape, 1)


def _curvature_kernel(shape: Shape) -> Kernel:
    from sweep_engine.dynamics.continuation.field_kernels import curvature, over_inputs

    return over_inputs(curvature, shape, 4)


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """`scale` is the usual size of each state. In a batch it, `restoring` and `limit` vary by sample."""

    model: Model
    names: tuple[str, ...]
    ranges: Sequence[tuple[float, float]]
    batch: Batch
    restoring: Restoring
    scale: np.ndarray
    limit: np.ndarray  # a branch with a larger state is taken to be unbounded
    notes: tuple[str, ...]  # on equilibria that gave no seed

    @property
    def size(self) -> int:
        return len(self.model.states)

    @cached_property
    def constants(self) -> list[Array]:
        matrices = (self.restoring.rows, self.restoring.pivots)
        entries = [entry for matrix in matrices for row in matrix for entry in row]
        return [*self.batch.columns(self.model.values), *entries, self.restoring.rate]

    def take(self, samples: Rows) -> Field:
        return self._of_samples(samples, self.batch.take(samples))

    def sample(self, index: int) -> Field:
        """One sample of a batch, with no axis of samples left."""
        one = self.batch.take(slice(index, index + 1))
        numbers = {name: x[0] for name, x in one.values.items() if np.ndim(x)}
        return self._of_samples(index, one.with_values(numbers))

    def _of_samples(self, samples: Rows | int, batch: Batch) -> Field:
        restoring = dataclasses.replace(
            self.restoring,
            rows=self.restoring.rows[..., samples],
            pivots=self.restoring.pivots[..., samples],
            rate=self.restoring.rate[..., samples],
        )
        return dataclasses.replace(
            self, batch=batch, restoring=restoring, scale=self.scale[:, samples], limit=self.limit[samples]
        )

    @cached_property
    def shape(self) -> Shape:
        return Shape(
            outline=self.model.system,
            names=self.names,
            rows=self.restoring.count,
            counters=len(self.restoring.counters),
            moving=self.restoring.moving,
        )

    def program(self, name: str, build: Callable[[Shape], Kernel], vectors: int, numbers: int = 0) -> Program:
        """A kernel that takes the constants, then some vectors like u, then more numbers."""
        shape = self.shape
        return Program(
            key=("continuation", name, shape.key),
            inputs=shape.constants + vectors * shape.unknowns + numbers,
            build=lambda: build(shape),
            portable=self.model.function is None,
        )

    @cached_property
    def _linearise(self) -> Program:
        return self.program("linearise", _linearisation_kernel, 1)

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f and df/du. If u has a second axis, it is the last axis of both."""
        out = self.batch.backend.run(self._linearise, [*self.constants, *u])
        return (out["f"], out["df"]) if u.ndim > 1 else (out["f"][:, 0], out["df"][..., 0])

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        return self.linearise(u)[1][:, : self.size]

    def jacobian_and_laws(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """df/dy and L at each column of u, with the points as their first axis."""
        out = self.batch.backend.run(self._linearise, [*self.constants, *u])
        laws = out.get("laws", np.zeros((0, self.size, u.shape[1])))
        return np.moveaxis(out["df"][:, : self.size], -1, 0), np.moveaxis(laws, -1, 0)

    def equation_sizes(self, u: np.ndarray) -> np.ndarray:
        """Each equation's largest derivative, in weights, at and near u. Divided by it, none is fast."""
        w = self.weights(u)
        uneven = np.linspace(0.5, 1, len(u))
        near = u + TOLERANCE.equation_reach * (w.T * uneven).T
        sizes = [np.nan_to_num(abs(self.linearise(x)[1] * w), posinf=0).max(axis=1) for x in (u, near)]
        return np.where(np.any(sizes, axis=0), np.max(sizes, axis=0), 1.0)

    def derivative(self, u: np.ndarray, *directions: np.ndarray) -> np.ndarray:
        """B(a, b) or C(a, b, c), for real or complex directions over the states or over all of u."""
        picks = np.array(list(itertools.product((0, 1), repeat=len(directions)))).T
        vectors = np.zeros((3, len(u), picks.shape[1]))
        for vector, direction, imaginary in zip(vectors, directions, picks):
            vector[: len(direction)] = np.where(imaginary, direction.imag[:, None], direction.real[:, None])
        columns = [*self.constants, *u, *vectors.reshape(-1, picks.shape[1])]
        parts = self.batch.backend.run(self.program("curvature", _curvature_kernel, 4), columns)[
            "BC"[len(directions) - 2]
        ]
        return parts @ 1j ** picks.sum(axis=0) if any(map(np.iscomplexobj, directions)) else parts[:, 0]

    def parameter_weights(self, p: np.ndarray) -> np.ndarray:
        return np.array([parameter_weight(x, *ends) for x, ends in zip(p, self.ranges)])

    def units(self, u: np.ndarray) -> np.ndarray:
        """The states' weights at each column of u."""
        return state_weights(u[: self.size], self.scale.reshape(self.size, -1), self.model.nonnegative)

    def weights(self, u: np.ndarray) -> np.ndarray:
        on_states = state_weights(u[: self.size], self.scale, self.model.nonnegative)
        return np.concatenate([on_states, self.parameter_weights(u[self.size :])])

    def shown(self, y: np.ndarray) -> np.ndarray:
        """States for a table, in which a counter has no value."""
        return np.where(np.isin(np.arange(self.size), self.restoring.counters), np.nan, y + 0.0)

    def values_at(self, u: np.ndarray) -> Values:
        return {**self.batch.values, **dict(zip(self.names, u[self.size :]))}

    def orders(self, u: np.ndarray) -> np.ndarray:
        """The order of each state; a single one where all are the same formula."""
        if self.model.orders is None:
            return np.ones((1, *u.shape[1:]))
        distinct = self.model.orders if len(set(self.model.orders)) > 1 else self.model.orders[:1]
        return np.array(np.broadcast_arrays(*evaluate(distinct, self.values_at(u)), u[0])[:-1])

    def _orders_at_corners(self) -> np.ndarray:
        corners = np.array(list(itertools.product(*self.ranges))).T
        return self.orders(np.vstack([np.zeros((self.size, corners.shape[1])), corners]))

    @cached_property
    def ordinary(self) -> bool:
        """Whether every order is 1 throughout the ranges."""
        return bool((self._orders_at_corners() == 1).all())

    @cached_property
    def mixed(self) -> bool:
        """Whether the states' orders differ."""
        return bool(np.ptp(self._orders_at_corners(), axis=0).any())
