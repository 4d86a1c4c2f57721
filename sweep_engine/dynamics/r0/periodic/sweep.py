"""The periodic R0 of many samples, and its elasticities."""

from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.system import tabulate
from sweep_engine.dynamics.r0.at_start import systems_at_start
from sweep_engine.dynamics.r0.disease_free import split_by_infection
from sweep_engine.dynamics.r0.next_generation import radius
from sweep_engine.dynamics.r0.per_infective import Matrix
from sweep_engine.dynamics.r0.periodic.orbit import disease_free_orbit, one_period
from sweep_engine.dynamics.r0.periodic.system import GAIN, Periodic
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.expressions.arithmetic import evaluate, spectral_radius_of
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.bracket import narrow
from sweep_engine.status import Status

_BLOCK = 2_000_000  # entries of F, or probes, in memory at once
# Shares of a period whose digits mean nothing but that they are not round, so that none lies on a switch.
_PROBES = (np.arange(1, 65) * 0.6180339887498949) % 1
_LATER_PERIODS = (1, 2, 37)
_SAME = 1e-3  # of a coefficient's largest size: a period such as 6.283 is typed with few digits
_WIDENINGS = (1.1, 1.5, 3.0, 20.0, 1e3, 1e8)  # of a bracket, in turn
_LOCATED = 1e-10  # of R0
_MOST_GROWTH = 700.0  # the logarithm of the largest number
_DIFFERENCE = 2e-4  # of an input, for an elasticity


class PeriodicNumbers(NamedTuple):
    r0: np.ndarray  # NaN where the status is not OK
    status: np.ndarray
    start: np.ndarray  # (free states, samples): of a period without disease


def is_periodic(system: Periodic, batch: Batch) -> np.ndarray:
    """For each sample: whether every coefficient and event repeats after the period."""
    period = tabulate([system.period], batch)[0]
    with np.errstate(all="ignore"):
        turns = period / tabulate(system.repeats, batch)
    fits = (period > 0) & ((abs(turns - turns.round()) < 1e-9) & (turns > 0.5)).all(axis=0)

    def forcing(periods: int) -> list[np.ndarray]:
        return evaluate(system.forcing, {**batch.values, "t": (_PROBES[:, None] + periods) * period})

    first = forcing(0)
    for periods in _LATER_PERIODS:
        for now, later in zip(first, forcing(periods)):
            fits &= (abs(later - now) <= _SAME * periods * np.ptp(now, axis=0) + 1e-12 * abs(now)).all(axis=0)
    return fits


def initial_without_disease(system: Periodic, batch: Batch) -> dict[str, np.ndarray]:
    """The inputs, and the initial states with the infected given back to the susceptible."""
    model = system.model
    state = np.zeros((len(model.states), batch.count))
    for group, rows in systems_at_start(model, batch):
        free = split_by_infection(group, system.infection).free
        own = batch.take(rows)
        state[:, rows] = free.whole(tabulate(free.starts, own), own.values)
    return {**batch.values, **dict(zip(model.states, state))}


def _at_times(
    system: Periodic, batch: Batch, start: np.ndarray, roots: list[Expr], shares: np.ndarray
) -> np.ndarray:
    """(roots, times, samples), with the states held at the start."""
    t = shares[:, None] * tabulate([system.period], batch)
    found = evaluate(roots, {**batch.values, **dict(zip(system.free.states, start)), "t": t})
    return np.array([np.broadcast_to(x, t.shape) for x in found]).reshape(len(roots), *t.shape)


