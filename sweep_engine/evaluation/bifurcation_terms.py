"""The outputs `hopf(p, low, high)`, `fold(p, low, high)` and `branch_point(p, low, high)`.

Each is the lowest value of p, strictly between low and high, at which any branch of equilibria has such
a point. To get another of several, narrow the range.
"""

from collections.abc import Sequence

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation import seeds
from sweep_engine.dynamics.continuation.rules import Bifurcation
from sweep_engine.dynamics.continuation.sweep.lowest import lowest_points
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation.terms import Planner, Term, Terms
from sweep_engine.expressions.expression import Expr, to_text
from sweep_engine.model import Model
from sweep_engine.solvers.options import SolveOptions

_STAYS_UNSTABLE = (
    "the lowest Hopf point lies on a branch that is unstable on both sides of it, so no stability changes "
    "there. `sweep bifurcate` shows the other points. Narrow the range to get one of them"
)


def _range(model: Model, call: Expr) -> tuple[str, float, float]:
    with located(to_text(call)):
        if any(argument.op == "keyword" for argument in call.args):
            raise SweepError(f"write the parameter and two numbers, as in {call.op}(beta, 0, 1).")
        widened, parameter, low, high = seeds.continuation_range(model, *map(to_text, call.args))
        if widened.key != model.key:
            raise SweepError(f"{parameter} is given by a formula. Use a parameter of that formula.")
    return parameter, low, high


class BifurcationTerms(Terms):
    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        super().__init__(model, calls, plan)
        self.ranges = {call: _range(model, call) for call in calls}

    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        found = {
            span: lowest_points(self.model, *span, batch) for span in dict.fromkeys(self.ranges.values())
        }
        terms = {}
        for call, span in self.ranges.items():
            value, status, unstable = found[span][Bifurcation[call.op.upper()]]
            terms[call] = Term(value, status, {_STAYS_UNSTABLE: unstable})
        return terms
