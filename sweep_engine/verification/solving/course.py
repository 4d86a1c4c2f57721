"""The course of one sample through time, as a polynomial on each step of its solve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.system import System
from sweep_engine.verification.effort import CannotCheck, Precision, Work
from sweep_engine.verification.solving import wide
from sweep_engine.verification.solving.carrying import carrying
from sweep_engine.verification.solving.generated import Function

SAME_TIME = 1e-12  # relative: times this close are one instant
_AT_ZERO = 1e-17  # of the run: what stands for an instant at t = 0
CLOSE = 1e-6  # relative: a run cannot tell whether a crossing lies before or after a time this close
_CALL_COST = 40.0
_POINT_COST = 0.08  # for each state that is read
_NODE_COST = 3.0
_UNDERFLOW = 1e-300  # below this a float soon loses its digits


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One solve to be done."""

    model: Model
    values: Mapping[str, float]
    t_end: float
    precision: Precision
    work: Work
    rewritten: System | None = None  # is solved in place of the model's own

    @property
    def system(self) -> System:
        return self.rewritten or carrying(self.model)

    def constants(self, expressions: Sequence[Expr]) -> np.ndarray:
        return np.array(evaluate(expressions, self.values), float)

    def function(self, expressions: Sequence[Expr]) -> Function:
        return Function(expressions, self.system.states, self.values, self.work)

    def instant(self, t: float) -> float:
        """The length of an instant at that time."""
        return SAME_TIME * t + _AT_ZERO * self.t_end


class Step(NamedTuple):
    start: float
    end: float
    points: np.ndarray  # (states, nodes): the coordinates u at the nodes
    anchors: np.ndarray  # a state is anchor*exp(u); or, where its anchor is 0, u itself

    @classmethod
    def at_rest(cls, start: float, end: float, y: Sequence[Decimal], nodes: int) -> "Step":
        anchors, u = coordinates_of(y)
        return cls(start, end, np.repeat(u[:, None], nodes, axis=1), anchors)

    def until(self, t: float, nodes: np.ndarray) -> "Step":
        """The same polynomial, on the part of the step before t."""
        share = (t - self.start) / (self.end - self.start)
        first = self.points[:, :1]
        fit = np.linalg.solve(np.vander(nodes), (self.points - first).T)
        return self._replace(end=t, points=first + (np.vander(share * nodes) @ fit).T)


class Firing(NamedTuple):
    time: float
    event: int  # its place in the list
    states: list[float]  # as it read them


def coordinates_of(y: Sequence[Decimal]) -> tuple[np.ndarray, np.ndarray]:
    """Anchors and u, with a logarithm only for a state that is too small for a float."""
    anchors = [math.copysign(1.0, x) if 0 < abs(x) < _UNDERFLOW else 0.0 for x in y]
    return np.array(anchors), np.array([wide.log(abs(x)) if a else float(x) for a, x in zip(anchors, y)])


def from_logarithm(anchors: np.ndarray, u: np.ndarray) -> np.ndarray:
    """anchor*exp(u), which is the anchor to the last bit at u = 0."""
    far = np.sign(anchors) * np.exp(np.log(abs(anchors)) + u)
    return np.where(abs(u) < wide.FLOAT_EXPONENT, anchors * np.exp(u), far)


class Course:
    """`nodes` are where in a step its points lie, from 0 to 1. With a `failure`, the steps end early."""

    def __init__(
        self, problem: Problem, nodes: np.ndarray, steps: Sequence[Step], failure: CannotCheck | None = None
    ) -> None:
        steps = [step for step in steps if step.end > step.start]
        if not steps:
            raise failure or CannotCheck("the run has no length")
        self.problem = problem
        self.failure = failure
        self.reached = steps[-1].end if failure else problem.t_end
        self.instants = np.zeros(0)  # at which events acted; a step starts at each
        self.crossings = np.zeros(0)  # those of them that a solve had to find
        self.firings: list[Firing] = []
        self.doubt = ""  # why a run that differs may still be right
        self.starts = np.array([step.start for step in steps])
        self._lengths = np.array([step.end for step in steps]) - self.starts
        self._anchors = np.array([step.anchors for step in steps]).T
        self._places = {state: k for k, state in enumerate(problem.system.states)}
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

    def grid(self, start: float, end: float) -> np.ndarray:
        """The ends, and between them the start and middle of each step and both sides of each jump."""
        middles = (self.starts[1:] + self.starts[:-1]) / 2
        times = np.concatenate([self.starts, middles, np.nextafter(self.instants, 0)])
        return np.union1d(times[(times > start) & (times < end)], [start, end])

    def _instants_at(self, time: float) -> np.ndarray:
        return self.instants[abs(self.instants - time) <= SAME_TIME * time + _UNDERFLOW]

    def after_events(self, time: float) -> float:
        """The time itself, or the instant of an event that only rounding puts after it."""
        return float(self._instants_at(time).max(initial=time))

    def before_events(self, time: float) -> float:
        """The last moment before the events of that time, if it has any."""
        return float(np.nextafter(self._instants_at(time), 0).min(initial=time))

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
