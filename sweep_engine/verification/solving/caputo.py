"""A Caputo system by collocation of its integral equation at the Radau points of each cell.

At order 1 this is Radau IIA, and like it the rule damps stiff states. The mesh is graded towards t = 0 and
every switch, where the solution starts like t^a: the first cell there is tiny, and each later one as long as
its error allows. That error is how far the parabola through a cell's three points misses its start.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.solving.course import Course, Problem, Step
from sweep_engine.verification.solving.events.driver import Solver, drive
from sweep_engine.verification.solving.marks import Stretch
from sweep_engine.verification.solving.memory import RADAU, TO_POWERS, Memory

_NODES = np.array([0.0, *RADAU])
_FIRST_CELL = 1e-5  # of a stretch, times the tolerance
_FIRST_MOVE = 0.05  # of a state; over more, Newton's method may settle on a root that is no solution
_SHORTEST = 1e-12  # of the present time, where its rounding begins to show
_SHORTEST_AT_START = 1e-250  # of the run; at order 0.05 that still leaves t^a at 1e-12
_AT_A_MARK = 1e-3  # of the present time, times the tolerance: the longest cell that may pass a mark
_MOST_FORCED = 50  # cells in a row that are too short to be halved, and miss the tolerance
_SAFETY = 0.8
_MOST_GROWTH = 3.0
_MOST_SHRINKING = 0.2
_NEWTON_TURNS = 10
_SETTLED = 1e-5  # of the tolerance: Newton's last change
_INCREMENT = 1e-7  # of a state, for a column of the Jacobian; near the root of the rounding error
_ROUNDING = 1e-6  # of a state's peak: the tolerance of less than this would be lost in the sum's rounding
_NEWBORN = 1e-12  # of the smallest initial value: the size to which a state at zero is first resolved
_UNDERFLOW = 1e-280  # only a state of order 1 can sink this far
_CELL_COST = 330.0
_MEMORY_COST = 0.25  # of each past cell and order
_FACTOR_COST = 1e-4  # times the cube of the unknowns


class _Cell(NamedTuple):
    y: np.ndarray  # (points, states)
    rates: np.ndarray
    sizes: np.ndarray  # of each state, to which its errors are relative


class _Solve(Solver):
    nodes = _NODES

    def __init__(self, problem: Problem, orders: np.ndarray) -> None:
        super().__init__(problem)
        system = problem.system
        self.tolerance = problem.precision.caputo_tolerance
        self.orders = orders
        self.rates = problem.function(system.rates)
        self.read_levels = problem.function(self.levels)
        self.y = problem.constants(system.starts)
        self.peaks = abs(self.y)
        self.moving = len(self.y) - len(system.carried)
        sizes = self.peaks[: self.moving]
        self.newborn = _NEWBORN * sizes[sizes > 0].min(initial=1.0)
        self.length = 0.0  # of the next cell
        self.memory = Memory(self.y, orders)

    def begin(self, stretch: Stretch) -> None:
        super().begin(stretch)
        self.length = _FIRST_CELL * self.tolerance * (stretch.end - stretch.start)

    def states(self) -> list[Decimal]:
        return [Decimal(x) for x in self.y.tolist()]

    def go_back(self, t: float) -> None:
        super().go_back(t)
        self.y = self.steps[-1].points[:, -1]
        self.memory.cut(t)

    def jump(self, y: list[Decimal]) -> None:
        self.y = np.array(y, float)
        self.peaks = np.where(self.orders < 1, np.maximum(self.peaks, abs(self.y)), abs(self.y))
        self.memory.jump(self.t, self.y)

    def _sizes(self, y: np.ndarray) -> np.ndarray:
        floor = np.where(self.peaks < self.newborn, self.newborn, _ROUNDING * self.peaks * (self.orders < 1))
        return np.maximum(abs(y).max(axis=0), abs(self.y)) + floor

    def _jacobian(self, t: float, y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        increments = _INCREMENT * np.where(y == 0, sizes, abs(y))
        here = self.rates(t, y.tolist())
        rows = (y + np.diag(increments)).tolist()
        moved = [self.rates(t, row) if k < self.moving else here for k, row in enumerate(rows)]
        return (np.array(moved) - here).T / increments

    def _collocate(self, stretch: Stretch, t: float, length: float) -> _Cell | None:
        """Solves y = history + weights f(y) by Newton's method, in units of each state's size."""
        times = [stretch.inside(x) for x in (t + length * RADAU).tolist()]
        history = self.memory.history(t, length, self.y)
        weights = self.memory.own_weights(length)
        y = np.tile(self.y, (len(RADAU), 1))
        for turn in range(_NEWTON_TURNS):
            rates = np.array([self.rates(*point) for point in zip(times, y.tolist())])
            residual = history + np.einsum("ijk,ki->ji", weights, rates) - y
            sizes = self._sizes(y)
            if turn % 3 == 0:  # a Jacobian costs a turn for every three states
                units = sizes
                jacobian = self._jacobian(times[1], y[1], sizes) * units / units[:, None]
                coupling = np.einsum("ijk,il->jikl", weights, jacobian).reshape(y.size, y.size)
                factors, pivots, _ = dgetrf(np.eye(y.size) - coupling)
                self.problem.work.add(_FACTOR_COST * y.size**3)
            scaled = dgetrs(factors, pivots, (residual / units).ravel())[0].reshape(y.shape)
            y = y + scaled * units
            if np.all(abs(scaled * units) <= _SETTLED * self.tolerance * sizes):
                return _Cell(y, rates + (scaled @ jacobian.T) * units, sizes)
        return None

    def _overshoots(self, t: float, cell: _Cell) -> bool:
        """Whether a state has passed zero, though its rate at zero and its memory would not take it there."""
        for k in np.flatnonzero(cell.y[-1] * self.y < 0):
            at_zero = cell.y[-1].copy()
            at_zero[k] = 0.0
            if self.rates(t, at_zero.tolist())[k] == 0 and cell.rates[-1, k] * self.y[k] < 0:
                return True
        return False

    def _passes_mark(self, stretch: Stretch, t: float, end: float, cell: _Cell) -> bool:
        before = self.read_levels(stretch.inside(t), self.y.tolist())
        return self.read_levels(stretch.inside(end), cell.y[-1].tolist()) != before

    def _error(self, stretch: Stretch, t: float, length: float, cell: _Cell) -> float:
        """Above 1, the cell is too long."""
        end = stretch.inside(t + length)
        if self._overshoots(end, cell):
            return np.inf
        if t == stretch.start:
            moves = abs(cell.y[-1] - self.y) / cell.sizes
            return float(moves[self.y != 0].max(initial=0.0) / _FIRST_MOVE) ** 3
        if length > _AT_A_MARK * self.tolerance * t and self._passes_mark(stretch, t, end, cell):
            return np.inf
        return float((abs(TO_POWERS[0] @ cell.y - self.y) / cell.sizes).max() / self.tolerance)

    def _accept(self, t: float, end: float, cell: _Cell) -> None:
        self.memory.add(end, end - t, cell.rates)
        self.steps.append(Step(t, end, np.vstack([self.y, cell.y]).T, np.zeros(len(self.y))))
        self.y = cell.y[-1]
        self.peaks = np.maximum(self.peaks, abs(self.y))
        if np.any((abs(self.y) < _UNDERFLOW) & (self.peaks > self.newborn) & (self.orders == 1)):
            raise CannotCheck("a state of order 1 in a Caputo model sinks below the range of floats")

    def advance(self, stretch: Stretch, goal: float) -> None:
        """To the goal, or the end of the cell that passes it."""
        problem = self.problem
        longest = problem.t_end / problem.precision.fewest_steps
        forced = 0
        while self.t < goal:
            t = self.t
            problem.work.spend(_CELL_COST + _MEMORY_COST * self.memory.count * len(set(self.orders.tolist())))
            shortest = max(_SHORTEST * t, _SHORTEST_AT_START * problem.t_end)
            is_shortest = self.length <= shortest
            end = min(t + max(shortest, min(self.length, longest)), stretch.end)
            cell = self._collocate(stretch, t, end - t)
            error = self._error(stretch, t, end - t, cell) if cell else np.inf
            self.length = (end - t) * np.clip(_SAFETY / np.cbrt(error), _MOST_SHRINKING, _MOST_GROWTH)
            forced = forced + is_shortest if error > 1 else 0
            if forced > _MOST_FORCED or is_shortest and not np.isfinite(error):
                raise CannotCheck("its steps stall, as at a singularity or a switch that chatters")
            if cell and (error <= 1 or is_shortest):
                if self._passes_mark(stretch, t, end, cell):
                    self.note_passage(t)
                self._accept(t, end, cell)
                self.t = end


def solve_caputo(problem: Problem, orders: np.ndarray) -> Course:
    return drive(_Solve(problem, orders))
