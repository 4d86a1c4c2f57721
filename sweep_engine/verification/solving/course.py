"""The course of one sample through time, as a polynomial on each step of its solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.verification.effort import CannotCheck, Precision, Work

_CALL_COST = 40.0
_POINT_COST = 0.08  # for each state that is read
_NODE_COST = 3.0
_FLOAT_EXPONENT = 700  # exp of this, of either sign, is an ordinary float
_UNDERFLOW = 1e-300  # below this a float soon loses its digits


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One solve to be done."""

    model: Model
    values: Mapping[str, float]
    t_end: float
    precision: Precision
    work: Work

    def constants(self, expressions: Sequence[Expr]) -> np.ndarray:
        return np.array(evaluate(expressions, self.values), float)


class Step(NamedTuple):
    start: float
    end: float
    points: np.ndarray  # (states, nodes): the coordinates u at the nodes
    anchors: np.ndarray  # a state is anchor*exp(u); or, where its anchor is 0, u itself


def from_logarithm(anchors: np.ndarray, u: np.ndarray) -> np.ndarray:
    """anchor*exp(u), which is the anchor to the last bit at u = 0."""
    far = np.sign(anchors) * np.exp(np.log(abs(anchors)) + u)
    return np.where(abs(u) < _FLOAT_EXPONENT, anchors * np.exp(u), far)


class Course:
    """`nodes` are where in a step its points lie, from 0 to 1. With a `failure`, the steps end early."""

    def __init__(self, problem: Problem, nodes: np.ndarray, steps: Sequence[Step], failure: str = "") -> None:
        steps = [step for step in steps if step.end > step.start]
        if not steps:
            raise CannotCheck(failure)
        self.problem = problem
        self.failure = failure
        self.reached = steps[-1].end if failure else problem.t_end
        self.starts = np.array([step.start for step in steps])
        self._lengths = np.array([step.end for step in steps]) - self.starts
        self._anchors = np.array([step.anchors for step in steps]).T
        self._places = {state: k for k, state in enumerate(problem.model.states)}
        # The fit is to the changes from a step's first point, so a state that does not move stays exact.
        points = np.stack([step.points for step in steps], axis=1)
        fit = np.linalg.inv(np.vander(nodes, increasing=True))
        self._coefficients = (points - points[..., :1]) @ fit.T
        self._coefficients[..., 0] = points[..., 0]

    def _state(self, place: int, steps: np.ndarray, shares: np.ndarray) -> np.ndarray:
        u = np.polynomial.polynomial.polyval(shares, self._coefficients[place, steps].T, tensor=False)
        anchors = self._anchors[place, steps]
        if not anchors.any():
            return u
        y = from_logarithm(anchors, u)
        y = np.where(abs(y) < _UNDERFLOW, np.sign(anchors) * self.problem.precision.underflow, y)
        return np.where(anchors == 0, u, y)

    def underflows(self, expression: Expr, time: float) -> bool:
        """Whether a state in the expression is too small for a float at that time, and yet not 0."""
        times = np.array([time])
        step = self._steps_at(times)[0]
        names = [name for name in ex.names_in([expression]) if name in self._places]
        logged = [name for name in names if self._anchors[self._places[name], step]]
        return any(abs(self.read(ex.name(name), times)[0]) <= _UNDERFLOW for name in logged)

    def _steps_at(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)

    def read(self, expression: Expr, times: np.ndarray) -> np.ndarray:
        steps = self._steps_at(times)
        shares = np.clip((times - self.starts[steps]) / self._lengths[steps], 0, 1)
        nodes = list(ex.walk([expression]))
        names = [node.value for node in nodes if node.op == "name" and node.value in self._places]
        states = {name: self._state(self._places[name], steps, shares) for name in names}
        self.problem.work.add((len(names) + 1) * (_CALL_COST + _POINT_COST * len(times)))
        self.problem.work.add(_NODE_COST * len(nodes))
        values = evaluate([expression], {**self.problem.values, **states, "t": times})[0]
        return np.broadcast_to(values, times.shape)
