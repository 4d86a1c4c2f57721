"""R0 from the formula or the matrices that were written by hand, with its elasticities and thresholds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.corpus.steady.problem import SteadyProblem, calculate


def r0(problem: SteadyProblem, values: Mapping[str, Any]) -> Any:
    """One of `values` may be an array."""
    known = dict(values)
    for name, formula in problem.r0_lines.items():
        known[name] = calculate(formula, known)
    if not problem.F:
        return known["R0"]
    generation = _matrix(problem.F, known) @ np.linalg.inv(_matrix(problem.V, known))
    return abs(np.linalg.eigvals(generation)).max(axis=-1)


def _matrix(rows: Sequence[Sequence[str | float]], values: Mapping[str, Any]) -> np.ndarray:
    entries = np.stack(np.broadcast_arrays(*(calculate(x, values) for row in rows for x in row)), axis=-1)
    return entries.reshape(*entries.shape[:-1], len(rows), len(rows))


def elasticity(problem: SteadyProblem, values: Mapping[str, float], parameter: str, step: float) -> float:
    """A difference of second order on the side of `step`, so the two sides disagree where strains tie."""
    places = values[parameter] * np.exp(step * np.arange(3))
    here, near, far = np.log(r0(problem, {**values, parameter: places}))
    return (4 * (near - here) - (far - here)) / (2 * step)


def crossings(
    problem: SteadyProblem, values: Mapping[str, float], parameter: str, grid: np.ndarray
) -> list[float]:
    """The values with R0 = 1 that the grid brackets, in rising order."""

    def excess(place: Any) -> Any:
        return r0(problem, {**values, parameter: place}) - 1

    cells = np.flatnonzero(np.diff(excess(grid) > 0))
    return [brentq(excess, grid[cell], grid[cell + 1], xtol=1e-300, rtol=1e-10) for cell in cells]
