"""Solves from one event or knot to the next. A condition is tested at the nodes of a mesh, and where it
changes, that cell is solved again on ever finer meshes.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.corpus.truth import machine
from benchmarks.corpus.truth.events.problem import Event, EventProblem
from benchmarks.corpus.truth.mesh import inside
from benchmarks.corpus.truth.ode import _lsoda
from benchmarks.corpus.truth.program import Program
from benchmarks.corpus.truth.reductions import Piece

# A stretch is at most this share of the run, since all of it beyond a crossing is solved in vain.
_LONGEST_STRETCH = 0.02
# For each unit of density: the cells of the whole run, and the fewest of a stretch that follows a jump.
_CELLS = 2000
_CELLS_AFTER_JUMP = 30
_GRADING = 3
# A crossing's cell is cut so many times into so many parts.
_NARROWINGS = 4
_PARTS = 256
# A state that leaves 0 has a logarithm after this share of the run.
_OPENING = 1e-6
_MOST_EVENTS = 100_000


class Solution(NamedTuple):
    pieces: list[Piece]
    after: dict[
        float, np.ndarray
    ]  # the outputs' expressions at each planned stop, once its events have acted


class _Solve:
    def __init__(
        self, problem: EventProblem, values: Mapping[str, float], tolerance: float, density: int
    ) -> None:
        self.problem = problem
        self.values = {**values, **problem.added}
        self.tolerance = tolerance
        self.density = density
        self.t_end = problem.between.t_end
        self.lines = problem.lines(self.values)
        self.t = 0.0
        self.u = problem.between.initial.numbers(self.values)
        self.logged = np.zeros(len(self.u), dtype=bool)
        self.has_jumped = True
        self.acted = 0
        self.smooth_runs: list[list[Piece]] = []
        self._aim_lines(0.0)
        self.holding = self._now(problem.conditions) != 0

    def _aim_lines(self, middle: float) -> None:
        self.values["_middle"] = middle
        for k, line in enumerate(self.lines):
            self.values[f"_level{k}"], self.values[f"_slope{k}"] = line.level_and_slope(middle)

    def _table(self, program: Program, times: np.ndarray, path: np.ndarray) -> np.ndarray:
        registers = program.registers(self.values)
        return machine.tabulate(times, path, self.logged, program.code, registers, program.results)

    def _now(self, program: Program) -> np.ndarray:
        return self._table(program, np.array([self.t]), self.u[None])[0]

    def _path(self, times: np.ndarray, u: np.ndarray) -> np.ndarray:
        path = _lsoda(self.problem.between, self.values, times, u, self.logged, self.tolerance)
        if np.isnan(path).any():
            raise FloatingPointError
        return path

    def _first_change(self, times: np.ndarray, path: np.ndarray) -> int | None:
        changed = ((self._table(self.problem.conditions, times, path) != 0) != self.holding).any(axis=1)
        return int(changed[1:].argmax()) + 1 if changed[1:].any() else None

    def _crossing(self, times: np.ndarray, path: np.ndarray, k: int) -> tuple[float, np.ndarray]:
        """The time and the state just after the change that precedes node k."""
        for _ in range(_NARROWINGS):
            finer = np.linspace(times[k - 1], times[k], _PARTS + 1)
            if not (np.diff(finer) > 0).all():
                break
            finer_path = self._path(finer, path[k - 1])
            if (found := self._first_change(finer, finer_path)) is None:
                break
            times, path, k = finer, finer_path, found
        return times[k], path[k]

    def _mesh(self, end: float) -> np.ndarray:
        fewest = _CELLS_AFTER_JUMP * self.density if self.has_jumped else self.density
        cells = max(fewest, _CELLS * self.density * (end - self.t) / self.t_end)
        shares = np.linspace(0, 1, 2 * int(np.ceil(cells / 2)) + 1) ** (_GRADING if self.has_jumped else 1)
        return np.append(self.t + (end - self.t) * shares[:-1], end)

    def _stretch(self, stop: float) -> None:
        """Goes towards the stop, and no further than the first change of a condition."""
        positive = ~self.logged & (self.u > 0)
        self.u[positive] = np.log(self.u[positive])
        self.logged |= positive
        is_opening = self.has_jumped and not self.logged.all()
        length = self.t_end * (_OPENING if is_opening else _LONGEST_STRETCH)
        times = self._mesh(stop if stop - self.t < 1.5 * length else self.t + length)
        path = self._path(times, self.u)
        if k := self._first_change(times, path):
            time, u = self._crossing(times, path, k)
            times = self._mesh(time)
            path = np.vstack([self._path(times, self.u)[:-1], u])
        if self.has_jumped:
            self.smooth_runs.append([])
        table = self._table(self.problem.between.expressions, inside(times), path)
        self.smooth_runs[-1].append(Piece(times, table))
        self.t = times[-1]
        self.u = path[-1].copy()
        self.has_jumped = is_opening and bool((~self.logged & (self.u > 0)).any())

    def _act(self, event: Event) -> None:
        program = event.new_values
        registers = program.registers(self.values)
        machine.load(registers, self.t, self.u, self.logged)
        machine.run(program.code, registers)
        for target, (m, e) in zip(event.targets, registers[program.results]):
            if target in self.problem.states:
                k = self.problem.states.index(target)
                self.logged[k] = m > 0
                self.u[k] = np.log(m) + e if m > 0 else m * np.exp(e)
            else:
                self.values[target] = m * np.exp(e)
        self.has_jumped = True
        self.acted += 1
        if self.acted > _MOST_EVENTS:
            raise FloatingPointError

    def _fire(self, due: list[int]) -> None:
        """The first in the list acts, and then the conditions are tested again."""
        waiting = set(due)
        while True:
            holding = self._now(self.problem.conditions) != 0
            waiting |= set(np.flatnonzero(holding & ~self.holding).tolist())
            self.holding = holding
            if not waiting:
                return
            first = min(waiting)
            waiting.remove(first)
            self._act(self.problem.events[first])

    def run(self) -> Solution:
        between = self.problem.between
        due = defaultdict(list)
        for k, event in enumerate(self.problem.events):
            for time in event.times(self.values, self.t_end):
                due[time].append(k)
        programs = (between.switches, between.window_starts, between.window_ends)
        jumps = {0.0, *due, *(time for program in programs for time in program.numbers(self.values))}
        jumps |= {knot for line in self.lines if not line.is_linear for knot in line.knots}
        bends = {knot for line in self.lines for knot in line.knots}
        stops = sorted(time for time in {*jumps, *bends, self.t_end} if 0 <= time <= self.t_end)
        after = {}
        for stop, following in zip(stops, [*stops[1:], self.t_end]):
            while self.t < stop:
                self._stretch(stop)
                if self.t < stop:
                    self._fire([])
            self._aim_lines((stop + following) / 2)
            self._fire(due[stop])
            self.has_jumped |= stop in jumps
            after[stop] = self._now(between.expressions)
        return Solution(list(map(_joined, self.smooth_runs)), after)


def _joined(pieces: list[Piece]) -> Piece:
    first, *rest = pieces
    return Piece(
        np.concatenate([first.times, *(piece.times[1:] for piece in rest)]),
        np.concatenate([first.table, *(piece.table[1:] for piece in rest)]),
    )


def solve_with_events(
    problem: EventProblem, values: Mapping[str, float], *, tolerance: float, density: int
) -> Solution | None:
    """None if the solve fails, or its events have no end."""
    try:
        return _Solve(problem, values, tolerance, density).run()
    except FloatingPointError:
        return None
