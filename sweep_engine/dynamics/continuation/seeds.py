"""What continuation starts from: a checked range, seeds, the conservation laws and the usual sizes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Batch, Rows
from sweep_engine.dynamics.continuation.field import NOT_CONTINUED, Field, Restoring
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.dynamics.equilibria.laws import conservation_laws, without_counters
from sweep_engine.dynamics.equilibria.sweep import Steady, joined, survey
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, one_sample, systems, tabulate
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.algebra import is_rational
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.model import Model

_CROWD = 64  # equilibria at one value, beyond which a model that is not rational has endlessly many
_NEAREST = 8

# No branch can start on a special point, and those tend to lie at round values. So seeds lie at shares of
# the range whose digits mean nothing but that they are not round, and the skew keeps them off its middle.
_FIRST_SHARE = 0.0021347
_LAST_SHARE = 0.9971803
_SKEW = 1.0301
_END_GAP = 1.0173e-6


def continuation_range(model: Model, parameter: str, low: Any, high: Any) -> tuple[Model, str, float, float]:
    """The model with the parameter as one of its inputs, the parameter's plain name, and the range."""
    name, low, high = model.input_range(parameter, low, high)
    with located(f"the range of {name}"):
        if (
            not TOLERANCE.narrowest_range * max(abs(low), abs(high), TOLERANCE.least_end)
            < high - low
            < TOLERANCE.widest_range
        ):
            raise SweepError(
                f"it runs from {low:.12g} to {high:.12g}. Give a lower value, then a clearly higher."
            )
        if model.orders:
            for value in (low, high):
                orders = evaluate(model.orders, {**model.values, name: value})
                if wrong := [order for order in orders if not 0 < order <= 1]:
                    raise SweepError(
                        f"at {value:g} the order is {wrong[0]:g}, but a Caputo order lies in (0, 1]."
                    )
    return model if name in model.values else model.with_values({name: high}), name, low, high


