"""Computes each output by two searches that share no start, grid or step. Their difference is its error."""

import ast
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from benchmarks.corpus.steady.branches import LostBranchError, find_bifurcations
from benchmarks.corpus.steady.equilibria import Equilibrium, best_of, find_equilibria
from benchmarks.corpus.steady.problem import SteadyProblem, calculate
from benchmarks.corpus.steady.reproduction import crossings, elasticity, r0
from benchmarks.corpus.truth.program import parse

# The truth "there is none", as the lowest of no values is. NaN means that the truth is not known.
NONE = math.inf
_AGREED = 1e-5
# Where the searches disagree, both begin again with more starts and shorter steps.
_EFFORTS = (1, 4)
_GRID_POINTS = 200
_ELASTICITY_STEP = 1e-5


def find_steady_truth(
    problem: SteadyProblem, values: Mapping[str, float], hints: Sequence[Mapping[str, float]] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The outputs and their relative errors. `hints` are states that may be equilibria."""
    for effort in _EFFORTS:
        searches = [_Search(problem, values, effort, 2 * effort + side, hints) for side in (0, 1)]
        first, second = np.array([[search.output(text) for text in problem.outputs] for search in searches])
        with np.errstate(invalid="ignore", divide="ignore"):
            errors = np.where(first == second, 0, abs(first - second) / abs(first))
        if (errors <= _AGREED).all():
            break
    return first, errors


class _Search:
    """One search of one sample. Odd and even seeds differ in their grids too."""

    def __init__(
        self,
        problem: SteadyProblem,
        values: Mapping[str, float],
        effort: int,
        seed: int,
        hints: Sequence[Mapping[str, float]],
    ) -> None:
        self._problem = problem
        self._values = values
        self._effort = effort
        self._seed = seed
        self._hints = hints
        self._diagrams: dict[tuple[str, tuple[float, float]], dict[str, list[float]]] = {}

    def output(self, text: str) -> float:
        match parse(text):
            case ast.Name("R0"):
                return r0(self._problem, self._values)
            case ast.Call(ast.Name("elasticity"), [ast.Name(name)]):
                return elasticity(self._problem, self._values, name, _ELASTICITY_STEP * (-1) ** self._seed)
            case ast.Call(ast.Name("threshold"), [ast.Name(name), ast.Constant(low), ast.Constant(high)]):
                grid = np.geomspace(low, high, self._effort * _GRID_POINTS + self._seed)
                return min(crossings(self._problem, self._values, name, grid), default=NONE)
            case ast.Call(ast.Name("stable_count"), []):
                if any(point.at_bifurcation for point in self._equilibria):
                    return math.nan
                return sum(point.stable for point in self._equilibria)
            case ast.Call(ast.Name("alpha_star"), states):
                return self._at_equilibrium("alpha_star", states)
            case ast.Call(ast.Name("equilibrium"), [formula, *states]):
                return self._at_equilibrium(ast.unparse(formula), states)
            case ast.Call(ast.Name(kind), [ast.Name(name), ast.Constant(low), ast.Constant(high)]):
                return self._bifurcation(kind, name, (low, high))
        raise ValueError(f"the truth code has no output like {text}")

    @cached_property
    def _equilibria(self) -> list[Equilibrium]:
        return find_equilibria(self._problem, self._values, self._effort, self._seed, self._hints)

    def _at_equilibrium(self, formula: str, states: Sequence[ast.expr]) -> float:
        names = set(map(ast.unparse, states))
        fitting = [point for point in self._equilibria if not names or point.present == names]
        if any(point.at_bifurcation for point in self._equilibria):
            return math.nan
        if not fitting:
            return NONE
        answers = {
            calculate(formula, {**self._values, **point.state, "alpha_star": point.alpha_star})
            for point in best_of(fitting)
        }
        return answers.pop() if len(answers) == 1 else math.nan

    def _bifurcation(self, kind: str, parameter: str, bounds: tuple[float, float]) -> float:
        if (parameter, bounds) not in self._diagrams:
            try:
                self._diagrams[parameter, bounds] = find_bifurcations(
                    self._problem, self._values, parameter, bounds, self._effort, self._seed
                )
            except LostBranchError:
                return math.nan
        return min(self._diagrams[parameter, bounds][kind], default=NONE)
