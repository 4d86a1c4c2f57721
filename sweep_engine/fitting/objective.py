"""The log-likelihood of points, and its slopes.

For slopes the kernel gives each observation's mean and spread, and their exact derivatives. From those come
the gradient and Fisher's information, which a search converges with in far fewer steps than with the gradient
alone.
"""

import dataclasses
from collections import Counter
from typing import NamedTuple

import numpy as np

from sweep_engine.backends import Backend
from sweep_engine.backends.batch import Batch
from sweep_engine.errors import SweepError
from sweep_engine.evaluation.inputs import typical_size
from sweep_engine.evaluation.likelihood.observations import Observed
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.fitting.space import Space
from sweep_engine.solvers.batches.solution import Solution
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import NAMES, Status

_NUMBERS_AT_ONCE = 4_000_000
_DIFFERENCE = 1e-4  # of a range, where there are no exact derivatives


class Predictions(NamedTuple):
    """Each is (columns, rows of the data, points), and NaN for a point that failed."""

    means: np.ndarray
    spreads: np.ndarray


class Slopes(NamedTuple):
    value: np.ndarray  # (points,); minus infinity for one that failed
    gradient: np.ndarray  # (points, inputs)
    information: np.ndarray  # (points, inputs, inputs)

    def take(self, rows: np.ndarray) -> "Slopes":
        return Slopes(*(x[rows] for x in self))


class Objective:
    def __init__(self, observed: Observed, space: Space, options: SolveOptions, backend: Backend) -> None:
        self.observed = observed
        self.space = space
        self.options = options
        self.backend = backend
        self.solves = 0
        self.failures: Counter[str] = Counter()
        self.without_derivatives: str | None = None  # why the model has none
        self._rows = dataclasses.replace(
            observed.solver(options, rows=[*observed.means, *observed.spreads]), checked=False
        )
        total = ex.total(observed.log_density(k) for k in range(len(observed.columns)))
        self._sum = dataclasses.replace(observed.solver(options, sums=[total]), checked=False)

    def batch(self, u: np.ndarray) -> Batch:
        values = {**self.observed.model.values, **self.space.values(u)}
        return Batch(values=values, count=len(u), backend=self.backend)

    def _counted(self, solution: Solution) -> np.ndarray:
        """Which solves succeeded."""
        self.solves += len(solution.status)
        self.failures.update(NAMES[k] for k in solution.status[solution.status != Status.OK])
        return solution.status == Status.OK

    def _blocks(self, u: np.ndarray, solves_each: int) -> list[np.ndarray]:
        numbers = len(u) * solves_each * len(self.observed.observations.times) * len(self.observed.columns)
        return np.array_split(u, min(1 + numbers // _NUMBERS_AT_ONCE, max(len(u), 1)))

    def log_likelihood(self, u: np.ndarray) -> np.ndarray:
        """As the kernel sums it."""
        solution = self._sum.solve(self.batch(u))
        return np.where(
            self._counted(solution) & np.isfinite(solution.values[0]), solution.values[0], -np.inf
        )

    def _saved(self, u: np.ndarray) -> np.ndarray:
        """(means and spreads, rows of the data, points)"""
        solution = self._rows.solve(self.batch(u))
        assert solution.saved is not None
        return np.where(self._counted(solution), solution.saved, np.nan).swapaxes(0, 1)

    def predictions(self, u: np.ndarray) -> Predictions:
        return Predictions(*np.split(np.concatenate([self._saved(x) for x in self._blocks(u, 1)], -1), 2))

    def of_predictions(self, found: Predictions) -> np.ndarray:
        """Their log-likelihood."""
        total = np.zeros(found.means.shape[-1])
        for column, m, s in zip(self.observed.columns, *found):
            rows = column.present
            known = {
                "y": column.values[rows, None],
                "c": column.log_factorials[rows, None],
                "m": m[rows],
                "s": s[rows],
            }
            total += evaluate([column.noise.log_density], known)[0].sum(axis=0)
        return np.where(np.isfinite(total), total, -np.inf)

    def _exact(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `_saved` gives, and its derivatives by u along a last axis."""
        count, size = u.shape
        batch = self.batch(np.repeat(u, size, axis=0))
        lengths = np.column_stack([typical_size(x) for x in self.space.values(u).values()])
        direction = (lengths[:, :, None] * np.eye(size)).reshape(-1, size)
        solution = self._rows.solve(batch, dict(zip(self.space.names, direction.T)))
        assert solution.saved is not None and solution.slopes is not None
        self.solves += batch.count
        saved, slopes = (
            np.where(solution.status == Status.OK, x, np.nan)
            .swapaxes(0, 1)
            .reshape(x.shape[1], -1, count, size)
            for x in (solution.saved, solution.slopes)
        )
        return saved[..., 0], slopes * (self.space.stretch(u) / lengths)

    def _differenced(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, size = u.shape
        above, below = (np.clip(u[:, None] + side * _DIFFERENCE * np.eye(size), 0, 1) for side in (1, -1))
        saved = self._saved(np.concatenate([u[:, None], above, below], axis=1).reshape(-1, size))
        saved = saved.reshape(len(saved), -1, count, 2 * size + 1)
        widths = np.einsum("pii->pi", above - below)
        return saved[..., 0], (saved[..., 1 : size + 1] - saved[..., size + 1 :]) / widths

    def _with_derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Exact where they exist and are finite, and else by differences."""
        if self.without_derivatives:
            return self._differenced(u)
        try:
            saved, slopes = self._exact(u)
        except SweepError as error:
            found = self._differenced(u)
            self.without_derivatives = str(error)
            return found
        needed = np.tile([column.present for column in self.observed.columns], (2, 1))
        if (failed := ~np.isfinite(slopes[needed]).all(axis=(0, 2))).any():
            saved[..., failed], slopes[..., failed, :] = self._differenced(u[failed])
        return saved, slopes

    def _slopes(self, u: np.ndarray) -> Slopes:
        saved, slopes = self._with_derivatives(u)
        found = Predictions(*np.split(saved, 2))
        gradient = np.zeros(u.shape)
        information = np.zeros((*u.shape, u.shape[1]))
        with np.errstate(all="ignore"):
            for column, m, s, dm, ds in zip(self.observed.columns, *found, *np.split(slopes, 2)):
                rows = column.present
                scores = column.noise.scores(column.values[rows, None], m[rows], s[rows])
                parts = (
                    (scores.of_mean, scores.mean_information, dm),
                    (scores.of_spread, scores.spread_information, ds),
                )
                for score, weight, slope in parts:
                    J = slope[rows].swapaxes(0, 1)
                    gradient += (score.T[:, None] @ J)[:, 0]
                    information += (J * weight.T[..., None]).mT @ J
        usable = np.isfinite(gradient).all(axis=1) & np.isfinite(information).all(axis=(1, 2))
        gradient[~usable] = 0.0
        information[~usable] = 0.0
        return Slopes(
            value=np.where(usable, self.of_predictions(found), -np.inf),
            gradient=gradient,
            information=information,
        )

    def slopes(self, u: np.ndarray) -> Slopes:
        parts = [self._slopes(block) for block in self._blocks(u, u.shape[1])]
        return Slopes(*map(np.concatenate, zip(*parts)))
