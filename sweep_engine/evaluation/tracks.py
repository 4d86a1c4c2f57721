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
from sweep_engine.solvers.problem import increment_name, total_name

_INTEGRALS = {"incidence": increment_name, "integral": total_name}
_SIGNATURES = {**quantities.SIGNATURES, **dict.fromkeys(_INTEGRALS, (1, 1))}
_TAKEN = ("t", "sample")

Paths = dict[str, np.ndarray]  # by column, (times, samples)


class Increments:
    """Takes the integrals out of expressions that are read at saved times."""

    def __init__(self) -> None:
        self._numbers: dict[Expr, int] = {}
        self._names: set[str] = set()

    def _lifted(self, node: Expr) -> Expr:
        if node.op == "keyword":
            raise SweepError(f"'{node.value}=' is out of place here.")
        if node.op == "name" and is_counter(node.value):
            # As an integrand it tells the kernel that it is read: an endless count is then a failure.
            self._numbers.setdefault(node, len(self._numbers))
        if node.op not in _INTEGRALS:
            return node
        if not self._names.isdisjoint(ex.names_in(node.args)):
            raise SweepError(f"{node.op}(...) cannot hold another integral.")
        name = _INTEGRALS[node.op](self._numbers.setdefault(node.args[0], len(self._numbers)))
        self._names.add(name)
        return ex.name(name)

    def read(self, model: Model, text: str) -> Expr:
        """The text in terms of time, inputs, states, increments and their totals."""
        written = quantities.over_time(model, parse(text, _SIGNATURES, model.arities))
        return ex.rewrite([written], self._lifted)[0]

    @property
    def integrands(self) -> tuple[Expr, ...]:
        """What is integrated from each saved time to the next."""
        return tuple(self._numbers)


class Tracks:
    def __init__(self, model: Model, texts: Mapping[str, str]) -> None:
        self.model = model
        self.formulas: dict[str, Expr] = {}
        increments = Increments()
        for name, text in texts.items():
            with located(f"track.{name}"):
                if name in (*_TAKEN, *model.states) or not name.strip():
                    raise SweepError("the trajectories have a column of this name already. Choose another.")
                self.formulas[name] = increments.read(model, text)
        self.increments = increments.integrands

    def check(self, values: Values, times: np.ndarray) -> None:
        if self.formulas:
            leaves_the_data(
                quantities.solved_system(self.model), self.formulas.values(), values, times[[0, -1]]
            )

    def paths(self, saved: np.ndarray, times: np.ndarray, values: Values) -> Paths:
        """From what a solve saved. A tracked value is NaN where the states are, or where it is not finite."""
        states = quantities.solved_system(self.model).states
        known = dict(zip(states, saved.swapaxes(0, 1)))
        for k, increment in enumerate(saved.swapaxes(0, 1)[len(states) :]):
            known |= {increment_name(k): increment, total_name(k): increment.cumsum(axis=0)}
        tracked = evaluate(self.formulas.values(), {**values, **known, "t": times[:, None]})
        paths = {state: known[state] for state in self.model.states}
        for name, x in zip(self.formulas, tracked):
            paths[name] = np.where(np.isfinite(saved[:, 0]) & np.isfinite(x), x, np.nan)
        return paths
