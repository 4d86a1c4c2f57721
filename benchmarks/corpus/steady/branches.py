"""Finds bifurcations by counting unstable eigenvalues at dense points of every branch, and bisecting.

The range is cut into cells, and each equilibrium at either end of a cell is followed until it leaves the cell
or its face. Where the count changes, a complex pair makes a Hopf point. A real eigenvalue makes a fold if
it belongs to the face, and a branch point if it belongs to absent states. So two branches must not cross
inside a face, as they can in a symmetric model.

A branch may join two edges of its face within one cell. So the range is also cut beside every branch point of
the smaller faces.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchmarks.corpus.steady.face import Face, compiled, growth_system, largest, linearise, solve
from benchmarks.corpus.steady.problem import SteadyProblem
from benchmarks.corpus.steady.roots import CONVERGED, find_roots

# The longest step in the logarithm of the parameter, and in that of a state.
_PARAMETER_STEP = 0.02
_STATE_STEP = 0.15
_SHORTEST_STEP = 1e-9
_MOST_POINTS = 20_000
_BRACKET = 1e-7
_SAME_VALUE = 1e-6
# How far from a branch point its new branch is sought, relatively, and with how many invaders.
_BESIDE = 1e-3
_FEW = (1e-2, 1.0, 1e2, 1e4)
# A branch has met the edge of its face when a state is below 1 and the parameter moves this little.
_AT_THE_EDGE = 1e-7


class _Invasion(NamedTuple):
    """A branch point: the parameter's value, and the positive states by their indices."""

    value: float
    state: dict[int, float]


class LostBranchError(Exception):
    """A branch could not be followed to its end."""


def find_bifurcations(
    problem: SteadyProblem,
    values: Mapping[str, float],
    parameter: str,
    bounds: tuple[float, float],
    effort: int = 1,
    seed: int = 0,
) -> dict[str, list[float]]:
    """The sorted values of each kind within positive bounds. Seeds differ in their cells."""
    generator = np.random.default_rng(seed)
    even_cuts = np.geomspace(*bounds, effort + 1 + seed % 2)
    offset = _BESIDE / (effort + seed % 2)
    found: dict[str, list[float]] = {"fold": [], "hopf": [], "branch_point": []}
    invasions: list[_Invasion] = []
    for face in problem.faces(values, parameter):
        hints = {cut: [] for cut in even_cuts} | _cuts_beside(invasions, face, offset)
        cuts = sorted(cut for cut in hints if bounds[0] <= cut <= bounds[1])
        roots = {
            cut: find_roots(face, cut, effort * len(face.present), generator, hints[cut]) for cut in cuts
        }
        for low, high in pairwise(cuts):
            for points in _branches(face, roots[low], roots[high], low, high, 1 / effort):
                for kind, point in _scan(face, points):
                    *sizes, value = np.exp(point).tolist()
                    is_new = all(abs(value / known - 1) > _SAME_VALUE for known in found[kind])
                    if is_new and bounds[0] < value < bounds[1]:
                        found[kind].append(value)
                        if kind == "branch_point":
                            invasions.append(_Invasion(value=value, state=dict(zip(face.present, sizes))))
    return {kind: sorted(places) for kind, places in found.items()}


def _cuts_beside(invasions: list[_Invasion], face: Face, offset: float) -> dict[float, list[np.ndarray]]:
    """Cuts on both sides of each branch point on the face's edge, with starts that have a few invaders."""
    return {
        invasion.value * (1 + side * offset): [
            np.array([invasion.state.get(index, few) for index in face.present]) for few in _FEW
        ]
        for invasion in invasions
        if set(invasion.state) < set(face.present)
        for side in (-1, 1)
    }


def _branches(
    face: Face, lower: list[np.ndarray], upper: list[np.ndarray], low: float, high: float, pace: float
) -> Iterator[np.ndarray]:
    """The points of each branch through a cell, from the roots at its lower and upper ends."""
    for roots, direction in ((lower, 1.0), (upper, -1.0)):
        for root in roots:
            points = _follow(face, root, direction, np.log(low), np.log(high), pace)
            if len(points) == 0:
                raise LostBranchError
            yield points


