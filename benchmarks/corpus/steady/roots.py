"""Finds the equilibria of a face: by long simulations with Newton after them, and by Newton alone."""

from collections.abc import Sequence

import numpy as np

from benchmarks.corpus.steady.face import Face, compiled, growth_system, largest, solve

CONVERGED = 1e-8
_SAME_ROOT = 1e-6
# The logarithms between which starts are drawn, and below which a state has died out.
_SMALLEST_START = np.log(1e-1)
_LARGEST_START = np.log(2e7)
_EXTINCT = np.log(1e-20)
# The relative change that a step of a simulation aims at, and the step after which nothing moves.
_CHANGE = 0.35
_FOR_EVER = 1e9
_LONG = 600
_SHORT = 30
_NEWTON_STEPS = 40


def find_roots(
    face: Face, value: float, starts: int, generator: np.random.Generator, hints: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """The points at rest where the parameter has this value. Each way of searching gets `starts` starts."""
    size = len(face.present)
    if size == 0:
        return [np.log([value])]
    roots: list[np.ndarray] = []

    def scattered() -> np.ndarray:
        # Each start has a floor of its own, so that some have every state large.
        floors = generator.uniform(_SMALLEST_START, _LARGEST_START - 3, (starts, 1))
        floors[: starts // 2] = _SMALLEST_START
        states = generator.uniform(floors, _LARGEST_START, (starts, size))
        return np.column_stack([states, np.full(starts, np.log(value))])

    def search(points: np.ndarray, steps: int) -> None:
        ends = _settle(face, points, steps)
        ends = ends[np.isfinite(ends).all(axis=1)]
        for root in roots:
            ends = ends[abs(ends - root).max(axis=1) > _SAME_ROOT]
        while len(ends):
            roots.append(ends[0])
            ends = ends[abs(ends - ends[0]).max(axis=1) > _SAME_ROOT]

    for steps in (_LONG, _SHORT, 0):
        search(scattered(), steps)
    if hints:
        # Twice each, for the two forms of Newton's method.
        search(np.log([[*hint, value] for hint in hints]).repeat(2, axis=0), 0)
    known = 0
    while len(roots) > known:
        known = len(roots)
        search(_blends(np.array(roots), starts * known, generator), 0)
    return roots


def _blends(roots: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Starts near the line through two roots, where saddles lie, and with states taken from either."""
    first, second = roots[generator.integers(len(roots), size=(2, count))]
    shares = generator.integers(2, size=first.shape).astype(float)
    shares[: count // 2] = generator.uniform(-0.5, 1.5, (count // 2, 1))
    points = first + shares * (second - first)
    points[:, :-1] += generator.normal(size=(count, first.shape[1] - 1)) * generator.uniform(0, 2, (count, 1))
    return points


@compiled
def _settle(face: Face, points: np.ndarray, steps: int) -> np.ndarray:
    """Moves each point by a simulation and then by Newton's method, whose two forms take turns."""
    for index in range(len(points)):
        _simulate(face, points[index], steps)
        if not _newton(face, points[index], index % 2 == 0):
            points[index, 0] = np.nan
    return points


@compiled
def _euler_step(face: Face, point: np.ndarray, step: float, per_head: bool) -> np.ndarray:
    """The relative changes of a linearly implicit Euler step. An endless step is one of Newton's method.

    With `per_head` the equations are x'/x = 0 in log x, which have no roots on the face's edge.
    """
    growth, slopes = growth_system(face, point)
    for row in range(len(point) - 1):
        slopes[row, row] -= 1 / step
        if not per_head:
            slopes[row, row] += growth[row]
        growth[row] = -growth[row]
    slopes[-1, -1] = 1
    return solve(slopes, growth)


@compiled
def _simulate(face: Face, point: np.ndarray, steps: int) -> None:
    """Follows the flow coarsely, in place. The method damps oscillations, so it finds unstable foci too."""
    step = 1e-3
    for _ in range(steps):
        changes = _euler_step(face, point, step, False)
        change = largest(changes)
        if change < 2 * _CHANGE:
            for index in range(len(point)):
                point[index] += np.log1p(changes[index])
        step *= min(3.0, max(0.2, _CHANGE / change))
        if step > _FOR_EVER or point.min() < _EXTINCT:
            return


@compiled
def _newton(face: Face, point: np.ndarray, per_head: bool) -> bool:
    """Says whether the point, moved in place, is a root. No state changes more than tenfold in a step."""
    for _ in range(_NEWTON_STEPS):
        if point.min() < _EXTINCT:
            return False
        changes = _euler_step(face, point, np.inf, per_head)
        change = largest(changes)
        if change == np.inf:
            return False
        for index in range(len(point)):
            if per_head:
                point[index] += changes[index] * min(1.0, 2 / change)
            else:
                point[index] += np.log1p(min(9.0, max(-0.9, changes[index])))
        if change < CONVERGED:
            return True
    return False