def seed_values(low: float, high: float, count: int) -> np.ndarray:
    """Values across the range that avoid round numbers, where special points tend to lie.

    A range that spans decades, or starts at zero, gets more values at its small end.
    """
    shares = np.linspace(_FIRST_SHARE, _LAST_SHARE, count) ** _SKEW
    values = low + (high - low) * shares
    small, large = sorted((low, high), key=abs)
    if low * high >= 0 and abs(large) > 30 * abs(small):
        ratio = small / large or TOLERANCE.decades_from_zero
        values = np.append(values, large * ratio ** np.linspace(0.1, 0.97, count // 2 + 1)[1:])
    return values[np.argsort(abs(values - (low + high) / 2), kind="stable")]


def _seed_places(low: float, high: float, count: int) -> np.ndarray:
    """The outermost lie just inside the ends, where a branch may enter the range only to fold back."""
    places = seed_values(low, high, count)
    gaps = [_END_GAP * min(high - low, 4 * abs(end) or np.inf) for end in (low, high)]
    places[[places.argmin(), places.argmax()]] = low + gaps[0], high - gaps[1]
    return places


def _median(sizes: np.ndarray) -> np.ndarray:
    """The lower median of the positive entries along the first axis; NaN where there are none."""
    positive = (sizes > 0) & np.isfinite(sizes)
    ordered = np.sort(np.where(positive, sizes, np.nan), axis=0)
    return np.take_along_axis(ordered, np.maximum(positive.sum(axis=0) - 1, 0)[None] // 2, axis=0)[0]


def _usual_sizes(states: np.ndarray, starts: np.ndarray, nonnegative: bool) -> np.ndarray:
    """Of each state in each sample: over its equilibria, or else its start, or else the other states."""
    scale = _median(abs(states))
    scale = np.where(np.isnan(scale) & (starts != 0), abs(starts), scale)
    others = np.nan_to_num(_median(scale), nan=1.0)
    # A signed state may be tiny only because rounding error has moved it off zero.
    floor = 0 if nonnegative else TOLERANCE.signed_noise * np.nan_to_num(scale).max(axis=0)
    return np.where(scale > floor, scale, np.maximum(others, TOLERANCE.over_noise * floor))


def _restoring(
    whole: AutonomousSystem, names: Sequence[str], batch: Batch, sizes: np.ndarray, rate: np.ndarray
) -> Restoring:
    laws = conservation_laws(without_counters(whole))
    rows, pivots = laws.with_counters(batch, sizes)
    return Restoring(
        rows=rows, pivots=pivots, rate=rate, counters=laws.system.held_places, moving=laws.depend_on(names)
    )


def _by_sample(sample: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """Columns that are ordered by sample as (place within the sample, row, sample), filled up with NaN."""
    place = np.arange(len(sample)) - np.searchsorted(sample, sample)
    padded = np.full((place.max(initial=0) + 1, len(columns), count), np.nan)
    padded[place, :, sample] = columns.T
    return padded


def _equilibria(model: Model, batch: Batch, each: int, thorough: bool) -> Steady:
    """Every sample has `each` rows. If a quick search finds none in any of them, a thorough one follows."""
    found = survey(model, batch, thorough=thorough).found
    numbers = np.bincount(found.sample // each, minlength=batch.count // each)
    again = np.flatnonzero(np.repeat(numbers == 0, each))
    if thorough or not len(again):
        return found
    more = survey(model, batch.take(again), thorough=True).found
    return joined([found, more._replace(sample=again[more.sample])], len(model.states))


def _usable(system: AutonomousSystem, found: Steady, starts: np.ndarray) -> tuple[Steady, tuple[str, ...]]:
    """The isolated equilibria. Of an endless row of them, as a pendulum has, those nearest the start."""
    notes = (NOT_CONTINUED,) if found.dimension.any() else ()
    found = found.where(found.dimension == 0) if notes else found
    numbers = np.bincount(found.sample)
    if not (numbers > _CROWD).any() or not system.opaque and is_rational(system.rates, system.states):
        return found, notes
    distance = np.nansum(abs(found.state - starts[:, found.sample]), axis=0)
    found = found.where(np.lexsort([distance, found.sample]))
    rank = np.arange(len(distance)) - np.searchsorted(found.sample, found.sample)
    note = f"There are very many equilibria. Branches start from the {_NEAREST} nearest the initial state."
    return found.where((rank < _NEAREST) | (numbers[found.sample] <= _CROWD)), (*notes, note)


def seeded_batch(
    model: Model,
    system: AutonomousSystem,
    name: str,
    span: tuple[float, float],
    batch: Batch,
    *,
    tries: int,
    thorough: bool,
) -> tuple[Field, np.ndarray, np.ndarray]:
    """The field of samples of one structure; then seeds from `tries` values, as samples and columns u."""
    count = batch.count
    places = _seed_places(*span, tries)
    tried = batch.take(np.repeat(np.arange(count), len(places))).with_values({name: np.tile(places, count)})
    found = _equilibria(model, tried, len(places), thorough)
    middle = batch.with_values({name: places[0]})
    starts = tabulate(model.starts, middle)
    found, notes = _usable(system, found, np.repeat(starts, len(places), axis=1))
    sample, place = np.divmod(found.sample, len(places))
    seeds = np.vstack([np.where(np.isnan(found.state), starts[:, sample], found.state), places[place]])
    states = _by_sample(sample, seeds[:-1], count)
    scale = _usual_sizes(states, starts, model.nonnegative)
    limit = TOLERANCE.unbounded * np.fmax(np.fmax.reduce(abs(states), axis=0), 100 * scale).max(axis=0)
    fastest = _by_sample(sample, abs(found.eigenvalues[-1:]), count)[:, 0]
    rate = np.nan_to_num(_median(fastest), nan=1.0)
    field = Field(
        model=model,
        names=(name,),
        ranges=(span,),
        batch=batch,
        restoring=_restoring(system, [name], middle, scale, rate),
        scale=scale,
        limit=limit,
        notes=notes,
    )
    return field, sample, seeds


def structures(
    model: Model, name: str, span: tuple[float, float], batch: Batch
) -> Iterator[tuple[AutonomousSystem, Rows]]:
    """The samples, grouped by the zero and equal parameters that decide their conservation laws."""
    return systems(model, batch.with_values({name: seed_values(*span, 3)[0]}))


def seeded_model(model: Model, name: str, low: float, high: float) -> tuple[Field, np.ndarray]:
    """The field at the model's own values, and seeds as columns."""
    batch = one_sample(model.values)
    system, _ = next(structures(model, name, (low, high), batch))
    field, _, seeds = seeded_batch(model, system, name, (low, high), batch, tries=9, thorough=True)
    return field.sample(0), seeds


def two_parameter_field(
    lines: Sequence[Field], names: tuple[str, str], ranges: Sequence[tuple[float, float]]
) -> Field:
    """The field in two parameters, from fields in one of them."""
    first = lines[0]
    scale = np.median([line.scale for line in lines], axis=0)
    batch = first.batch.with_values({first.names[0]: seed_values(*first.ranges[0], 3)[0]})
    system, _ = next(systems(first.model, batch))
    rate = np.median([line.restoring.rate for line in lines], keepdims=True)
    return dataclasses.replace(
        first,
        names=names,
        ranges=ranges,
        restoring=_restoring(system, names, batch, scale[:, None], rate),
        scale=scale[:, None],
        limit=np.max([line.limit for line in lines], keepdims=True),
    ).sample(0)
