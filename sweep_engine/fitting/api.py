"""`fit`: the stages in order."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.backends import Backend
from sweep_engine.errors import SweepWarning, located
from sweep_engine.fitting import notes, tables
from sweep_engine.fitting.local_search import Optima
from sweep_engine.fitting.maximum import Maximum, Tell, maximum
from sweep_engine.fitting.outputs import FitOutputs
from sweep_engine.fitting.posterior import posterior
from sweep_engine.fitting.progress import stages
from sweep_engine.fitting.result import Fit
from sweep_engine.fitting.search import distinct_optima
from sweep_engine.fitting.setup import Unknowns, unknowns_of
from sweep_engine.fitting.writing import check_folder, write_fit
from sweep_engine.options import whole_number
from sweep_engine.store.folder import Location
from sweep_engine.study.overrides import Infected, Overrides
from sweep_engine.study.study import Study, StudySource, read_study

DRAWS = 8000
_LEAST_DRAWS = 100
_MOST_DRAWS = 1_000_000
_MOST_STARTS = 100_000
_NEARLY = 3.0  # of log-likelihood
_MODES_WITHIN = 10.0  # of log-likelihood: the posterior also starts around each mode this near the best


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Posterior:
    u: np.ndarray
    draws: pd.DataFrame
    table: pd.DataFrame
    notes: list[str]


def _posterior(
    found: Maximum, outputs: FitOutputs, count: int, random: np.random.Generator, tell: Tell
) -> _Posterior:
    objective = found.objective
    drawn = None
    if count:
        modes = distinct_optima(objective, found.search.optima, _MODES_WITHIN)
        drawn = posterior(
            objective, Optima.joined(modes, *(x.optima for x in found.profiles)), count, random, tell
        )
    if drawn is None:
        table = pd.DataFrame(columns=list(tables.POSTERIOR_COLUMNS))
        said = list(notes.on_the_posterior(None, table, 0.0)) if count else []
        return _Posterior(u=found.search.best.u[:0], draws=pd.DataFrame(), table=table, notes=said)
    tell("computing the outputs of the draws")
    computed, said = outputs.of(objective.batch(drawn.u))
    draws = pd.DataFrame(
        {**objective.space.values(drawn.u), "log_likelihood": drawn.log_likelihood, **computed}
    )
    table = tables.posterior(
        draws,
        {**dict(zip(objective.space.names, drawn.ess)), **dict.fromkeys(outputs.names, drawn.ess.min())},
    )
    said += notes.on_the_posterior(drawn, table, found.search.optima.value[0])
    return _Posterior(u=drawn.u, draws=draws, table=table, notes=said)


def _fitted(
    study: Study, unknowns: Unknowns, where: Backend, *, starts: int, draws: int, seed: int, tell: Tell
) -> Fit:
    outputs = FitOutputs(study, unknowns)
    for_search, for_posterior, for_bands = np.random.default_rng(seed).spawn(3)
    found = maximum(unknowns, study.solve, where, starts, for_search, tell)
    objective = found.objective
    best = found.search.best
    estimates = tables.estimates(found)
    optima = tables.optima(unknowns.space, distinct_optima(objective, found.search.optima, _NEARLY))
    residuals = tables.residuals(objective, best.u)
    drawn = _posterior(found, outputs, draws, for_posterior, tell)
    at_best, said_at_best = outputs.of(objective.batch(best.u))
    said = [
        *(f"The fit has not converged: {doubt}." for doubt in found.doubts),
        *notes.on_the_data(unknowns.observed),
        *(note for note in study.data_notes if "cells are empty" not in note),
        *notes.on_the_estimates(unknowns, found, estimates),
        *notes.on_other_optima(optima, bool(estimates["identifiable"][unknowns.ranged_by_the_user].all())),
        *notes.on_the_residuals(unknowns, residuals),
        *(drawn.notes if len(drawn.u) else [*said_at_best, *drawn.notes]),
    ]
    if objective.without_derivatives:
        said.append("The model has no exact derivatives, because it jumps, so the search used differences.")
    values = dict(zip(estimates["parameter"], estimates["value"]))
    return Fit(
        log_likelihood=float(best.value[0]),
        aic=2 * len(unknowns.space) - 2 * float(best.value[0]),
        sse=float(((residuals["observed"] - residuals["fitted"]) ** 2).sum()),
        observations=len(residuals),
        converged=not found.doubts,
        starts=len(found.search.optima.u),
        starts_at_best=found.search.agreeing,
        estimates=estimates,
        outputs={name: float(at_best[name][0]) for name in outputs.names},
        posterior=drawn.table,
        optima=optima,
        profiles=tables.profiles(found),
        draws=drawn.draws,
        residuals=residuals,
        curves=tables.curves(objective, best.u, drawn.u, for_bands),
        model=unknowns.observed.model.with_values(values),
        notes=tuple(said),
        backend=where.used,
        backend_reason=where.reason,
        seed=seed,
    )


def _in_file(study: StudySource) -> AbstractContextManager[None]:
    return located(study) if isinstance(study, str | os.PathLike) else nullcontext()


def fit(
    study: StudySource,
    out: Location | None = None,
    *,
    starts: int | None = None,
    draws: int = DRAWS,
    seed: int | None = None,
    backend: str = "auto",
    device: str = "cpu",
    threads: int | None = None,
    report: bool = True,
    figure_format: str = "png",
    progress: bool = False,
    set: Mapping[str, Any] | None = None,
    infected: Infected = None,
    encoding: str | None = None,
) -> Fit:
    """Fits the inputs under `[vary]` to the study's data. With `out`, the results and a report go there.

    `starts` local searches are made, by default 32 and 8 more for each input. `draws=0` leaves out the
    posterior. The seed is by default that of `[design]`. Each of the result's `notes` is also a SweepWarning.
    `set`, `infected` and `encoding` are as in `run`.
    """
    spec = read_study(study, Overrides(set=set, infected=infected, encoding=encoding))
    where = Backend(name=backend, device=device, threads=threads)
    options: dict[str, Any] = {
        "draws": 0
        if draws == 0 and draws is not False
        else whole_number("draws", draws, _LEAST_DRAWS, _MOST_DRAWS),
        "seed": spec.design.seed if seed is None else whole_number("seed", seed, 0),
    }
    with _in_file(study):
        unknowns = unknowns_of(spec)
    usual = 32 + 8 * len(unknowns.space)
    options["starts"] = usual if starts is None else whole_number("starts", starts, 1, _MOST_STARTS)
    if out is not None:
        check_folder(out, figure_format)
    with stages(progress) as tell:
        with _in_file(study):
            result = _fitted(spec, unknowns, where, tell=tell, **options)
        if out is not None:
            tell("writing the results")
            result = write_fit(result, spec, unknowns, out, figure_format if report else None)
    for note in result.notes:
        warnings.warn(note, SweepWarning, stacklevel=2)
    return result