def mean_matrix(
    system: Periodic, matrix: Matrix, batch: Batch, start: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """F or V, as (infected, infected, samples), over these shares of the period."""
    place = system.infection.infected.index
    size = len(system.infection.infected)
    out = np.zeros((size, size, batch.count))
    for (row, column), x in matrix.items():
        out[place(row), place(column)] = _at_times(system, batch, start, [x], shares)[0].mean(axis=0)
    return out


def _conditions_hold(system: Periodic, batch: Batch, start: np.ndarray) -> np.ndarray:
    """(conditions of events, samples), at the start of a period."""
    conditions = [event.when for event in system.linear.events if event.when]
    return _at_times(system, batch, start, conditions, np.zeros(1))[:, 0] != 0


def _breaks_a_condition(system: Periodic, batch: Batch, start: np.ndarray) -> np.ndarray:
    """Infection appears where there is none, or a flow has the wrong sign."""
    F, V = system.matrices
    broken = (_at_times(system, batch, start, list(system.imports), _PROBES) != 0).any(axis=(0, 1))
    for x, sign in [*((x, 1) for x in F.values()), *((x, -1) for (i, j), x in V.items() if i != j)]:
        flow = sign * _at_times(system, batch, start, [x], _PROBES)[0]
        broken |= flow.min(axis=0) < -TOLERANCE.sign_noise * abs(flow).max(axis=0)
    return broken


def _growth(system: Periodic, batch: Batch, start: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The logarithm of the factor by which a trace of infection grows in a period. NaN if a solve fails."""
    m = len(system.infection.infected)
    each = np.repeat(np.arange(batch.count), m)
    columns = np.vstack([start[:, each], np.tile(np.eye(m), batch.count)])
    ends = one_period(system.linear, batch.with_values({GAIN: gain}).take(each), columns)
    monodromy = ends.states[len(start) :].reshape(m, batch.count, m).swapaxes(0, 1)
    status = ends.status.reshape(batch.count, m)
    with np.errstate(divide="ignore"):
        growth = np.log(spectral_radius_of(monodromy, np)).clip(-_MOST_GROWTH, _MOST_GROWTH)
    overflows = (status == Status.BLOW_UP).any(axis=1)
    return np.where(overflows, _MOST_GROWTH, np.where(status.any(axis=1), np.nan, growth))


def _critical_gain(system: Periodic, batch: Batch, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor of F at which growth is 0, and a Status. It is sought from that of the mean coefficients."""

    def growth(rows: np.ndarray, gain: np.ndarray) -> np.ndarray:
        return _growth(system, batch.take(rows), start[:, rows], gain)

    F, V = (mean_matrix(system, x, batch, start, _PROBES) for x in system.matrices)
    with np.errstate(all="ignore"):
        a = 1 / radius(F, V, list(range(len(F))))[0]
    a = np.where(np.isfinite(a), a, 1.0)
    at_a = growth(np.arange(batch.count), a)
    b = a.copy()
    at_b = at_a.copy()
    for factor in _WIDENINGS:
        rows = np.flatnonzero((at_a * at_b > 0) | (a == b) & (at_a == 0))
        a[rows] = b[rows]
        at_a[rows] = at_b[rows]
        b[rows] *= np.where(at_a[rows] < 0, factor, 1 / factor)
        at_b[rows] = growth(rows, b[rows])
    closed = np.flatnonzero((at_a * at_b <= 0) & (at_a != 0))
    noise = _LOCATED * np.minimum(abs(at_a - at_b) * a / abs(a - b + (a == b)), _MOST_GROWTH)[closed]

    def beyond_noise(rows: np.ndarray, gain: np.ndarray) -> np.ndarray:
        found = growth(closed[rows], gain)
        return np.where(abs(found) < noise[rows], 0.0, found)

    rows, located, _ = narrow(beyond_noise, a[closed], b[closed], at_a[closed], at_b[closed])
    gain = np.where(at_b == 0, b, np.where(at_a == 0, a, np.where((at_a < 0) & (at_b < 0), np.inf, np.nan)))
    gain[closed[rows]] = located
    lasts_anyway = (at_a >= 0) & (at_b >= 0) & ((at_a > 0) == (at_b > 0))  # without any new infection
    status = np.where(np.isnan(gain), Status.UNRESOLVED, Status.OK)
    return gain, np.where(lasts_anyway, Status.R0_CONDITIONS, status)


def _block(system: Periodic, batch: Batch, sign_only: bool) -> PeriodicNumbers:
    status = np.where(is_periodic(system, batch), Status.OK, Status.INVALID_INPUT).astype(np.int8)
    known = initial_without_disease(system, batch)
    start = np.array([np.broadcast_to(known.get(x, 0.0), batch.count) for x in system.free.states])
    start = start.reshape(-1, batch.count)
    r0 = np.full(batch.count, np.nan)
    rows = np.flatnonzero(status == Status.OK)
    held = _conditions_hold(system, batch, start)
    start[:, rows], status[rows] = disease_free_orbit(system.free, batch.take(rows), start[:, rows])
    # Newton's method can leap past an event, to a state that solutions would reach only without it.
    leapt = (_conditions_hold(system, batch, start) & ~held).any(axis=0)
    status[(status == Status.OK) & leapt] = Status.UNRESOLVED
    status[(status == Status.OK) & _breaks_a_condition(system, batch, start)] = Status.R0_CONDITIONS
    if not len(rows := np.flatnonzero(status == Status.OK)):
        return PeriodicNumbers(r0=r0, status=status, start=start)
    if sign_only:
        r0[rows] = 1 + _growth(system, batch.take(rows), start[:, rows], np.ones(len(rows)))
        status[rows[np.isnan(r0[rows])]] = Status.UNRESOLVED
    else:
        gain, status[rows] = _critical_gain(system, batch.take(rows), start[:, rows])
        r0[rows] = 1 / gain
    return PeriodicNumbers(r0=np.where(status == Status.OK, r0, np.nan), status=status, start=start)


def periodic_numbers(system: Periodic, batch: Batch, *, sign_only: bool = False) -> PeriodicNumbers:
    """With `sign_only`, `r0` is a number that is far sooner found, and passes 1 where R0 does."""
    size = _BLOCK // max(len(_PROBES) * (1 + len(system.forcing)), len(system.linear.states) ** 2)
    parts = [_block(system, block, sign_only) for _, block in batch.blocks(size)]
    empty = PeriodicNumbers(np.zeros(0), np.zeros(0, np.int8), np.zeros((len(system.free.states), 0)))
    return PeriodicNumbers(*(np.concatenate(x, -1) for x in zip(empty, *parts)))


def periodic_elasticities(system: Periodic, batch: Batch, names: list[str]) -> np.ndarray:
    """d log R0 / d log p, as (names, samples), by central differences. NaN if p sets a frequency."""
    factors = 1 + _DIFFERENCE * np.kron(np.eye(len(names)), [1.0, -1.0])
    each = batch.take(np.tile(np.arange(batch.count), 2 * len(names)))
    moved = {name: each.values[name] * np.repeat(x, batch.count) for name, x in zip(names, factors)}
    up, down = (
        periodic_numbers(system, each.with_values(moved))
        .r0.reshape(len(names), 2, batch.count)
        .swapaxes(0, 1)
    )
    with np.errstate(all="ignore"):
        return (up - down) / (_DIFFERENCE * (up + down))
