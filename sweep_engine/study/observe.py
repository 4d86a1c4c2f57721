"""The `[observe]` table: what the model says of each column of the data, and with what noise."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.evaluation.likelihood.noise import NOISES, Noise
from sweep_engine.evaluation.likelihood.observations import Column, Observations, Observed
from sweep_engine.expressions import expression as ex
from sweep_engine.model import Model
from sweep_engine.model.model import as_number
from sweep_engine.options import Schema, validate
from sweep_engine.solvers.problem import increment_name
from sweep_engine.study.data import Data, read_data

_SPELLINGS = {"gaussian": "normal", "negbin": "negative_binomial", "negativebinomial": "negative_binomial"}
_MOST_COLUMNS = 200


class _Entry(Schema):
    output: str
    noise: str
    sd: Any = None
    dispersion: Any = None


class Observing(NamedTuple):
    """The two tables, tidy and in need of no file, and what they say."""

    data: dict[str, Any]
    observe: dict[str, dict[str, Any]]
    observations: Observations
    notes: tuple[str, ...]


def _noise(written: str) -> Noise:
    letters = "".join(filter(str.isalpha, written.lower()))
    if (name := _SPELLINGS.get(letters, letters)) not in NOISES:
        raise SweepError(f"noise: '{written[:60]}' is not known.{did_you_mean(written, NOISES)}")
    return NOISES[name]


def _tidy(entry: Any) -> dict[str, Any]:
    table = validate(_Entry, entry)
    noise = _noise(table.noise)
    tidy: dict[str, Any] = {"output": table.output, "noise": noise.name}
    for key in ("sd", "dispersion"):
        if (spread := getattr(table, key)) is None:
            continue
        with located(key):
            if key != noise.spread:
                raise SweepError(
                    f"{noise.name} noise has no {key}." + f" It has `{noise.spread}`." * bool(noise.spread)
                )
            tidy[key] = spread if isinstance(spread, str) else as_number(spread)
            if not isinstance(spread, str) and tidy[key] <= 0:
                raise SweepError(
                    f"this is {tidy[key]:g}, but must be above 0. Leave it out to have it fitted."
                )
    return tidy


def _check_values(column: Column, data: Data) -> None:
    y = column.values
    noise = column.noise.name
    if not column.present.any():
        raise SweepError("the column has no values.")
    faults = [(np.isinf(y), "is not finite. Leave the cell empty")]
    if column.noise.counts:
        faults += [
            (
                y < 0,
                f"is negative, but {noise} noise takes counts. Leave the cell empty, or use normal noise",
            ),
            (
                y > np.floor(y),
                f"is not whole, but {noise} noise takes counts. Use the counts, or normal noise",
            ),
        ]
    elif noise == "lognormal":
        faults += [(y <= 0, "is not above 0, as lognormal noise needs. For counts, use negative_binomial")]
    for rows, why in faults:
        for row in np.flatnonzero(rows)[:1]:
            raise SweepError(f"{data.places[row]}: the value {y[row]:.10g} {why}.")


def _check_intervals(observed: Observed, data: Data) -> None:
    """An incidence needs some time since the row before."""
    increments = {increment_name(k) for k in range(len(observed.increments))}
    for column, mean in zip(observed.columns, observed.means):
        empty = (np.diff(data.times, prepend=0) == 0) & (np.nan_to_num(column.values) != 0)
        for row in np.flatnonzero(empty)[:1] if increments.intersection(ex.names_in([mean])) else ():
            cause = (
                "has the time of the row before. Give each time once"
                if data.times[row]
                else "is at t = 0. Give a `start` that is one interval earlier, or leave the cell empty"
            )
            raise SweepError(
                f"observe.{column.name}: {data.places[row]}: incidence(...) covers the time since the row "
                f"before, but this row {cause}."
            )


def read_observing(model: Model, data: Any, observe: Any, folder: str | os.PathLike[str]) -> Observing:
    if data is None or not isinstance(observe, Mapping) or not 0 < len(observe) <= _MOST_COLUMNS:
        raise SweepError(
            "a study with data needs both [data], with `file` and `time`, and [observe], with an entry for "
            "each "
            'column to use, such as cases = { output = "I", noise = "poisson" }.'
        )
    entries = {}
    for name, entry in observe.items():
        with located(f"observe.{name}"):
            entries[str(name)] = _tidy(entry)
    with located("data"):
        rows = read_data(data, folder, list(entries))
    columns: list[Column] = []
    for name, entry in entries.items():
        noise = NOISES[entry["noise"]]
        spread = entry.get(noise.spread or "")
        column = Column(
            name=name,
            values=rows.columns[name],
            output=entry["output"],
            noise=noise,
            spread=spread and str(spread),
        )
        with located(f"observe.{name}"):
            _check_values(column, rows)
            if column.lacks_spread and any(
                x.lacks_spread and x.spread_name == column.spread_name for x in columns
            ):
                raise SweepError(
                    f"another column's {noise.spread} would be called {column.spread_name} too. Rename one."
                )
        columns.append(column)
    observations = Observations(times=rows.times, columns=tuple(columns))
    _check_intervals(Observed(model, observations), rows)
    return Observing(data=rows.to_table(), observe=entries, observations=observations, notes=rows.notes)


def with_spreads(model: Model, observations: Observations, named: Iterable[object]) -> Model:
    """The model with a parameter for each spread that is left out but is among these names."""
    names = set(map(str, named))
    new = [
        x.spread_name
        for x in observations.columns
        if x.lacks_spread and x.spread_name not in model.parameters
    ]
    spreads = {name: 1.0 for name in new if name in names}
    return dataclasses.replace(model, parameters={**model.parameters, **spreads}) if spreads else model
