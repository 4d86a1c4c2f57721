"""Where Newton's method starts: scattered over each face at first, and then around the roots it found."""

from __future__ import annotations

import functools

import numpy as np

from sweep_engine.dynamics.equilibria.roots import Roots
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.expressions.algebra import has_remainder

QUICK = 12
THOROUGH = 384  # starts on each face
_THOROUGH_WORK = 400_000  # Jacobian elements over all the starts of one sample, which bounds its time
_OVERSHOOTS = np.array([-1.5, -0.05, 0.05, 1.5])  # along a root's weakest direction, in log|x|
_FLOW_STEPS = np.array([12.0, 0, 0, 0, 12, 0])  # steps along the flow, for each start in turn
_MORE = 24  # starts on a face with several roots


@functools.lru_cache(maxsize=64)
def _scatter(n: int, starts: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """A Latin hypercube of (states, starts), and the signs. Every third start has states of one size."""
    rng = np.random.default_rng(1)
    heights = (rng.permuted(np.tile(np.arange(starts), (n, 1)), axis=1) + rng.random((n, starts))) / starts
    level = len(heights[0, ::3])
    heights[:, ::3] = (np.arange(level) + 0.5) / level + 0.1 * (heights[:, ::3] - 0.5)
    heights[:, 1] = 1.5 + 0.1 * heights[:, 1]  # from far above, Newton's method reaches the largest root
    heights[:, QUICK::2] = 4 * heights[:, QUICK::2] - 1.5
    signs = rng.choice([-1.0, 1.0], (n, starts)) if signed else np.ones((n, starts))
    signs[:, 1::2] = -signs[:, :-1:2] if signed else 1
    return heights, signs


def on_faces(initial: np.ndarray, masks: np.ndarray, starts: int, nonnegative: bool) -> np.ndarray:
    """(states, samples, faces, starts). The first on each face is the initial state."""
    size = abs(initial)
    largest = np.where(size.any(0), size.max(0), 1.0)
    low = np.log(np.where(size > 0, size, largest).min(0) / 100)
    high = np.log(largest * 30)
    heights, signs = _scatter(len(size), starts - 1, not nonnegative)
    points = np.exp(low[:, None] + (high - low)[:, None] * heights[:, None]) * signs[:, None]
    first = size if nonnegative else initial
    return np.concatenate([first[..., None], points], -1)[:, :, None] * masks.T[:, None, :, None]


def filled(start: np.ndarray, present: np.ndarray) -> np.ndarray:
    """A state that is 0 but should be present becomes as large as the smallest other."""
    least = np.where(start != 0, abs(start), np.inf).min(0)
    return np.where(present & (start == 0), np.where(least < np.inf, least, 1.0), start)


def first_flow_steps(starts: int) -> np.ndarray:
    """How many steps each start of a face takes along the flow, before Newton's method."""
    return np.resize(_FLOW_STEPS, starts)


def flow_steps_among_several(starts: int) -> np.ndarray:
    """In pairs, so that both kinds of start of `among_several` are tried with and without the flow."""
    return np.resize(np.repeat([_FLOW_STEPS[0], 0], 2), starts)


@functools.lru_cache(maxsize=512)
def quick_starts(system: AutonomousSystem) -> int:
    """More for states of either sign, and for powers of a remainder, whose roots have small basins."""
    hard = not system.outline.nonnegative or has_remainder(system.rates, system.states, ("pow",))
    return QUICK * (3 if hard else 1)


def starts_per_face(system: AutonomousSystem, faces: int, thorough: bool) -> int:
    most = min(THOROUGH, _THOROUGH_WORK // (faces * len(system.states) ** 2))
    return max(quick_starts(system), most if thorough else 0)


def neighbours(roots: Roots, group: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Starts around the fresh roots, and the root that each comes from.

    A root's closest neighbour lies along its weakest direction, and draws any start past halfway. Between
    two roots of one face there is often a saddle.
    """
    around = roots.x[:, fresh, None] * np.exp(roots.weakest[:, fresh, None] * _OVERSHOOTS)
    order = np.lexsort([roots.x.sum(0), group]) if np.bincount(group).max() > 1 else np.zeros(0, int)
    a = order[:-1]
    b = order[1:]
    pairs = (group[a] == group[b]) & (np.isin(a, fresh) | np.isin(b, fresh))
    one = roots.x[:, a[pairs]]
    other = roots.x[:, b[pairs]]
    between = [(one + other) / 2, np.sign(one) * np.sqrt(abs(one * other))]
    origin = np.concatenate([np.repeat(fresh, len(_OVERSHOOTS)), a[pairs], a[pairs]])
    return np.hstack([around.reshape(len(around), -1), *between]), origin


def among_several(roots: Roots, group: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """More starts on each face that has several roots and a fresh one, and the root that each comes from.

    Such a face often has more, as a switch has one for each state that wins. The starts fill a box around
    the known roots. Every other one has the same range for all states, as their roles may be exchanged.
    """
    sizes = abs(roots.x)
    n = len(roots.x)
    several = (np.bincount(group)[group[fresh]] > 1) & ((sizes[:, fresh] > 0).sum(0) > 1)
    groups, first = np.unique(group[fresh[several]], return_index=True)
    origin = fresh[several][first]
    members = np.flatnonzero(np.isin(group, groups))
    logs = np.log(np.where(sizes > 0, sizes, np.nan)[:, members].T)
    places = np.searchsorted(groups, group[members])
    low, high = np.full((2, len(groups), n), np.nan)
    np.fmin.at(low, places, logs)
    np.fmax.at(high, places, logs)
    shared = np.arange(_MORE) % 2 == 1
    low, high = (
        np.where(shared, pick.reduce(ends, axis=1)[:, None], ends.T[..., None])
        for pick, ends in ((np.fmin, low), (np.fmax, high))
    )
    heights = np.random.default_rng(2).permuted(np.tile(np.linspace(0, 1, _MORE), (n, 1)), axis=1)
    points = np.nan_to_num(np.exp(low - 1 + (high - low + 2) * heights[:, None]))
    return (points * np.sign(roots.x[:, origin, None])).reshape(n, -1), np.repeat(origin, _MORE)
