"""One sample's equations at rest, f(x, p) = 0, where p is the one input that a scan may turn.

Throughout this folder, x is (points, states) and p has one value for each point.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.solving.course import Problem
from sweep_engine.verification.steady.dial import NO_DIAL, Dial
from sweep_engine.verification.steady.slopes import Slopes

_PROBES = 24  # states at which laws are sought
_PROBE_DECADES = 7  # either way from a state's size, so that every term is the largest somewhere
_PERIODIC = ("sin", "cos", "tan", "mod", "floor", "ceil")
_NULL = 1e-12  # a singular value below this share of the largest is rounding error
_ROUND = 1e-11  # a weight this near a whole number is that number, so that S + I + R is exact


def _conservation_laws(f: np.ndarray, J: np.ndarray) -> np.ndarray:
    """The rows w with w f = 0 and w J = 0 at every point, each with a 1 where the others have 0."""
    n = f.shape[1]
    columns = np.vstack([f, *J.swapaxes(1, 2)])
    columns = columns[np.isfinite(columns).all(1) & columns.any(1)]
    if not len(columns):
        return np.eye(n)
    _, singular, right = np.linalg.svd(np.linalg.qr(columns / abs(columns).max(1, keepdims=True), "r"))
    laws = right[np.count_nonzero(singular > _NULL * singular[0]) :]
    if not len(laws):
        return laws
    pivots = qr(laws, pivoting=True)[2][: len(laws)]
    laws = np.linalg.solve(laws[:, pivots], laws)
    return np.where(abs(laws - laws.round()) < _ROUND, laws.round(), laws)


def _is_bounded(state: int, laws: np.ndarray) -> bool:
    """Whether some combination of the laws holds the state, and has no negative weight."""
    holding = laws[laws[:, state] != 0]
    if not len(holding) or (holding >= 0).all(1).any():
        return bool(len(holding))
    least = np.eye(laws.shape[1])[state]
    return bool(linprog(np.zeros(len(laws)), A_ub=-laws.T, b_ub=-least, bounds=(None, None)).success)


def _counters(J: np.ndarray, laws: np.ndarray) -> list[int]:
    """The states that no rate reads and no total bounds, such as cumulative cases."""
    unread = np.flatnonzero(~np.nan_to_num(J).any((0, 1)))
    return [int(state) for state in unread if not _is_bounded(int(state), laws)]


class System:
    """The states that move: all but the `absent` ones, which are 0, and the counters.

    `starts` replaces the model's initial values, which set the conserved totals.
    """

    def __init__(
        self,
        problem: Problem,
        dial: Dial = NO_DIAL,
        *,
        absent: Collection[str] = (),
        starts: Mapping[str, Expr] | None = None,
    ) -> None:
        model = problem.model
        self.problem = problem
        self.dial = dial
        self.middle = np.array([(dial.low + dial.high) / 2])
        self.nonnegative = model.nonnegative
        self.random = np.random.default_rng(problem.precision.starts)
        self._starts = starts or dict(zip(model.states, model.starts))
        if any(node.op in _PERIODIC for node in ex.depending_on(model.rates, model.states)):
            raise CannotCheck("a rate is periodic in a state, so the equilibria may be endless")
        self._move([state for state in model.states if state not in absent])
        self.counters = [self.states[k] for k in _counters(self.probed(self.middle)[1], self.laws)]
        if self.counters:
            self._move([state for state in self.states if state not in self.counters])
        if dial.low < dial.high:
            across = self.random.uniform(dial.low, dial.high, _PROBES)
            if len(_conservation_laws(*self.probed(across))) != len(self.laws):
                raise CannotCheck(f"a conservation law changes with {dial.name}")

    def _move(self, states: Sequence[str]) -> None:
        if not states:
            raise CannotCheck("no state is left to settle")
        model = self.problem.model
        rates = dict(zip(model.states, model.rates))
        self.states = list(states)
        self._rates = self.slopes([rates[state] for state in states], states)
        initial = abs(self.initial(self.middle)[0])
        self.size = np.where(initial > 0, initial, initial.max() or 1.0)
        powers = self.random.uniform(-_PROBE_DECADES, _PROBE_DECADES, (_PROBES, len(states)))
        powers[::2] /= _PROBE_DECADES
        self._probes = self.size * 10**powers
        if not self.nonnegative:
            self._probes *= self.random.choice([-1, 1], powers.shape)
        self.laws = _conservation_laws(*self.probed(self.middle))

    def slopes(self, roots: Sequence[Expr], states: Sequence[str]) -> Slopes:
        """Expressions as a function of these states and then the dial. Any other state is 0."""
        values = {**self.problem.values, **dict.fromkeys(self.problem.model.states, 0.0)}
        return Slopes(roots, [*states, self.dial.name], values, self.problem.work)

    def rates(self, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f and its Jacobian."""
        return self._rates(np.column_stack([x, p]), len(self.states))

    def probed(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f and its Jacobian at scattered states."""
        return self.rates(self._probes, np.resize(p, _PROBES))

    def _table(self, expressions: Sequence[Expr], p: np.ndarray) -> np.ndarray:
        columns = evaluate(expressions, {**self.problem.values, self.dial.name: p})
        return np.column_stack(np.broadcast_arrays(*columns, p)[:-1])

    def initial(self, p: np.ndarray) -> np.ndarray:
        return self._table([self._starts[state] for state in self.states], p)

    def totals(self, p: np.ndarray) -> np.ndarray:
        return self.initial(p) @ self.laws.T if len(self.laws) else np.zeros((len(p), 0))

    def orders(self, p: np.ndarray) -> np.ndarray:
        model = self.problem.model
        orders = dict(zip(model.states, model.orders or ()))
        return self._table([orders.get(state, ONE) for state in self.states], p)

    def pivoted_laws(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and law, the state that the law stands for, and (points, laws, states) weights.

        That state is the law's largest, since a small one would be lost as a difference from the total.
        It has the weight 1 in its own law and 0 in the others.
        """
        points = np.arange(len(x))
        weights = np.repeat(self.laws[None], len(x), 0)
        pivots = np.zeros(weights.shape[:2], int)
        for k in range(len(self.laws)):
            pivots[:, k] = (abs(weights[:, k]) * np.maximum(abs(x), np.finfo(float).tiny)).argmax(1)
            column = weights[points, :, pivots[:, k]]
            row = weights[:, k] / column[:, [k]]
            weights -= column[:, :, None] * row[:, None]
            weights[:, k] = row
        return pivots, weights
