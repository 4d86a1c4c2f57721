"""The best fit and its profiles, with the checks that `converged` stands for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep_engine.backends import Backend
from sweep_engine.fitting.local_search import NEGLIGIBLE_GAIN, Optima, maximise
from sweep_engine.fitting.objective import Objective
from sweep_engine.fitting.profiles import Profile, profiles
from sweep_engine.fitting.search import ENOUGH_AGREE, SAME_VALUE, Search, best_first, search
from sweep_engine.fitting.setup import Unknowns
from sweep_engine.solvers.batches.choice import first_method
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.options import SolveOptions

Tell = Callable[[str], None]

# The tolerances of a step, in turn, until the next changes the log-likelihood too little to matter.
_RTOLS = {Family.ODE: (3e-8, 3e-10, 3e-12, 1e-13), Family.CAPUTO: (3e-5, 2e-6, 1e-7, 1e-8)}
_EXACT_ENOUGH = 0.02  # of log-likelihood
_SOUGHT_AGAIN = 8.0  # of log-likelihood: optima this near the best are sought again at a finer tolerance
_MOST_FINDS = 6  # of a better point by the profiles


class Maximum(NamedTuple):
    objective: Objective
    search: Search
    profiles: list[Profile]
    doubts: list[str]  # why it has not converged, if it has not


def _ever_finer(unknowns: Unknowns, options: SolveOptions) -> list[SolveOptions]:
    """A step that the user gave is used as it is. The second entry then only measures its error."""
    method = first_method(unknowns.observed.model.system, options)
    if not method.adaptive:
        finer = (
            [options.model_copy(update={"step": options.step / 2, "max_steps": None})] if options.step else []
        )
        return [options, *finer]
    rtols = _RTOLS[method.family]
    given = [options.rtol] if options.rtol else []
    finer_than_given = [x for x in rtols if not given or x < given[0] / 10] or [rtols[-1] / 10]
    return [options.model_copy(update={"rtol": rtol}) for rtol in [*given, *finer_than_given]]


def _error(finer: Objective, best: Optima) -> float:
    return abs(float(finer.of_predictions(finer.predictions(best.u))[0] - best.value[0]))


def _accurate(objectives: list[Objective], found: Search, tell: Tell) -> tuple[Objective, Search, list[str]]:
    """The loosest tolerance that a finer one confirms, and the optima at it."""
    objective = objectives[0]
    for finer in objectives[1:]:
        if (error := _error(finer, found.best)) <= _EXACT_ENOUGH:
            break
        if finer is objectives[-1]:
            remedy = (
                "Use a shorter step, or none"
                if finer.options.step
                else "The model may be chaotic there, or the noise tiny"
            )
            return objective, found, [f"a finer solve changes the log-likelihood by {error:.2g}. {remedy}"]
        tell("solving more finely")
        near = found.optima.value >= found.optima.value[0] - max(_SOUGHT_AGAIN, 3 * min(error, 1e3))
        again = maximise(finer, found.optima.u[near], tolerance=0.1 * NEGLIGIBLE_GAIN)
        if not np.isfinite(again.value).any():
            return objective, found, ["a finer solve of the best fit fails. Raise max_steps"]
        objective = finer
        found = best_first(finer, Optima.joined(again, found.optima.take(np.flatnonzero(~near))))
    return objective, found, []


def _search_doubts(found: Search) -> list[str]:
    doubts = []
    if found.agreeing < ENOUGH_AGREE:
        doubts.append(
            f"only {found.agreeing} of {len(found.optima.u)} starts reached the best value, so there may be "
            "a better one. Give more starts, or narrow the ranges"
        )
    at_best = found.optima.value >= found.optima.value[0] - SAME_VALUE
    if found.optima.left[at_best].min() > NEGLIGIBLE_GAIN:
        doubts.append(
            "the search stopped where the likelihood still has a slope, as at a jump or a corner in it"
        )
    return doubts


def maximum(
    unknowns: Unknowns,
    options: SolveOptions,
    backend: Backend,
    starts: int,
    random: np.random.Generator,
    tell: Tell,
) -> Maximum:
    objectives = [
        Objective(unknowns.observed, unknowns.space, x, backend) for x in _ever_finer(unknowns, options)
    ]
    tell("searching the ranges")
    found = search(objectives[0], random, starts, unknowns.own_spreads)
    objective, found, doubts = _accurate(objectives, found, tell)
    for turn in range(_MOST_FINDS + 1):
        tell("profiling each input")
        walked, better = profiles(
            objective, found, random, unknowns.ranged_by_the_user, stop_if_better=turn < _MOST_FINDS
        )
        if better is None:
            break
        if turn == _MOST_FINDS:
            doubts.append("the profiles keep finding better points. Give more starts, or narrow the ranges")
        else:
            found = best_first(objective, Optima.joined(better, found.optima))
    return Maximum(
        objective=objective, search=found, profiles=walked, doubts=[*doubts, *_search_doubts(found)]
    )
