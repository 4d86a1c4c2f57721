"""Linear conservation laws, w . f(x) = 0 for every x, and the states that only count."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, one_sample, tabulate
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.expressions import expression as ex

_OPAQUE_TRIES = 12
_OPAQUE_REACH = 100.0
_UNIT_STEP = 1e6  # rates of like size keep one unit
_CHECKED_AT = (1e-3, 1.0, 1e3)  # times the initial size


@dataclass(frozen=True, kw_only=True)
class Laws:
    """A basis in reduced form: law k has weight 1 on state `pivots[k]` and 0 on the other pivots."""

    system: AutonomousSystem
    pivots: tuple[int, ...]
    constant: np.ndarray  # (laws, states): a basis of those whose weights depend on no parameter

    def __len__(self) -> int:
        return len(self.pivots)

    @property
    def varying(self) -> bool:
        return len(self.constant) < len(self)

    def _initial_size(self, batch: Batch) -> np.ndarray:
        size = abs(tabulate(self.system.starts, batch)).max(0)
        return np.where(size > 0, size, 1)

    def weights(self, batch: Batch) -> np.ndarray:
        """(laws, states, samples), with one sample standing for all where the weights are constant.

        Weights that depend on parameters are fitted: least squares on w . f(x) = 0 at scattered states.
        """
        if not self.varying:
            return self.constant[:, :, None]
        system = self.system
        pivots = list(self.pivots)
        n = len(self.system.states)
        rest = [k for k in range(n) if k not in pivots]
        x = system.probes(np.random.default_rng(0))[:, : 2 * n + 8, None] * self._initial_size(batch)
        f = np.nan_to_num(system.rhs(x, batch.values), posinf=0, neginf=0).T
        scale = abs(f).max(1, keepdims=True)
        scale[scale == 0] = 1
        mix = np.linalg.pinv((f / scale)[..., rest]) @ (f / scale)[..., pivots]
        mix[abs(mix) < TOLERANCE.law] = 0
        weights = np.zeros((len(pivots), n, batch.count))
        weights[range(len(pivots)), pivots] = 1
        weights[:, rest] = -(mix * scale[..., pivots] / scale[..., rest].swapaxes(1, 2)).T
        return weights

    def hold(self, weights: np.ndarray, batch: Batch) -> np.ndarray:
        """For each sample, whether the laws hold at its own values, at states around its own size."""
        if not len(self):
            return np.ones(batch.count, bool)
        x = self.system.probes(np.random.default_rng(1))[:, : len(_CHECKED_AT)] * _CHECKED_AT
        f, terms = self.system.rates_and_sizes(x[:, :, None] * self._initial_size(batch), batch.values)
        change = (weights[:, :, None] * f).sum(1)
        allowed = TOLERANCE.kept_law * (abs(weights)[:, :, None] * terms).sum(1)
        return ~(abs(change) > allowed).any((0, 1))

    def depend_on(self, names: Sequence[str]) -> bool:
        """Whether any weight changes with these inputs."""
        generic = one_sample(self.system.generic_values(np.random.default_rng(0)))
        moved = generic.with_values({name: 0.7 * generic.values[name] for name in names})
        return not np.allclose(
            self.weights(generic), self.weights(moved), rtol=TOLERANCE.fit_share, atol=TOLERANCE.fit_floor
        )

    def with_counters(self, batch: Batch, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows over all the model's states, one for each held state and then the laws, and their pivots.

        Both are (rows, states, samples), and a pivot is marked by a 1. Each sample is reduced anew, on its
        states of the largest `sizes`, since those are seldom absent.
        """
        held = self.system.held_places
        rows = np.zeros((len(held) + len(self), *sizes.shape))
        rows[range(len(held)), held] = 1
        rows[len(held) :, self.system.places] = self.weights(batch)
        pivots = np.zeros(rows.shape)
        samples = np.arange(batch.count)
        for k in range(len(rows)):
            pivot = (abs(rows[k]) * sizes).argmax(axis=0)
            pivots[k, pivot, samples] = 1
            row = rows[k] / rows[k, pivot, samples]
            rows -= rows[:, pivot, samples][:, None] * row
            rows[k] = row
        return rows, pivots

    def totals(self, weights: np.ndarray, batch: Batch) -> np.ndarray:
        """(laws, samples): the value of each law at the initial state."""
        if not len(self):
            return np.zeros((0, batch.count))
        parts = weights * tabulate(self.system.starts, batch)
        totals = sum(parts.swapaxes(0, 1))
        return np.where(abs(totals) > TOLERANCE.cancelled * abs(parts).max(1), totals, 0)


