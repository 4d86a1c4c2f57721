"""An ODE by SciPy's LSODA: Adams and BDF multistep formulas, where a run takes Runge-Kutta steps.

The solve is a chain of legs. Each has one chart and its own clock, which starts at 0 so that the shortest
steps after a switch are not lost in the rounding of t. A leg ends at a mark, when another chart would serve
better, or when it stalls, as it does where a state empties or a rate jumps.
"""

import decimal
import warnings
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from scipy.integrate import LSODA, DenseOutput

from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.solving import wide
from sweep_engine.verification.solving.chart import Atlas, Position
from sweep_engine.verification.solving.course import Course, Problem, Step, coordinates_of
from sweep_engine.verification.solving.events.driver import Solver, drive
from sweep_engine.verification.solving.marks import Stretch

_NODES = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2  # Chebyshev's; the quintic errs less than the step
_LEAST_RTOL = 3e-14  # the least that SciPy takes; a logarithm is held by its absolute tolerance alone
_REVIEW = 40  # steps between two looks at the chart and at the progress
_STALLED = 1e-7  # of the present time: less progress than this between two reviews
_MOST_STALLS = 16  # in a row; an emptying state or a jump takes up to ten
_LENIENCY = 1e3  # for each stall in a row, by how much a newborn's tolerance grows and the first step shrinks
_MOST_LENIENCY = 1e18  # which leaves a newborn with the tolerance of a state of ordinary size
_STALE = 1e3  # a tolerance is renewed once it is off by this factor
_FIRST_STEP = 1e-9  # of a leg: short enough to meet a pulse that follows a mark
_FIRST_MOVE = 1e4  # tolerances; a first-order step over this errs by less than one
_RESOLVED = 1e-9  # of the present time: a step this short has seen whatever is at a mark within it
_SAME_MARK = 1e-3  # of the step that passed a mark: a change this soon after it is that mark again
_LARGEST_MOVE = 1e-3  # in a logarithm; a stiff state would otherwise be thrown far from its balance
_LARGEST = 1e80  # a coordinate beyond this comes of a rate that is not finite
_CLEARLY = 100  # tolerances; a state less far below zero than this is there by its error
_HALVINGS = 50  # of a step, to the rounding of its clock
_STEP_COST = 35.0
_REVIEW_COST = 100.0
_REVIEW_STATE_COST = 25.0


