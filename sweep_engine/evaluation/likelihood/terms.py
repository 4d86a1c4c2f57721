"""The outputs `log_likelihood()` and `sse()`. Both are summed in the kernel, in a solve of their own."""

import math
from collections.abc import Sequence

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.evaluation import time_terms
from sweep_engine.evaluation.likelihood.noise import NOISES
from sweep_engine.evaluation.likelihood.observations import Observed
from sweep_engine.evaluation.terms import Planner, Term, Terms, combined
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.batches.choice import check_method
from sweep_engine.solvers.options import SolveOptions


class Misfit(Terms):
    shares_work = False

    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        super().__init__(model, calls, plan)
        (call,) = calls
        self.observed = observed = Observed(model, call.value)
        numbers = range(len(observed.columns))
        plain = NOISES["normal"].residual
        assert plain
        self.own_sd: list[int] = []  # the columns whose sd is left out. Each sample takes the best for itself
        if call.op == "sse":
            self.sums = [ex.total(observed.square(k, plain) for k in numbers)]
            return
        squares = {
            k: observed.square(k, x.noise.residual)
            for k, x in enumerate(observed.columns)
            if x.lacks_spread and x.noise.residual
        }
        self.own_sd = list(squares)
        self.sums = [
            ex.total(observed.log_density(k) for k in numbers if k not in squares),
            *squares.values(),
        ]

    def check(self, options: SolveOptions, values: Values) -> None:
        check_method(self.observed.model.system, options, values)
        self.observed.solver(options, sums=self.sums).invalid_rows(values)

    def _at_best_sd(self, squares: Sequence[Term]) -> np.ndarray | float:
        total: np.ndarray | float = 0.0
        for number, square in zip(self.own_sd, squares):
            column = self.observed.columns[number]
            y = column.values[column.present]
            with np.errstate(all="ignore"):
                total = total - 0.5 * len(y) * (np.log(2 * math.pi * square.value / len(y)) + 1)
            total -= np.log(y).sum() if column.noise.name == "lognormal" else 0.0
        return total

    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        solver = self.observed.solver(options, sums=self.sums)
        solution = solver.solve(batch)
        t_end = self.observed.observations.times[-1]
        parts = [time_terms.read(k, x, solution, batch, t_end) for k, x in enumerate(solver.reductions)]
        term = combined(parts[0].value + self._at_best_sd(parts[1:]), parts, batch.count)
        return {self.calls[0]: term._replace(doubts={**term.doubts, **solution.notes})}
