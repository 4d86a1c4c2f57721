"""Marks: the moments at which an expression jumps, bends, or may have a narrow pulse.

A pulse such as exp(-((t - 500)/0.01)^2) can be far too narrow to be seen by sampling. But it is made by a
nonlinear function of something gentle, here t - 500, and stands where that passes zero or turns. So the
parts of an expression are searched from the inside out, each on a grid that holds the marks of the last.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, STEPS
from sweep_engine.verification.solving.course import Problem
from sweep_engine.verification.solving.search import changes, summits

_GENTLE = ("add", "neg", "mul", "sin", "cos")  # these make nothing narrow out of wide arguments
_SCAN_POINTS = 4001
_ROUNDING = 8 * np.finfo(float).eps  # of a time; two forms of one switch may differ by this much
_INSTANT = 1e-18  # of the run: the blur of a switch at t = 0, where floats have no spacing to speak of

Reader = Callable[[Expr, np.ndarray], np.ndarray]  # an expression's values at some times


class Mark(NamedTuple):
    level: Expr  # constant between the marks
    gap: Expr | None = None  # what passes zero there, and may do so twice within a cell


def difference(a: Expr, b: Expr) -> Expr:
    return a if b is ZERO else Expr("add", [a, Expr("neg", [b])])


def _passing(a: Expr, b: Expr = ZERO) -> Mark:
    return Mark(Expr("gt", [a, b]), difference(a, b))


def _counting(a: Expr, period: Expr) -> Mark:
    return Mark(Expr("floor", [Expr("mul", [a, Expr("inv", [period])])]))


def _marks_of(node: Expr, sharpened: bool) -> Iterator[Mark]:
    op = node.op
    args = node.args
    if op in ("min", "max", "eq", "ne"):
        yield from (_passing(a, b) for k, a in enumerate(args) for b in args[:k])
    if op in COMPARISONS:
        yield Mark(node, difference(*args))
    elif op in STEPS:
        yield Mark(node, None if op in ("floor", "ceil") else args[0])
    elif op == "mod":
        yield _counting(*args)
    elif op == "series":
        yield Mark(Expr("lookup", args, node.value.cells))
    elif op == "abs":
        yield _passing(args[0])
    elif op == "where":
        yield Mark(ex.truth(args[0]))
    elif sharpened and op in ("add", "log", "log10"):
        yield _passing(node)
    elif sharpened and op in ("sin", "cos"):
        yield _counting(args[0], ex.number(math.pi / 2))


@functools.lru_cache(maxsize=256)
def marks_in(roots: tuple[Expr, ...], states: tuple[str, ...], *, waves: bool = False) -> list[Mark]:
    """Innermost first. With `waves`, every sine is marked, since no error control will be watching it."""
    moving = ex.depending_on(roots, {"t", *states})
    nodes = [node for node in ex.walk(roots) if node in moving]
    sharpened = set(ex.walk(arg for node in nodes if node.op not in _GENTLE for arg in node.args))
    sharpened |= {node for node in nodes if waves and node.op in ("sin", "cos")}
    return list(dict.fromkeys(mark for node in nodes for mark in _marks_of(node, node in sharpened)))


def split_marks(roots: Sequence[Expr], states: Sequence[str]) -> tuple[list[Mark], list[Expr]]:
    """The marks that time alone decides, and the levels of those that a solver must watch for."""
    marks = marks_in(tuple(roots), tuple(states))
    of_states = ex.depending_on([mark.level for mark in marks], states)
    return [x for x in marks if x.level not in of_states], [x.level for x in marks if x.level in of_states]


def near_misses(gap: Expr, read: Reader, grid: np.ndarray) -> np.ndarray:
    """Where the gap turns close to zero."""
    gaps = read(gap, grid)
    from_below = summits(lambda times: read(gap, times), grid, gaps, level=0.0)
    from_above = summits(lambda times: -read(gap, times), grid, -gaps, level=0.0)
    return np.concatenate([from_below, from_above])


def locate(marks: Sequence[Mark], read: Reader, grid: np.ndarray) -> np.ndarray:
    """The times on both sides of each mark within the grid."""
    found = np.zeros(0)
    for mark in marks:
        if mark.gap is not None:
            grid = np.union1d(grid, near_misses(mark.gap, read, grid))
        found = np.union1d(found, changes(functools.partial(read, mark.level), grid))
        grid = np.union1d(grid, found)
    return found


class Stretch(NamedTuple):
    """A time between two marks."""

    start: float
    end: float

    def inside(self, t: float) -> float:
        """The nearest time at which every switch is on this stretch's side."""
        return max(self.start * (1 + _ROUNDING), min(t, self.end * (1 - _ROUNDING)))


def stretches(problem: Problem, roots: Sequence[Expr]) -> list[Stretch]:
    """The run, cut at those marks of the expressions that time alone decides."""

    def read(expression: Expr, times: np.ndarray) -> np.ndarray:
        return np.broadcast_to(evaluate([expression], {**problem.values, "t": times})[0], times.shape)

    t_end = problem.t_end
    marks, _ = split_marks(roots, problem.system.states)
    cuts = np.union1d([0.0, t_end], locate(marks, read, np.linspace(0, t_end, _SCAN_POINTS))).tolist()
    pieces = map(Stretch, cuts[:-1], cuts[1:])
    return [x for x in pieces if x.end - x.start > 2 * _ROUNDING * x.end + _INSTANT * t_end]