def _scan(face: Face, points: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The Jacobian is block triangular. Its blocks are counted apart, so that their changes cannot cancel."""
    absent = np.setdiff1d(np.arange(len(face.results)), face.present)
    for block, real_kind in ((face.present, "fold"), (absent, "branch_point")):
        counts = _unstable(face, block, points)
        for index in np.flatnonzero(np.diff(counts)):
            for change, point in _bisect(face, block, *points[index : index + 2], *counts[index : index + 2]):
                yield real_kind if change % 2 else "hopf", point


def _bisect(
    face: Face, block: np.ndarray, start: np.ndarray, end: np.ndarray, before: int, after: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Each change of the count, and its place, between two points where it is `before` and `after`."""
    if before == after:
        return
    middle = (start + end) / 2
    if largest(end - start) < _BRACKET:
        yield after - before, middle
        return
    if not _correct(face, middle, (end - start) / largest(end - start)):
        raise LostBranchError
    [count] = _unstable(face, block, middle[None])
    yield from _bisect(face, block, start, middle, before, count)
    yield from _bisect(face, block, middle, end, count, after)


def _unstable(face: Face, block: np.ndarray, points: np.ndarray) -> np.ndarray:
    """At each point, how many eigenvalues of these states' block have a positive real part."""
    return (np.linalg.eigvals(_jacobians(face, points)[:, block[:, None], block]).real > 0).sum(axis=1)


@compiled
def _jacobians(face: Face, points: np.ndarray) -> np.ndarray:
    size = len(face.results)
    jacobians = np.empty((len(points), size, size))
    for index in range(len(points)):
        slopes = linearise(face, points[index])[1]
        for row, column in np.ndindex(size, size):
            jacobians[index, row, column] = slopes[row, column]
    return jacobians


@compiled
def _follow(
    face: Face, root: np.ndarray, direction: float, low: float, high: float, pace: float
) -> np.ndarray:
    """Points by pseudo-arclength continuation, to the first beyond `low` or `high`. None if it stalls."""
    points = np.empty((_MOST_POINTS, len(root)))
    point = root
    tangent = np.zeros(len(root))
    tangent[-1] = direction
    for count in range(_MOST_POINTS):
        for index in range(len(root)):
            points[count, index] = point[index]
        tangent = _tangent(face, point, tangent)
        has_left = not low <= point[-1] <= high or (abs(tangent[-1]) < _AT_THE_EDGE and point.min() < 0)
        if count > 0 and has_left:
            return points[: count + 1]
        step = pace * min(_STATE_STEP, _PARAMETER_STEP / abs(tangent[-1]))
        while True:
            guess = point + step * tangent
            ahead = guess.copy()
            # A long correction may have jumped to another branch.
            if _correct(face, ahead, tangent) and largest(ahead - guess) < 0.1 * step:
                break
            step /= 2
            if not step > _SHORTEST_STEP:
                return points[:0]
        point = ahead
    return points[:0]


@compiled
def _tangent(face: Face, point: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """The direction of the branch that continues `previous`, with a largest component of 1."""
    slopes = growth_system(face, point)[1]
    for column in range(len(point)):
        slopes[-1, column] = previous[column]
    last = np.zeros(len(point))
    last[-1] = 1
    tangent = solve(slopes, last)
    return tangent / largest(tangent)


@compiled
def _correct(face: Face, point: np.ndarray, normal: np.ndarray) -> bool:
    """Moves the point onto the branch, in place and at right angles to `normal`, and says if it got there."""
    for _ in range(8):
        growth, slopes = growth_system(face, point)
        for column in range(len(point)):
            slopes[-1, column] = normal[column]
        change = solve(slopes, growth)
        point -= change
        if largest(change) < CONVERGED:
            return True
    return False