class _Solve(Solver):
    nodes = _NODES

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.atlas = Atlas(problem)
        self.position = self.atlas.start
        self.stalls = 0
        self.read_levels = problem.function(self.levels) if self.levels else None
        self.passed = 0.0  # marks before this time have been stopped at

    def advance(self, stretch: Stretch, end: float) -> None:
        while self.t < end:
            mark = self._leg(stretch, end)
            while mark is not None and self.t < mark:
                self._leg(stretch, mark)

    def states(self) -> list[Decimal]:
        return self.position.chart.wide_states(self.position.u)

    def go_back(self, t: float) -> None:
        super().go_back(t)
        self.position = self.atlas.position(self.steps[-1].anchors, self.steps[-1].points[:, -1])
        self.passed = t

    def jump(self, y: list[Decimal]) -> None:
        self.position = self.atlas.position(*coordinates_of(y))
        self.stalls = 0

    def _better_position(self, stretch: Stretch) -> Position:
        chart, u, _ = self.position
        self.problem.work.spend(_REVIEW_COST + _REVIEW_STATE_COST * len(u))
        leniency = min(_LENIENCY**self.stalls, _MOST_LENIENCY)
        return self.atlas.choose(stretch.inside(self.t), chart, u, leniency=leniency)

    def _take_better_position(self, stretch: Stretch) -> None:
        """Stalls on the way to an empty state say nothing of the tolerance that it needs afterwards."""
        new = self._better_position(stretch)
        emptied = (self.position.chart.anchors != 0) & (new.chart.anchors == 0) & (new.u == 0)
        if self.stalls and emptied.any():
            self.stalls = 0
            new = self._better_position(stretch)
        self.position = new

    def _chart_is_stale(self, stretch: Stretch) -> bool:
        old = self.position
        new = self._better_position(stretch)
        moved = (old.chart.anchors == 0) != (new.chart.anchors == 0)
        ratios = new.tolerances / old.tolerances
        return bool(moved.any() or ratios.max() > _STALE or ratios.min() < 1 / _STALE)

    def _solver(self, stretch: Stretch, length: float) -> LSODA:
        chart, u, tolerances = self.position
        origin = self.t
        precision = self.problem.precision

        def slopes(clock: float, u: np.ndarray) -> list[float]:
            return chart.slopes(stretch.inside(origin + clock), u)

        def jacobian(clock: float, u: np.ndarray) -> np.ndarray:
            return chart.jacobian(stretch.inside(origin + clock), u, tolerances)

        speeds = abs(chart.finite_slopes(stretch.inside(origin), u))
        first = min(_FIRST_STEP * length, _FIRST_MOVE * (tolerances / speeds).min())
        return LSODA(
            slopes,
            0.0,
            u,
            length,
            first_step=first / _LENIENCY**self.stalls,
            max_step=self.problem.t_end / precision.fewest_steps,
            rtol=np.where(chart.anchors == 0, precision.ode_tolerance, _LEAST_RTOL),
            atol=tolerances,
            jac=jacobian,
        )

    def _leg(self, stretch: Stretch, end: float) -> float | None:
        """Goes towards `end`. If a step passes a mark, it is dropped, and the mark's time is returned."""
        self._take_better_position(stretch)
        chart = self.position.chart
        origin = self.t
        solver = self._solver(stretch, end - origin)

        def levels_at(clock: float, u: np.ndarray) -> list[float]:
            read = self.read_levels
            return read(stretch.inside(origin + clock), chart.states(u)) if read else []

        levels = levels_at(0.0, solver.y)
        while True:
            reviewed = solver.t
            for _ in range(_REVIEW):
                before = solver.t
                solver.step()
                self.problem.work.add(_STEP_COST)
                if solver.status == "failed" or not abs(solver.y).max() < _LARGEST:
                    return self._stall(stretch, end)
                curve = solver.dense_output()
                if (now := levels_at(solver.t, solver.y)) != levels:
                    mark = origin + _first_change(levels_at, curve, levels)
                    if self._is_new(mark, solver.t - before):
                        return min(mark, end)
                    self.note_passage(mark)
                    levels = now
                reached = end if solver.status == "finished" else origin + solver.t
                self._accept(stretch, reached, solver.y, curve(before + (solver.t - before) * _NODES))
                if solver.status == "finished":
                    self.stalls = 0
                    return None
            if solver.t - reviewed > _STALLED * self.atlas.present(self.t):
                self.stalls = 0
            elif solver.t < 2 * reviewed or solver.t == 0:  # else the steps are still growing from the first
                return self._stall(stretch, end)
            if self._chart_is_stale(stretch):
                return None

    def _accept(self, stretch: Stretch, t: float, u: np.ndarray, points: np.ndarray) -> None:
        chart, last, tolerances = self.position
        margins = -_CLEARLY * tolerances
        for k in ((u < margins) & (last >= margins) & (chart.anchors == 0)).nonzero()[0]:
            at_zero = np.where(np.arange(len(u)) == k, 0.0, u)
            if chart.slopes(stretch.inside(t), at_zero)[k] >= 0:
                raise CannotCheck("a state passes zero against its rate there, over a sharp saturation")
        points[:, 0] = last
        self.steps.append(Step(self.t, t, points, chart.anchors))
        self.t = t
        self.position = Position(chart, u, tolerances)

    def _is_new(self, mark: float, step: float) -> bool:
        if mark <= self.passed or step < _RESOLVED * self.atlas.present(mark):
            return False
        self.passed = mark + _SAME_MARK * step
        return True

    def _stall(self, stretch: Stretch, end: float) -> float | None:
        """Takes an Euler step of one instant, which passes a jump that no tolerance would allow."""
        self.stalls += 1
        if self.stalls > _MOST_STALLS:
            raise CannotCheck("its steps stall, as at a singularity or a switch that chatters")
        self._take_better_position(stretch)
        chart, u, tolerances = self.position
        instant = min(self.atlas.instant(self.t), end - self.t)
        move = instant * chart.finite_slopes(stretch.inside(self.t), u)
        move = np.where(chart.anchors == 0, move, move.clip(-_LARGEST_MOVE, _LARGEST_MOVE))
        self.position = Position(chart, u + move, tolerances)
        self.t += instant
        return None


def _first_change(
    levels_at: Callable[[float, np.ndarray], list[float]], curve: DenseOutput, levels: list[float]
) -> float:
    """The clock at which the levels change within the step that the curve spans."""
    low, high = curve.t_old, curve.t
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if levels_at(middle, curve(middle)) == levels:
            low = middle
        else:
            high = middle
    return high


def solve_ode(problem: Problem) -> Course:
    with decimal.localcontext(wide.CONTEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # a leg that fails is started again
        return drive(_Solve(problem))
