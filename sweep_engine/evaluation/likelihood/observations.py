"""Data, and what the model says of them."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation.likelihood.noise import Noise
from sweep_engine.evaluation.quantities import solved_system
from sweep_engine.evaluation.tracks import Increments
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tabulated import Staircase
from sweep_engine.model import Model
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.solvers.problem import ROW
from sweep_engine.solvers.reductions import SUMMED, Reduction
from sweep_engine.solvers.solver import Solver
from sweep_engine.system import features


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    name: str
    values: np.ndarray  # NaN at a gap
    output: str
    noise: Noise
    spread: str | None  # a formula; None where it is left to be fitted, or the noise has none

    @cached_property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def log_factorials(self) -> np.ndarray:
        return np.array([math.lgamma(y + 1) if self.noise.counts and y == y else 0.0 for y in self.values])

    @property
    def spread_name(self) -> str:
        """Of the input that a spread becomes if it is left out."""
        return f"{self.noise.spread}_{''.join(x if x.isalnum() and x.isascii() else '_' for x in self.name)}"

    @property
    def lacks_spread(self) -> bool:
        return bool(self.noise.spread) and self.spread is None

    def by_row(self, numbers: np.ndarray) -> Expr:
        """Numbers with one for each row, as a kernel reads them. There is a spare row after the last."""
        rows = np.arange(len(numbers) + 1)
        return Expr("lookup", [ex.name(ROW)], Staircase(rows, np.append(numbers, 0.0), self.name))

    def where_present(self, formula: Expr, mean: Expr, spread: Expr) -> Expr:
        """A formula in the y, c, m and s of `noise.py`, and 0 at a gap."""
        # A gap is given a value that any noise can take, lest a derivative be NaN.
        y = self.by_row(np.where(self.present, self.values, 1.0))
        present = self.by_row(self.present.astype(float))
        mean = Expr("where", [present, mean, ONE])
        (term,) = ex.substitute(
            [formula], {"y": y, "c": self.by_row(self.log_factorials), "m": mean, "s": spread}
        )
        return Expr("where", [present, term, ZERO])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observations:
    times: np.ndarray  # in rising order; replicates may share one
    columns: tuple[Column, ...]

    @cached_property
    def _digest(self) -> str:
        parts = [(x.name, x.values.tobytes(), x.output, x.noise.name, x.spread) for x in self.columns]
        return hashlib.sha256(repr((self.times.tobytes(), parts)).encode()).hexdigest()

    def __repr__(self) -> str:
        return self._digest

    @property
    def count(self) -> int:
        return sum(int(column.present.sum()) for column in self.columns)

    def with_named_spreads(self, model: Model) -> "Observations":
        """A spread that is left out is the model's parameter of its name, if there is one."""
        named = [x.lacks_spread and x.spread_name in model.parameters for x in self.columns]
        columns = (
            dataclasses.replace(x, spread=x.spread_name) if own else x for x, own in zip(self.columns, named)
        )
        return dataclasses.replace(self, columns=tuple(columns)) if any(named) else self


class Observed:
    """Observations of one model: for each column, the expressions of its mean and its spread."""

    def __init__(self, model: Model, observations: Observations) -> None:
        features.LIKELIHOOD.require(model.system)
        self.model = model
        self.observations = observations.with_named_spreads(model)
        self.columns = self.observations.columns
        self.means: list[Expr] = []
        self.spreads: list[Expr] = []
        increments = Increments()
        for column in self.columns:
            with located(f"observe.{column.name}.output"):
                self.means.append(increments.read(model, column.output))
            with located(f"observe.{column.name}.{column.noise.spread}"):
                self.spreads.append(increments.read(model, column.spread) if column.spread else ONE)
        self.increments = increments.integrands

    def log_density(self, number: int) -> Expr:
        column = self.columns[number]
        if column.lacks_spread:
            raise SweepError(
                f"observe.{column.name}: log_likelihood() needs the {column.noise.spread}, which only "
                f"`sweep fit` finds. Give it there, or give {column.spread_name} a range under [vary]."
            )
        return column.where_present(column.noise.log_density, self.means[number], self.spreads[number])

    def square(self, number: int, residual: Expr) -> Expr:
        square = Expr("pow", [residual, ex.number(2)])
        return self.columns[number].where_present(square, self.means[number], ONE)

    def solver(
        self, options: SolveOptions, *, sums: Sequence[Expr] = (), rows: Sequence[Expr] = ()
    ) -> Solver:
        """It ends at the last observation."""
        times = self.observations.times
        return Solver(
            system=solved_system(self.model),
            reductions=tuple(Reduction(SUMMED, x) for x in sums),
            options=options.model_copy(
                update={"t_end": float(times[-1]), "save": tuple(times.tolist()), "track": {}}
            ),
            increments=self.increments,
            rows=tuple(rows),
        )
