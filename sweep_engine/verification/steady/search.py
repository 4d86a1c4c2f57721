"""Finds equilibria: simulations from many starts reach the stable ones, and Newton's method the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sweep_engine.verification.steady.settling import newton, simulate, with_totals
from sweep_engine.verification.steady.system import System

_DECADES = (-6.0, 1.5)  # of a start, around each state's size; the infected are often few
_INVADERS = (-6.0, -2.0)  # decades, likewise, of the states that invade a boundary equilibrium
_SAME = 1e-6  # roots that agree to this share in every state are one
_GENERATIONS = 3  # of starts made from the roots so far, as long as each finds another
_OFTEN = 3  # starts; a root that fewer reach hints at others that none did
_ROOT_COST = 25.0


class Roots(NamedTuple):
    x: np.ndarray
    p: np.ndarray
    hits: np.ndarray  # how many starts led to each

    def where(self, rows: np.ndarray) -> Roots:
        return Roots(self.x[rows], self.p[rows], self.hits[rows])

    @property
    def well_covered(self) -> bool:
        return bool(len(self.hits) and self.hits.min() >= _OFTEN)


def alike(x: np.ndarray, y: np.ndarray, share: float = _SAME) -> np.ndarray:
    return (abs(x - y) <= share * np.maximum(abs(x), abs(y))).all(-1)


def with_roots(system: System, roots: Roots | None, starts: np.ndarray, p: np.ndarray) -> Roots:
    """The roots in their order, and then the new ones to which Newton's method leads from these starts."""
    found = Roots(newton(system, starts, p), p, np.ones(len(p), int))
    found = found.where(np.isfinite(found.x).all(1))
    both = found if roots is None else Roots(*map(np.concatenate, zip(roots, found)))
    first = np.arange(len(both.p))
    for value in np.unique(found.p):
        rows = np.flatnonzero(both.p == value)
        while len(rows):
            same = alike(both.x[rows], both.x[rows[0]])
            first[rows[same]] = rows[0]
            rows = rows[~same]
            system.problem.work.add(_ROOT_COST)
    hits = np.bincount(first, both.hits, len(first)).astype(int)
    return both._replace(hits=hits).where(hits > 0)


def scattered(system: System, count: int, size: np.ndarray | None = None) -> np.ndarray:
    """Half of them range widely, and half stay within a decade or so of each state's size."""
    powers = system.random.uniform(*_DECADES, (count, len(system.states)))
    powers[::2] = system.random.normal(0, 1, powers[::2].shape)
    signs = 1 if system.nonnegative else system.random.choice([-1, 1], powers.shape)
    return signs * (system.size if size is None else size) * 10**powers


def _first_starts(system: System, p: np.ndarray) -> np.ndarray:
    """The initial state, and scattered ones. Some lack the infected, and half lack states at random."""
    x = scattered(system, len(p))
    absent = system.random.random(x.shape) < system.random.uniform(-1, 1, (len(p), 1))
    absent[::5] |= np.isin(system.states, system.problem.model.infected)
    x[absent] = 0
    first = np.unique(p, return_index=True)[1]
    x[first] = system.initial(p[first])
    return x


def _offspring(system: System, roots: Roots, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts made from roots: invaded, thinned out, scattered, crossed with another, or between two."""
    random = system.random
    parents = roots.where(random.integers(len(roots.p), size=count))
    x = parents.x
    other = roots.x[random.integers(len(roots.p), size=count)]
    size = np.where(roots.x.any(0), abs(roots.x).max(0), system.size)
    invaders = size * 10 ** random.uniform(*_INVADERS, x.shape)
    heads = random.random(x.shape) < 0.5
    share = random.random((count, 1))
    kinds = [
        np.where(x == 0, invaders, x),
        np.where((x == 0) & heads, invaders, x),
        np.where(heads, 0, x),
        scattered(system, count, size),
        scattered(system, count, size) * (x != 0),
        np.where(heads, x, other),
        share * x + (1 - share) * other,
        np.sign(x) * (abs(x) + invaders) ** share * (abs(other) + invaders) ** (1 - share),
    ]
    return np.array(kinds)[np.arange(count) % len(kinds), np.arange(count)], parents.p


def _settled(system: System, roots: Roots | None, x: np.ndarray, p: np.ndarray) -> Roots:
    x = with_totals(system, x, p)
    return with_roots(system, roots, np.vstack([simulate(system, x, p), x]), np.tile(p, 2))


def search(system: System, values: np.ndarray, face: np.ndarray | None = None) -> Roots:
    """The equilibria at each of these values of the dial. With `face`, starts have only those states."""
    count = system.problem.precision.starts
    p = np.repeat(values, count)
    x = _first_starts(system, p)
    if face is not None:
        x = np.where(x == 0, scattered(system, len(p)), x) * face
    roots = _settled(system, None, x, p)
    for _ in range(_GENERATIONS):
        if not (known := len(roots.p)):
            break
        x, p = _offspring(system, roots, 2 * count * len(values))
        roots = _settled(system, roots, x if face is None else x * face, p)
        if len(roots.p) == known and roots.well_covered:
            break
    return roots
