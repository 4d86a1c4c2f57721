"""What the reader of a fit should know before publishing it, as sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sweep_engine.evaluation.likelihood.observations import Column, Observed
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.fitting.maximum import Maximum
from sweep_engine.fitting.posterior import Draws
from sweep_engine.fitting.profiles import Ending, Profile
from sweep_engine.fitting.setup import Unknowns
from sweep_engine.solvers.problem import total_name

LEAST_ESS = 400
_FEWEST_RISING = 8  # values; a shorter column often rises throughout by itself
_MOSTLY = 0.9  # of the changes from row to row: a running total is now and then corrected downwards
_UNLIKELY = 1e-3
_TOO_WIDE = 1.5  # the residuals' variance over that of the noise
_FEW_SPARE = 20  # observations beyond the unknowns; with fewer, a fitted spread is itself unsure
_MOST_NAMED = 6
_MISSED_SHARE = 1e-3


def _is_cumulative(observed: Observed, column: Column, mean: Expr) -> bool:
    names = set(ex.names_in([mean]))
    if not names.isdisjoint(map(total_name, range(len(observed.increments)))):
        return True
    model = observed.model
    changes = np.diff(column.values[column.present])
    states = names.intersection(model.states)
    only_count = bool(states) and bool(model.rates) and states.isdisjoint(ex.names_in(model.rates))
    if only_count and len(changes) and (changes >= 0).mean() >= _MOSTLY:
        return True
    return len(changes) + 1 >= _FEWEST_RISING and bool((changes >= 0).all() and changes.any())


def on_the_data(observed: Observed) -> Iterator[str]:
    for column, mean in zip(observed.columns, observed.means):
        if _is_cumulative(observed, column, mean):
            yield (
                f"{column.name} looks cumulative. The errors of a running total are not independent, so the "
                "intervals are too narrow. Fit the new cases of each row, with incidence(...), instead."
            )


def _why_open(name: str, profile: Profile) -> str:
    reasons = {
        Ending.OPEN: "the {} end of its range fits about as well",
        Ending.FORCED: "its {} limit is set only by the range of another input",
        Ending.LOST: "its profile could not be followed to its {} limit, as where the model fails",
    }
    sides = dict(zip(("lower", "upper"), profile))
    endings = dict.fromkeys(side.ending for side in profile if side.ending in reasons)
    parts = [
        reasons[x].format(" or ".join(word for word, side in sides.items() if side.ending is x))
        for x in endings
        if x
    ]
    return f"{name} is not identifiable: {', and '.join(parts)}."


def _partners(found: Maximum, profile: Profile) -> list[int]:
    """The inputs that move with this one. Any that the data leave open as well are the ones to name."""
    moving = profile.trades_against(found.search.best)
    return [k for k in moving if not found.profiles[k].identifiable] or moving


def on_the_estimates(unknowns: Unknowns, found: Maximum, estimates: pd.DataFrame) -> Iterator[str]:
    names = unknowns.space.names
    for row, profile in zip(estimates.itertuples(), found.profiles):
        name = str(row.parameter)
        axis = unknowns.space.axes[name]
        is_own_dispersion = name in unknowns.own_spreads and name.startswith("dispersion")
        if is_own_dispersion and [side.ending for side in profile] == [Ending.CLOSED, Ending.OPEN]:
            yield f"{name} has no upper limit: Poisson noise fits about as well."
            continue
        if any(side.ending is not Ending.CLOSED and axis.has_spike(end) for end, side in enumerate(profile)):
            yield (
                f"The prior of {name} has a spike at an end that the data allow, and the draws miss it, so "
                "its posterior is wrong. Give it a range, or a loguniform prior."
            )
        if row.on_bound and axis.is_cut_at(estimates["value"][row.Index]):
            yield (
                f"The data pull {name} beyond {row.value:.6g}, where its prior all but ends and the search "
                "stops, so its estimate and its posterior are wrong. Give it a wider prior."
            )
        elif row.on_bound and name in unknowns.own_spreads:
            yield f"{name} lies on an end of its usual range, at {row.value:.6g}. Give it one under [vary]."
        elif row.on_bound:
            yield (
                f"The estimate of {name} lies on an end of its range, at {row.value:.6g}. Widen the range "
                "if it can go further."
            )
        if not profile.identifiable:
            others = [names[k] for k in _partners(found, profile)][:_MOST_NAMED]
            advice = (
                f" It trades against {', '.join(others)}: fix one of them, or fit their combination."
                if others
                else ""
            )
            yield f"{_why_open(name, profile)}{advice} Its posterior depends on its prior."
    if unknowns.own_spreads and (spare := unknowns.observed.observations.count - len(names)) < _FEW_SPARE:
        yield (
            f"The noise is fitted from only {spare} observations beyond the unknowns, so the profile "
            "intervals are somewhat narrow. Those of the posterior allow for that."
        )


def on_other_optima(optima: pd.DataFrame, identifiable: bool) -> Iterator[str]:
    """Along a flat ridge every point is an optimum, which says nothing more."""
    if len(optima) > 1 and identifiable:
        second = ", ".join(f"{name} = {x:.6g}" for name, x in optima.iloc[1, :-1].items())
        gap = optima["log_likelihood"].iloc[0] - optima["log_likelihood"].iloc[1]
        count = "Another optimum is" if len(optima) == 2 else f"{len(optima) - 1} other optima are"
        yield f"{count} nearly as good. The next is lower by {gap:.3g} in log-likelihood, at {second}."


def on_the_residuals(unknowns: Unknowns, residuals: pd.DataFrame) -> Iterator[str]:
    """Intervals hold only if the noise is as the study says."""
    share_left = 1 - len(unknowns.space) / len(residuals)
    for column in unknowns.observed.columns:
        z = residuals["residual"][residuals["column"] == column.name].to_numpy()
        freedom = max(share_left * len(z), 1.0)
        ratio = (z**2).sum() / freedom
        if (
            column.spread not in unknowns.own_spreads
            and ratio > _TOO_WIDE
            and special.chdtrc(freedom, ratio * freedom) < _UNLIKELY
        ):
            remedy = (
                "Use negative_binomial noise"
                if column.noise.name == "poisson"
                else f"Leave out its {column.noise.spread}"
            )
            yield (
                f"{column.name} scatters about the fit with {ratio:.2g} times the variance of its noise, so "
                f"the intervals are too narrow. {remedy}."
            )
        if z.any() and (likeness := z[1:] @ z[:-1] / (z @ z)) * np.sqrt(len(z)) > -special.ndtri(_UNLIKELY):
            yield (
                f"The residuals of {column.name} run in streaks (correlation {likeness:.2f} from row to "
                "row). The model misses a pattern in the data, so the intervals are too narrow."
            )


def on_the_posterior(draws: Draws | None, table: pd.DataFrame, best: float) -> Iterator[str]:
    if draws is None:
        yield "The posterior could not be drawn: the model fails, or the priors vanish, wherever it fits."
        return
    if len(low := table[table["ess"] < LEAST_ESS]):
        sizes = ", ".join(f"{x.parameter} {x.ess:.0f}" for x in low.head(_MOST_NAMED).itertuples())
        yield (
            f"The effective sample size is below {LEAST_ESS} ({sizes}), so the posterior cannot be trusted. "
            "Fix some of any inputs that are not identifiable, or else ask for more draws."
        )
    if (draws.log_likelihood > best + 1).mean() > _MISSED_SHARE:
        yield "Some draws fit better than the best fit, so the search missed a maximum. Give more starts."
