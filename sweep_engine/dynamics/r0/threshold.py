"""The value of a parameter at which R0 = 1."""

import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.system import one_sample
from sweep_engine.dynamics.r0.api import explain
from sweep_engine.dynamics.r0.at_start import note_on_time
from sweep_engine.dynamics.r0.disease_free import Infection, infection_of
from sweep_engine.dynamics.r0.periodic.api import checked_periodic, explained
from sweep_engine.dynamics.r0.periodic.sweep import periodic_numbers
from sweep_engine.dynamics.r0.periodic.system import Periodic
from sweep_engine.dynamics.r0.sweep import reproduction_numbers
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.errors import SweepWarning, located
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.numerics.bracket import narrow
from sweep_engine.status import Status

_BLOCK = 500_000  # grid points in memory at once
_POINTS = 600  # a sweep and a single scan use the same grid, so that they find the same crossings
_PERIODIC_POINTS = 90  # each of which takes several solves
_PERIODIC_NOISE = 1e-10
_ZOOMS = 4
_ZOOM_POINTS = 32
_BEND = 20  # a peak with broad flanks rises at most this many second differences above its highest point
_TINY = 1e-300


class Crossings(NamedTuple):
    """Where R0 passes 1, for all samples in one list, by sample and then by value."""

    sample: np.ndarray
    value: np.ndarray
    jump: np.ndarray  # R0 passes 1 without taking that value
    r0: np.ndarray  # (samples, points), on the grid
    notes: tuple[str, ...] = ()  # with no full stop


class Number(NamedTuple):
    """A reproduction number, and how many points of a range are searched for it."""

    of: Callable[[Batch], tuple[np.ndarray, np.ndarray]]  # its value and a Status, for each sample
    points: int


