"""The page of a fit, with its figures and its tables for LaTeX."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from sweep_engine.figures import fitting as figures
from sweep_engine.fitting.profiles import DROP
from sweep_engine.fitting.result import Fit
from sweep_engine.fitting.setup import Unknowns
from sweep_engine.report.page import Page, Table, exported, page_files, rendered
from sweep_engine.store.record import versions
from sweep_engine.study.study import Study
from sweep_engine.version import __version__

_MOST_CURVES = 12
_MOST_PROFILES = 24
_MOST_PAIRED = 7
_DIGITS = 5


def _figures(result: Fit) -> Iterator[tuple[str, str, Figure]]:
    curves = list(result.curves.groupby("column", sort=False))
    for number, (name, curve) in enumerate(curves[:_MOST_CURVES], 1):
        caption = (
            f"{name}: the data, the best fit and 95% bands. Below, the residuals in standard deviations."
        )
        data = result.residuals[result.residuals["column"] == name]
        yield f"fit-{number}", caption, figures.fitted_curve(curve, data, str(name))
    estimates = result.estimates.head(_MOST_PROFILES)
    caption = "Profiles of the log-likelihood. The 95% interval is where one lies above the dashed line."
    yield "profiles", caption, figures.profile_panels(result.profiles, estimates, result.log_likelihood, DROP)
    if len(result.draws):
        names = list(estimates["parameter"][:_MOST_PAIRED])
        some = f" of the first {_MOST_PAIRED} inputs" if len(estimates) > _MOST_PAIRED else ""
        yield "pairs", f"Draws from the posterior{some}.", figures.pairs(result.draws, names)


def _tables(result: Fit) -> Iterator[Table]:
    words = {
        key: result.estimates[key].map({True: "yes", False: "no"}) for key in ("identifiable", "on_bound")
    }
    caption = (
        "The best fit, with 95% profile intervals. An end that the data do not set is that of the range."
    )
    yield exported("estimates", caption, result.estimates.assign(**words), _DIGITS)
    outputs = pd.DataFrame({"output": list(result.outputs), "value": list(result.outputs.values())})
    yield exported("outputs", "The outputs at the best fit.", outputs, _DIGITS)
    if len(result.posterior):
        caption = "The posterior, with central 95% intervals and effective sample sizes."
        yield exported("posterior", caption, result.posterior.astype({"ess": int}), _DIGITS)
    if len(result.optima) > 1:
        caption = "The best fit, and others that are nearly as good."
        yield exported("optima", caption, result.optima, _DIGITS, inputs=list(result.estimates["parameter"]))


def _inputs(unknowns: Unknowns) -> Table:
    rows = [
        (name, str(axis.prior), axis.low, axis.high, "logarithmic" if axis.logarithmic else "linear")
        for name, axis in unknowns.space.axes.items()
    ]
    frame = pd.DataFrame(rows, columns=["input", "prior", "low", "high", "search"])
    return exported("inputs", "The free inputs, their priors, and the ranges that were searched.", frame)


def _methods(result: Fit, unknowns: Unknowns) -> str:
    columns = "; ".join(
        f"{x.name} as {x.output} with {x.noise.name.replace('_', ' ')} noise"
        for x in unknowns.observed.columns
    )
    text = (
        f"The model was fitted to {result.observations:,} observations ({columns}), taken as independent, "
        f"by maximum likelihood. Of {result.starts} Levenberg-Marquardt searches from points of a Latin "
        f"hypercube, {result.starts_at_best} reached the best value. The 95% intervals hold the values "
        "whose profile log-likelihood is within 1.92 of the best. "
    )
    if len(result.draws):
        text += f"The posterior was sampled by sequential Monte Carlo, with {len(result.draws):,} particles. "
    return text + f"The work was done with sweep-engine {__version__}, with the seed {result.seed}."


def report_files(result: Fit, study: Study, unknowns: Unknowns, kind: str) -> dict[str, bytes]:
    agreeing = f"{result.starts_at_best} of {result.starts} starts reached the best value"
    page = Page(
        subject="Fit",
        study=study,
        facts={
            "Model": study.model.name,
            "Log-likelihood": f"{result.log_likelihood:.8g}",
            "AIC": f"{result.aic:.8g}, with {len(result.estimates)} unknowns",
            "Converged": f"{'Yes' if result.converged else 'No'}: {agreeing}",
            "Backend": f"{result.backend} ({result.backend_reason})",
        },
        model=result.model,
        notes=[*result.notes, *study.data_notes],
        methods=_methods(result, unknowns),
        versions=versions(),
        inputs=_inputs(unknowns),
        tables=list(_tables(result)),
        pictures=[rendered(*drawn, kind.lower()) for drawn in _figures(result)],
        other_files=[f"{name}.parquet" for name in result.tables],
    )
    return page_files(page)
