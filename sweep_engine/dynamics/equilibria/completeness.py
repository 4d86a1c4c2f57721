"""Evidence that a sample's list of equilibria lacks one, and the search that follows it up.

A flow of populations that stays bounded obeys the index theorem (Hofbauer 1990): over the equilibria that no
absent state can invade, the signs of det(-J) add up to 1. A list with another sum lacks an equilibrium,
unless the flow runs away, leaves the positive states, or ends where the rates are undefined.
"""

import functools
from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.equilibria.roots import Roots
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.stability import spectrum
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.operations import DISCONTINUOUS

_ASIDE = 0.05  # in log x: how far from a root the flow starts, to either side
_FAR_OUT = 100.0  # times the largest initial value


class Lacking(NamedTuple):
    """Each array has a value for each sample."""

    balance: np.ndarray  # the indices do not add up
    attractor: np.ndarray  # no equilibrium attracts, so one is missing or the flow never rests


@functools.lru_cache(maxsize=512)
def _obeys_the_theorem(system: AutonomousSystem) -> bool:
    moving = ex.depending_on(system.rates, system.states)
    return system.outline.nonnegative and not any(node.op in DISCONTINUOUS for node in moving)


def _growing_among(J: np.ndarray, states: np.ndarray) -> np.ndarray:
    """How many modes grow among these absent states, given as (roots, states)."""
    growing = np.zeros(len(J), int)
    if len(rows := np.flatnonzero(states.any(1))):
        block = np.where(states[rows, :, None] & states[rows, None, :], J[rows], 0.0)
        growing[rows] = (spectrum(block).real > 0).sum(1)
    return growing


def lacking(
    search: Search, roots: Roots, J: np.ndarray, eigenvalues: np.ndarray, within: np.ndarray
) -> Lacking:
    """The roots are those of the flow in which only the states `within` can be present."""
    count = search.batch.count
    if not _obeys_the_theorem(search.system):
        return Lacking(balance=np.zeros(count, bool), attractor=np.zeros(count, bool))

    def total(of_roots: np.ndarray) -> np.ndarray:
        return np.bincount(roots.sample, of_roots, count)

    counted = eigenvalues[:, len(search.laws) :]
    growing = (counted.real > 0).sum(1)
    growing -= _growing_among(J, (growing > 0)[:, None] & ~within)
    invaded = _growing_among(J, (growing > 0)[:, None] & within & (roots.x.T == 0)) > 0
    regular = total(np.sum(~(abs(counted) > 0), axis=1)) == 0
    indices = np.where(invaded, 0, 1 - 2 * (growing % 2))
    return Lacking(balance=regular & (total(indices) != 1), attractor=regular & (total(growing == 0) == 0))


def _flow_starts(
    search: Search, roots: Roots, samples: np.ndarray, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Beside each root with its absent states seeded, at the initial state, and far out."""
    roots = roots.where(np.isin(roots.sample, samples))
    initial = abs(search.initial[:, samples])
    beside = [roots.x * np.exp(side * roots.weakest) for side in (_ASIDE, -_ASIDE)]
    far = np.broadcast_to(_FAR_OUT * initial.max(0), initial.shape)
    start = np.hstack([*beside, initial, far])
    sample = np.concatenate([roots.sample, roots.sample, samples, samples])
    least = np.where(start > 0, start, np.inf).min(0)
    seed = TOLERANCE.invader * np.where(least < np.inf, least, 1.0)
    return sample, np.where(start > 0, start, seed) * mask[:, None]


def along_the_flow(
    search: Search, roots: Roots, samples: np.ndarray, mask: np.ndarray
) -> tuple[Roots, np.ndarray]:
    """The roots that the flow of these samples leads to, and for every sample whether it can escape."""
    sample, start = _flow_starts(search, roots, samples, mask)
    out = search.follow(sample, start)
    end = np.where(out["x"] < TOLERANCE.nearly_died_out * start, 0.0, out["x"])
    found, _ = search.solve(np.tile(sample, 2), np.hstack([out["x"], end]))
    rates = search.system.rhs(end, search.batch.take(sample).values)
    escapes = (out["runs away"] > 0) | (~np.isfinite(rates) | (end == 0) & (rates < 0)).any(0)
    return found, np.bincount(sample, escapes, search.batch.count) > 0