def _reduced(rows: np.ndarray, preferred: Sequence[int]) -> tuple[np.ndarray, tuple[int, ...]]:
    rows = rows.copy()
    pivots = list[int]()
    for column in preferred:
        k = len(pivots)
        if k < len(rows) and abs(rows[k:, column]).max() > TOLERANCE.law_pivot:
            best = k + int(abs(rows[k:, column]).argmax())
            rows[[k, best]] = rows[[best, k]]
            pivot = rows[k] / rows[k, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[k] = pivot
            pivots.append(column)
    rounded = rows.round(6) + 0.0
    return np.where(abs(rows - rounded) < TOLERANCE.round_weight, rounded, rows), tuple(pivots)


def _annihilators(system: AutonomousSystem, x: np.ndarray, values: Values) -> np.ndarray:
    f, sizes = system.trial.rates_and_sizes(x, values)
    # Beside a rate that a large number multiplies, the others would pass for 0.
    typical = np.median(np.nan_to_num(sizes), axis=1)
    units = np.where(
        typical > 0, _UNIT_STEP ** np.round(np.log(typical + TOLERANCE.tiny) / np.log(_UNIT_STEP)), 1.0
    )
    f = f / units[:, None]
    size = (sizes / units[:, None]).max(0)
    usable = np.isfinite(f).all(0) & np.isfinite(size)
    if usable.sum() <= len(f):
        return np.zeros((0, len(f)))
    left, singular, _ = np.linalg.svd(f[:, usable] / np.where(size > 0, size, 1)[usable])
    laws = left[:, singular < TOLERANCE.law].T
    if np.ptp(units) == 0:
        return laws
    laws = _reduced(laws, range(len(f)))[0] / units
    return laws / np.linalg.norm(laws, axis=1, keepdims=True)


def _trial_values(system: AutonomousSystem, rng: np.random.Generator, shape: tuple[int, ...] = ()) -> Values:
    """An opaque function's switches cannot be seen, so its parameters range widely to turn them."""
    values = system.generic_values(rng, shape)
    if system.opaque:
        values = {name: x * _OPAQUE_REACH ** rng.uniform(-0.5, 1, shape) for name, x in values.items()}
        values |= {name: values[other] for name, other in system.ties}
    return values


@functools.lru_cache(maxsize=512)
def conservation_laws(system: AutonomousSystem, first: tuple[int, ...] = ()) -> Laws:
    """The laws, from the rates at scattered points. The states in `first` are preferred as pivots."""
    if not system.states:
        return Laws(system=system, pivots=(), constant=np.zeros((0, 0)))
    rng = np.random.default_rng(0)
    x = np.hstack([system.probes(rng), system.probes(rng)])
    order = list(dict.fromkeys([*first, *range(len(x))]))
    constant, pivots = _reduced(_annihilators(system, x, _trial_values(system, rng, x.shape[1:])), order)
    tries = [
        _annihilators(system, x, _trial_values(system, rng))
        for _ in range(_OPAQUE_TRIES if system.opaque else 3)
    ]
    if len(every := min(tries, key=len)) > len(constant):
        pivots = _reduced(every, order)[1]
    return Laws(system=system, pivots=pivots, constant=constant)


def unread(system: AutonomousSystem) -> tuple[int, ...]:
    """The states that no rate depends on."""
    if not system.opaque:
        used = set(ex.names_in(system.rates))
        return tuple(k for k, state in enumerate(system.states) if state not in used)
    rng = np.random.default_rng(0)
    x = system.probes(rng)
    values = system.generic_values(rng)
    n = len(x)
    moved = system.rhs(x[:, None] * (1 + np.eye(n, n + 1))[:, :, None], values)
    return tuple(k for k in range(n) if np.array_equal(moved[:, k], moved[:, n], equal_nan=True))


@functools.lru_cache(maxsize=512)
def counters(system: AutonomousSystem) -> tuple[str, ...]:
    """States such as cumulative cases: nothing depends on them, and no conserved total bounds them."""
    idle = unread(system)
    if len(idle) in (0, len(system.states)):
        return ()
    rows = conservation_laws(system, idle).constant
    bounded = rows[(rows >= 0).all(1) & ((rows > 0).sum(1) > 1)].any(0)
    return tuple(system.states[k] for k in idle if not bounded[k])


@functools.lru_cache(maxsize=512)
def without_counters(system: AutonomousSystem) -> AutonomousSystem:
    starts = dict(zip(system.states, system.starts))
    return system.holding({state: starts[state] for state in counters(system)})
