"""The tables of a fit."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sweep_engine.evaluation.likelihood.observations import Observations, Observed
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.fitting.local_search import Optima
from sweep_engine.fitting.maximum import Maximum
from sweep_engine.fitting.objective import Objective, Predictions
from sweep_engine.fitting.space import Space

POSTERIOR_COLUMNS = ("parameter", "mean", "sd", "low", "high", "ess")
_ENDS = (0.025, 0.975)
_ON_BOUND = 1e-9  # of the range
_CURVE_TIMES = 201
_BAND_DRAWS = 2000
_NEW_EACH = 4  # observations that are drawn for each of those
_BAND_NUMBERS = 2_000_000


def estimates(found: Maximum) -> pd.DataFrame:
    """An end that the data do not set is given as the end of the range."""
    rows = []
    for (name, axis), u, profile in zip(
        found.objective.space.axes.items(), found.search.best.u[0], found.profiles
    ):
        value, low, high = axis.value(np.array([u, profile.low.end, profile.high.end])).tolist()
        on_bound = bool(min(u, 1 - u) < _ON_BOUND)
        rows.append((name, value, low, high, profile.identifiable, on_bound))
    return pd.DataFrame(rows, columns=["parameter", "value", "low", "high", "identifiable", "on_bound"])


def optima(space: Space, found: Optima) -> pd.DataFrame:
    return pd.DataFrame({**space.values(found.u), "log_likelihood": found.value})


def profiles(found: Maximum) -> pd.DataFrame:
    parts = []
    for name, profile in zip(found.objective.space.names, found.profiles):
        points = Optima.joined(found.search.best, profile.optima)
        table = pd.DataFrame(
            {
                "parameter": name,
                "value": found.objective.space.values(points.u)[name],
                "log_likelihood": points.value,
            }
        )
        table = table[np.isfinite(points.value)].sort_values(["value", "log_likelihood"])
        parts.append(table.drop_duplicates("value", keep="last"))
    return pd.concat(parts, ignore_index=True)


def residuals(objective: Objective, best: np.ndarray) -> pd.DataFrame:
    parts = []
    times = objective.observed.observations.times
    for column, m, s in zip(objective.observed.columns, *(x[..., 0] for x in objective.predictions(best))):
        with np.errstate(all="ignore"):
            z = evaluate([column.noise.standardised], {"y": column.values, "m": m, "s": s})[0]
        table = {
            "column": column.name,
            "t": times,
            "observed": column.values,
            "fitted": m,
            "residual": np.where(column.values == m, 0.0, z),
        }
        parts.append(pd.DataFrame(table)[column.present])
    return pd.concat(parts, ignore_index=True)


def _at_more_times(objective: Objective) -> Objective:
    """Unless an incidence ties the values to the rows of the data, or there are enough of those."""
    observations = objective.observed.observations
    if objective.observed.increments or len(observations.times) > _CURVE_TIMES / 2:
        return objective
    blank = tuple(dataclasses.replace(x, values=np.full(_CURVE_TIMES, np.nan)) for x in observations.columns)
    evenly = Observations(times=np.linspace(0, observations.times[-1], _CURVE_TIMES), columns=blank)
    return Objective(
        Observed(objective.observed.model, evenly), objective.space, objective.options, objective.backend
    )


def _ends(rows: np.ndarray) -> np.ndarray:
    """Of the central 95% of each row's numbers; NaN for a row with none."""
    ordered = np.sort(rows, axis=1)
    last = np.maximum(np.isfinite(rows).sum(axis=1) - 1, 0)
    return np.take_along_axis(ordered, np.outer(last, _ENDS).round().astype(int), axis=1).T


def curves(
    objective: Objective, best: np.ndarray, draws: np.ndarray, random: np.random.Generator
) -> pd.DataFrame:
    """The fit, the band of its mean over the draws, and the band of new observations."""
    objective = _at_more_times(objective)
    times = objective.observed.observations.times
    count = min(_BAND_DRAWS, max(_BAND_NUMBERS // (len(times) * len(objective.observed.columns)), 200))
    found = objective.predictions(np.vstack([best, draws[:count]]))
    if not len(draws):
        found = Predictions(*(x.repeat(count, axis=-1) for x in found))
    parts = []
    for column, m, s in zip(objective.observed.columns, *found):
        usable = np.isfinite(m) & (s > 0) & np.isfinite(s)
        safe = np.where(usable, m, 0.0), np.where(usable, s, 1.0)
        new = np.hstack(
            [np.where(usable, column.noise.draw(random, *safe), np.nan) for _ in range(_NEW_EACH)]
        )
        bands = np.vstack([_ends(m), _ends(new)])
        named = dict(zip(("mean_low", "mean_high", "low", "high"), bands))
        named |= {} if len(draws) else {"mean_low": np.nan, "mean_high": np.nan}
        parts.append(pd.DataFrame({"column": column.name, "t": times, "fitted": m[:, 0], **named}))
    return pd.concat(parts, ignore_index=True)


def posterior(draws: pd.DataFrame, ess: Mapping[str, float]) -> pd.DataFrame:
    """Over the draws that have a value. Only those count towards the effective sample size."""
    rows = []
    for name, size in ess.items():
        x = draws[name].dropna()
        rows.append((name, x.mean(), x.std(), *x.quantile(list(_ENDS)), size * len(x) / len(draws)))
    return pd.DataFrame(rows, columns=list(POSTERIOR_COLUMNS))
