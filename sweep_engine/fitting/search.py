"""The global search: a design over the ranges, and then a local search from many of its points."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sweep_engine.errors import SweepError
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.fitting.local_search import Optima, maximise
from sweep_engine.fitting.objective import Objective, Predictions
from sweep_engine.status import HINTS

SAME_VALUE = 0.01  # of log-likelihood
ENOUGH_AGREE = 3  # starts that reach the best value
_POINTS_A_START = 32  # of the design
_MOST_ROUNDS = 3  # each with twice the starts
_ROUGH = 1e-4  # of log-likelihood: what a start may have left to gain, before the best is refined
_FIRST_DISPERSION = 5.0
_BETWEEN = np.linspace(0, 1, 9)[1:-1, None]
_DIP = 0.1  # of log-likelihood, between two optima that are distinct
_APART = 1e-4  # of a range


class Search(NamedTuple):
    optima: Optima  # of every start, the best first

    @property
    def best(self) -> Optima:
        return self.optima.take(np.arange(1))

    @property
    def agreeing(self) -> int:
        return int((self.optima.value >= self.optima.value[0] - SAME_VALUE).sum())


def latin_hypercube(random: np.random.Generator, count: int, size: int) -> np.ndarray:
    strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + random.random((count, size))) / count


def _with_fitting_spreads(
    objective: Objective, u: np.ndarray, found: Predictions, own: Collection[str]
) -> None:
    """Sets each spread that was left out to suit the point, so that points are judged by their means."""
    for column, m, s in zip(objective.observed.columns, *found):
        if column.spread and column.spread in own:
            spread = np.full(len(u), _FIRST_DISPERSION)
            if column.noise.residual:
                known = {"y": column.values[column.present, None], "m": m[column.present]}
                with np.errstate(all="ignore"):
                    spread = np.sqrt((evaluate([column.noise.residual], known)[0] ** 2).mean(axis=0))
            axis = objective.space.axes[column.spread]
            u[:, objective.space.names.index(column.spread)] = shares = axis.share(np.nan_to_num(spread))
            s[:] = axis.value(shares)


def _starts(
    objective: Objective, random: np.random.Generator, count: int, own: Collection[str]
) -> np.ndarray:
    """Half are the best points of a design. The others are any that can be solved, to reach other basins."""
    designs = [latin_hypercube(random, count, len(objective.space)) for _ in range(_POINTS_A_START)]
    u = np.concatenate(designs)
    values = []
    for block in np.array_split(u, 1 + len(u) * objective.observed.observations.count // 2_000_000):
        found = objective.predictions(block)
        _with_fitting_spreads(objective, block, found, own)
        values.append(objective.of_predictions(found))
    value = np.concatenate(values)
    ranking = np.argsort(-value, kind="stable")[: np.isfinite(value).sum()]
    others = np.sort(ranking[count // 2 :])[: count - count // 2]
    return u[np.r_[ranking[: count // 2], others]]


def _failure(objective: Objective) -> SweepError:
    if objective.failures.total() > objective.solves / 2:
        status = objective.failures.most_common(1)[0][0]
        return SweepError(
            f"the model fails from every start, mostly with the status {status}. {HINTS[status]}"
        )
    return SweepError(
        "the data are impossible from every start: the model gives 0, a negative number or no number where "
        "the noise needs one above 0. Check each output under [observe], and the rows at t = 0."
    )


def best_first(objective: Objective, optima: Optima) -> Search:
    """Sorts the optima, and refines the best of them to the full tolerance."""
    order = np.argsort(-optima.value, kind="stable")
    return Search(optima=Optima.joined(maximise(objective, optima.u[order[:1]]), optima.take(order[1:])))


def search(
    objective: Objective, random: np.random.Generator, starts: int, own_spreads: Collection[str]
) -> Search:
    """More starts follow as long as too few reach the best value. `own_spreads` names those left out."""
    parts: list[Optima] = []
    for doublings in range(_MOST_ROUNDS):
        if len(points := _starts(objective, random, starts << doublings, own_spreads)):
            parts.append(maximise(objective, points, tolerance=_ROUGH))
        values = np.concatenate([np.zeros(0), *(x.value for x in parts)])
        values = values[np.isfinite(values)]
        if (values >= values.max(initial=-np.inf) - SAME_VALUE).sum() >= ENOUGH_AGREE:
            break
    if not len(values):
        raise _failure(objective)
    return best_first(objective, Optima.joined(*parts))


def distinct_optima(objective: Objective, optima: Optima, within: float) -> Optima:
    """The best, and each other within this much of it that a dip separates from all better ones."""
    kept = [0]
    waiting = np.flatnonzero(optima.value >= optima.value[0] - within)[1:]
    while len(waiting := waiting[abs(optima.u[waiting] - optima.u[kept[-1]]).max(axis=1) > _APART]):
        lines = optima.u[kept[-1]] + _BETWEEN * (optima.u[waiting] - optima.u[kept[-1]])[:, None]
        values = objective.of_predictions(objective.predictions(lines.reshape(-1, optima.u.shape[1])))
        waiting = waiting[values.reshape(len(waiting), -1).min(axis=1) < optima.value[waiting] - _DIP]
        kept += waiting[:1].tolist()
    return optima.take(np.array(kept))