def ordinary_number(model: Model, infection: Infection) -> Number:
    def of(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        found = reproduction_numbers(model, batch, infection=infection)
        return found.r0, found.status

    return Number(of=of, points=_POINTS)


def periodic_number(system: Periodic, *, sign_only: bool) -> Number:
    def of(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        r0, status, _ = periodic_numbers(system, batch, sign_only=sign_only)
        return np.where(abs(r0 - 1) < _PERIODIC_NOISE, 1.0, r0), status

    return Number(of=of, points=_PERIODIC_POINTS)


def _grid(low: np.ndarray, high: np.ndarray, points: int) -> np.ndarray:
    """Evenly spaced points, and a third as many again that crowd geometrically towards the low end."""
    lowest = np.where(
        low > 0, np.minimum(low / high / points, TOLERANCE.lowest_share), TOLERANCE.lowest_share
    )
    crowded = np.geomspace(np.maximum(lowest, _TINY), 0.9 / points, points // 3, axis=1)
    even = np.broadcast_to(np.linspace(0, 1, points + 1), (len(low), points + 1))
    shares = np.hstack([even[:, :1], crowded, even[:, 1:]])
    return low[:, None] * (1 - shares) + high[:, None] * shares


def _near_misses(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the first of three points where R0 turns back, so near 1 that it may pass it between."""
    sample, k = np.nonzero(np.diff(np.diff(y) > 0))
    before, here, after = (y[sample, k + j] * np.sign(y[sample, k + 1]) for j in range(3))
    near = (here < before) & (here < after) & (here < _BEND * (before + after - 2 * here))
    return sample[near], k[near]


def _crossings(number: Number, batch: Batch, name: str, grid: np.ndarray, zooms: int = _ZOOMS) -> Crossings:
    def excess(sample: np.ndarray, x: np.ndarray) -> np.ndarray:
        inputs = batch.take(sample).with_values({name: x})
        return number.of(inputs)[0] - 1

    count, points = grid.shape
    y = excess(np.repeat(np.arange(count), points), grid.ravel()).reshape(grid.shape)
    y[abs(y) < TOLERANCE.exactly_one] = 0
    # An interval that ends where R0 is undefined can hold a crossing too.
    sample, k = np.nonzero((y[:, :-1] * y[:, 1:] < 0) | (np.isnan(y[:, :-1]) != np.isnan(y[:, 1:])))
    ends = grid[sample, k], grid[sample, k + 1], y[sample, k], y[sample, k + 1]
    rows, value, miss = narrow(lambda rows, x: excess(sample[rows], x), *ends)
    exact = np.nonzero((y == 0) & (np.diff(y, prepend=np.inf) != 0))
    parts = [
        (sample[rows], value, abs(miss) > TOLERANCE.jump),
        (exact[0], grid[exact], np.zeros(len(exact[0]), bool)),
    ]
    near, k = _near_misses(y)
    if zooms and len(near):
        finer = np.linspace(grid[near, k], grid[near, k + 2], _ZOOM_POINTS, axis=1)
        hidden = _crossings(number, batch.take(near), name, finer, zooms - 1)
        parts.append((near[hidden.sample], hidden.value, hidden.jump))
    samples, values, jumps = (np.concatenate(column) for column in zip(*parts))
    order = np.lexsort([values, samples])
    return Crossings(sample=samples[order], value=values[order], jump=jumps[order], r0=y + 1)


def thresholds(
    number: Number, batch: Batch, name: str, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the lowest value of `name` between its bounds at which R0 = 1, and a Status."""
    value = np.full(len(low), np.nan)
    valid = np.isfinite(low) & np.isfinite(high) & (low < high)
    status = np.where(valid, Status.NO_THRESHOLD, Status.INVALID_INPUT).astype(np.int8)
    index = np.flatnonzero(valid)
    block = _BLOCK // number.points
    for start in range(0, len(index), block):
        rows = index[start : start + block]
        grid = _grid(low[rows], high[rows], number.points)
        found = _crossings(number, batch.take(rows), name, grid)
        solved, first = np.unique(found.sample[~found.jump], return_index=True)
        value[rows[solved]] = found.value[~found.jump][first]
        status[rows[solved]] = Status.OK
        if len(lost := rows[np.isnan(found.r0).all(1)]):
            inputs = batch.take(lost).with_values({name: (low[lost] + high[lost]) / 2})
            status[lost] = number.of(inputs)[1]
    return value, status


def scan(
    model: Model,
    parameter: str,
    low: float,
    high: float,
    infected: str | Iterable[str] | None = None,
    period: float | str | None = None,
) -> Crossings:
    """Every crossing of one model, from a fine grid."""
    name, low, high = model.input_range(parameter, low, high)
    infection = infection_of(model, infected)
    middle = model.with_values({name: (low + high) / 2})
    model = model if name in model.values else middle
    if period is None:
        number = ordinary_number(model, infection)
    else:
        number = periodic_number(checked_periodic(model, infection, period), sign_only=False)
    grid = _grid(np.array([low]), np.array([high]), number.points)
    found = _crossings(number, one_sample(model.values), name, grid)
    if np.isnan(found.r0).all():
        with located(f"R0 is undefined for {name} from {low:g} to {high:g}. At {(low + high) / 2:g}"):
            if period is None:
                explain(middle, infection)
            else:
                explained(checked_periodic(middle, infection, period))
    if period is not None:
        return found
    at = found.value[0] if len(found.value) else high
    doubts = reproduction_numbers(model, one_sample({**model.values, name: at}), infection=infection).doubts
    return found._replace(
        notes=tuple(filter(None, [note_on_time(model, {**model.values, name: grid}), *doubts]))
    )


def caveats(found: Crossings, name: str) -> list[str]:
    notes = [f"{note[0].upper()}{note[1:]}." for note in found.notes]
    if len(others := found.value[~found.jump][1:]):
        notes.append(f"R0 = 1 also at {name} = {', '.join(f'{x:.10g}' for x in others[:10])}.")
    if len(jumps := found.value[found.jump]):
        notes.append(f"R0 jumps across 1, without taking that value, at {name} = {jumps[0]:.10g}.")
    if np.isnan(found.r0[0, 1:-1]).any():
        notes.append(f"R0 is undefined in part of the range of {name}.")
    return notes


def threshold(
    model: ModelSource,
    parameter: str,
    low: float,
    high: float,
    *,
    infected: str | Iterable[str] | None = None,
    period: float | str | None = None,
) -> float | None:
    """The lowest value of `parameter` in [low, high] at which R0 = 1, or None if there is none.

    With `period` that is the periodic R0. Further crossings, jumps across 1 and gaps where R0 is undefined
    are each a SweepWarning.
    """
    found = scan(load_model(model), parameter, low, high, infected, period)
    for note in caveats(found, parameter):
        warnings.warn(note, SweepWarning, stacklevel=2)
    return next(iter(found.value[~found.jump].tolist()), None)
