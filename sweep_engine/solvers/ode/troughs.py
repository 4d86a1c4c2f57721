"""States that sink below the absolute tolerance and then multiply again, as an epidemic does after a trough.

Down there a state is only noise, yet its size sets the time of its return. An ordinary solve notices
this. The sample is then solved again with care: such states keep their relative accuracy at any depth.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.numerics.branching import larger, smaller

DEEPEST = 1e-300  # the absolute tolerance of a careful solve
_LOW = 1e6
_DEEP = 1e3  # in absolute tolerances
_REBOUND = 100


class _Terms(NamedTuple):
    """The states, as bits, that occur in some of a set of terms, and those that occur in each."""

    some: int
    each: int


_Signed = tuple[_Terms | None, _Terms | None]  # the added terms and the subtracted ones, if there are any


def _joined(sets: Iterable[_Terms | None]) -> _Terms | None:
    present = [x for x in sets if x]
    return (
        functools.reduce(lambda a, b: _Terms(a.some | b.some, a.each & b.each), present) if present else None
    )


def _product(a: _Signed, b: _Signed) -> _Signed:
    def times(x: _Terms | None, y: _Terms | None) -> _Terms | None:
        return _Terms(x.some | y.some, x.each | y.each) if x and y else None

    return _joined(map(times, a, b)), _joined(map(times, a, b[::-1]))


def _gains_and_losses(model: Model) -> list[_Signed]:
    """The terms of each rate, as if it were multiplied out. Parameters count as positive."""
    bits = {state: 1 << k for k, state in enumerate(model.states)}
    known = dict[Expr, _Signed]()
    for node in ex.walk(model.rates):
        args = [known[arg] for arg in node.args]
        if node.op in ("add", "where"):
            parts = args[node.op == "where" :]
            known[node] = _joined(x[0] for x in parts), _joined(x[1] for x in parts)
        elif node.op == "neg":
            known[node] = args[0][::-1]
        elif node.op == "mul":
            known[node] = functools.reduce(_product, args)
        else:
            inside = _joined(x for both in args for x in both)
            mask = inside.some if inside else bits.get(node.value, 0)
            terms = _Terms(mask, 0 if node.op == "inv" else mask)
            known[node] = terms, terms if node.op in ("log", "log10", "sin", "cos") else None
    return [known[rate] for rate in model.rates]


def feedback_loops(model: Model) -> list[np.ndarray]:
    """Groups of populations that feed each other, or one that feeds itself. No other state can multiply.

    A population's losses are in proportion to itself. Any other state, such as a velocity, can be the
    rounding error of a difference, which has no relative accuracy to keep.
    """
    if model.function:
        return [np.arange(len(model.states))] if model.nonnegative else []
    terms = _gains_and_losses(model)
    reach = [gains.some if gains else 0 for gains, _ in terms]
    for k in range(len(reach)):  # Warshall's closure
        through = reach[k]
        bit = 1 << k
        reach = [mask | through if mask & bit else mask for mask in reach]
    groups: dict[int, list[int]] = {}
    for k, (mask, (_, losses)) in enumerate(zip(reach, terms)):
        if mask >> k & 1 and (not losses or losses.each >> k & 1):
            groups.setdefault(mask, []).append(k)
    return [np.array(group) for group in groups.values()]


class Depths(NamedTuple):
    lowest: Any  # of each watched state, once it has fallen from a peak
    returned: Any


class Troughs:
    def __init__(self, model: Model, atol: Any) -> None:
        groups = feedback_loops(model)
        self.watched = np.concatenate([np.zeros(0, int), *groups])
        self.groups = np.split(np.arange(len(self.watched)), np.cumsum([len(x) for x in groups]))[:-1]
        self.atol = atol

    def empty(self) -> Depths:
        return Depths(jnp.full(len(self.watched), jnp.inf, float), jnp.zeros((), bool))

    def look(self, depths: Depths, y: Any, slope: Any, highest: Any) -> Depths:
        y, slope, highest, atol = (x[self.watched] for x in (y, slope, highest, self.atol))
        size = abs(y)
        fallen = (y < highest) & (y != 0)
        lowest = jnp.where(fallen, smaller(size, depths.lowest), depths.lowest)
        rebound = (lowest < _LOW * atol) & (size > _REBOUND * larger(lowest, atol))
        # A long implicit step damps a growing mode, so that the rebound itself may never come.
        deep = fallen & (size < _DEEP * atol)
        growing = jnp.where(y > 0, slope > 0, slope < 0)
        unstable = [deep[k].any() & (growing[k] | ~deep[k]).all() for k in self.groups]
        return Depths(lowest, functools.reduce(jnp.logical_or, unstable, depths.returned | rebound.any()))

    def suspect(self, depths: Depths, failed: Any) -> Any:
        return depths.returned | failed & (depths.lowest < _LOW * self.atol[self.watched]).any()

    def careful_atol(self, z: Any, highest: Any) -> Any:
        """A state that is still rising from zero has no size of its own to be measured against."""
        n = len(highest)
        watched = np.isin(np.arange(n), self.watched)
        sunk = watched & (z[:n] > 0) & (z[:n] < 0.5 * highest)
        return jnp.concatenate([jnp.where(sunk, DEEPEST, self.atol[:n]), self.atol[n:]])
