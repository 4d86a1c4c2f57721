"""The columns of a trajectory: the states, and whatever `[solve] track` names."""

from collections.abc import Mapping

import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation import quantities
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse
from sweep_engine.model import Model
from sweep_engine.solvers.events.checks import leaves_the_data
from sweep_engine.solvers.events.hybrid import is_counter

_SIGNATURES = {**quantities.SIGNATURES, "incidence": (1, 1)}
_TAKEN = ("t", "sample")

Paths = dict[str, np.ndarray]  # by column, (times, samples)


def _label(number: int) -> str:
    return f"increment {number}"


class Tracks:
    def __init__(self, model: Model, texts: Mapping[str, str]) -> None:
        self.model = model
        self.formulas: dict[str, Expr] = {}
        self._increments: dict[Expr, str] = {}
        for name, text in texts.items():
            with located(f"track.{name}"):
                if name in (*_TAKEN, *model.states) or not name.strip():
                    raise SweepError("the trajectories have a column of this name already. Choose another.")
                written = quantities.over_time(model, parse(text, _SIGNATURES, model.arities))
                (self.formulas[name],) = ex.rewrite([written], self._lifted)

    def _lifted(self, node: Expr) -> Expr:
        if node.op == "keyword":
            raise SweepError(f"'{node.value}=' is out of place here.")
        if node.op != "incidence":
            return node
        if not set(self._increments.values()).isdisjoint(ex.names_in(node.args)):
            raise SweepError("incidence(...) cannot stand inside incidence(...).")
        return ex.name(self._increments.setdefault(node.args[0], _label(len(self._increments))))

    @property
    def increments(self) -> tuple[Expr, ...]:
        """What is integrated from each saved time to the next."""
        # A count is among them too, which tells the kernel that it is read: an endless count is a failure.
        counts = [ex.name(name) for name in ex.names_in(self.formulas.values()) if is_counter(name)]
        return (*self._increments, *counts)

    def check(self, values: Values, times: np.ndarray) -> None:
        if self.formulas:
            leaves_the_data(
                quantities.solved_model(self.model), self.formulas.values(), values, times[[0, -1]]
            )

    def paths(self, saved: np.ndarray, times: np.ndarray, values: Values) -> Paths:
        """From what a solve saved. A tracked value is NaN where the states are, or where it is not finite."""
        names = [*quantities.solved_model(self.model).states, *self._increments.values()]
        known = dict(zip(names, saved.swapaxes(0, 1)))
        tracked = evaluate(self.formulas.values(), {**values, **known, "t": times[:, None]})
        paths = {state: known[state] for state in self.model.states}
        for name, x in zip(self.formulas, tracked):
            paths[name] = np.where(np.isfinite(saved[:, 0]) & np.isfinite(x), x, np.nan)
        return paths
