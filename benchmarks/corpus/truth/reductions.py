"""Reduces an expression, known at the nodes of a mesh, to an output."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import simpson

# So many of the highest peaks at the nodes are examined between the nodes, each through so many nodes.
_PEAKS = 4
_STENCIL = 5


class Piece(NamedTuple):
    """A stretch of the solution with no jump. `table` has a row a time and a column an output."""

    times: np.ndarray
    table: np.ndarray


class _Point(NamedTuple):
    time: float
    value: float


def reduce_window(reduction: str, pieces: list[Piece], column: int, start: float, end: float) -> float:
    window = [piece for piece in pieces if start <= piece.times[0] and piece.times[-1] <= end]
    curves = [(piece.times, piece.table[:, column]) for piece in window]
    if not curves or not all(np.isfinite(x).all() for _, x in curves):
        return np.nan
    if reduction == "at":
        return window[-1].table[-1, column]
    if reduction in ("integral", "mean"):
        integral = sum(simpson(x, x=times) for times, x in curves)
        return integral if reduction == "integral" else integral / (end - start)
    sign = 1 if reduction.endswith("max") else -1
    points = [point for times, x in curves for point in _candidates(times, x, sign)]
    extreme = max(points, key=lambda point: (sign * point.value, -point.time))
    return extreme.time if reduction.startswith("time_of") else extreme.value


def _candidates(times: np.ndarray, x: np.ndarray, sign: int) -> list[_Point]:
    """The highest peaks of sign x, the ends included, both at their nodes and between the nodes."""
    height = np.concatenate([[-np.inf], sign * x, [-np.inf]])
    peaks = np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    points = []
    for k in peaks[np.argsort(-sign * x[peaks], kind="stable")[:_PEAKS]]:
        points.append(_Point(times[k], x[k]))
        points.extend(_turning_points(times, x, k))
    return points


def _turning_points(times: np.ndarray, x: np.ndarray, k: int) -> list[_Point]:
    """Where the quartic through the nodes nearest to node k turns, within a step of that node.

    Positive values are interpolated by their logarithms, which are smooth even in a deep trough.
    """
    first = min(max(k - _STENCIL // 2, 0), len(x) - _STENCIL)
    near = slice(first, first + _STENCIL)
    if x[k] == 0:
        return []
    positive = (x[near] > 0).all()
    y = np.log(x[near]) - np.log(x[k]) if positive else x[near] - x[k]
    width = np.ptp(times[near])
    quartic = np.linalg.solve(np.vander((times[near] - times[k]) / width, increasing=True), y)
    points = []
    for root in polynomial.polyroots(polynomial.polyder(quartic)):
        time = times[k] + width * root.real
        if root.imag == 0 and times[max(k - 1, 0)] < time < times[min(k + 1, len(x) - 1)]:
            change = polynomial.polyval(root.real, quartic)
            points.append(_Point(time, x[k] * np.exp(change) if positive else x[k] + change))
    return points
