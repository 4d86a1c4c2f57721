"""States that sink below the absolute tolerance and then multiply again, as an epidemic does after a trough.

Down there a state is only noise, yet its size sets the time of its return. An ordinary solve notices
this. The sample is then solved again with care: such states keep their relative accuracy at any depth.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep_engine.model import Model
from sweep_engine.model import expression as ex
from sweep_engine.model.expression import Expr
from sweep_engine.solvers.system import larger, smaller

DEEPEST = 1e-300  # the absolute tolerance of a careful solve
_LOW, _DEEP = 1e6, 1e3  # in absolute tolerances
_REBOUND = 100


class _Terms(NamedTuple):
    """The states in an expression's added and subtracted terms, as bits; None where it has no such term."""

    added: int | None
    subtracted: int | None


def _either(masks: list[int | None]) -> int | None:
    present = [x for x in masks if x is not None]
    return functools.reduce(int.__or__, present) if present else None


def _both(a: int | None, b: int | None) -> int | None:
    return None if a is None or b is None else a | b


def _times(a: _Terms, b: _Terms) -> _Terms:
    return _Terms(
        _either([_both(a.added, b.added), _both(a.subtracted, b.subtracted)]),
        _either([_both(a.added, b.subtracted), _both(a.subtracted, b.added)]),
    )


def _sources(model: Model) -> list[int]:
    """For each state, the states that feed it. Parameters count as positive."""
    bits, known = {state: 1 << k for k, state in enumerate(model.states)}, dict[Expr, _Terms]()
    for node in ex.walk(model.rates):
        args = [known[arg] for arg in node.args]
        if node.op == "add":
            known[node] = _Terms(_either([x.added for x in args]), _either([x.subtracted for x in args]))
        elif node.op == "neg":
            known[node] = _Terms(args[0].subtracted, args[0].added)
        elif node.op == "mul":
            known[node] = functools.reduce(_times, args)
        else:
            inside = _either([mask for x in args for mask in x]) or bits.get(node.value, 0)
            signed = node.op in ("log", "log10", "sin", "cos") or (
                node.op == "where" and any(x.subtracted is not None for x in args[1:])
            )
            known[node] = _Terms(inside, inside if signed else None)
    return [known[rate].added or 0 for rate in model.rates]


def feedback_loops(model: Model) -> list[np.ndarray]:
    """Groups of states that feed each other, or one that feeds itself. No other state can multiply."""
    n = len(model.states)
    if model.function:
        return [np.arange(n)]
    reach = _sources(model)
    for k in range(n):  # Warshall's closure
        through, bit = reach[k], 1 << k
        reach = [mask | through if mask & bit else mask for mask in reach]
    groups: dict[int, list[int]] = {}
    for k, mask in enumerate(reach):
        if mask >> k & 1:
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
        size, fallen = abs(y), (y < highest) & (y != 0)
        lowest = jnp.where(fallen, smaller(size, depths.lowest), depths.lowest)
        rebound = (lowest < _LOW * atol) & (size > _REBOUND * larger(lowest, atol))
        # A long implicit step damps a growing mode, so that the rebound itself may never come.
        deep, growing = fallen & (size < _DEEP * atol), jnp.where(y > 0, slope > 0, slope < 0)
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
