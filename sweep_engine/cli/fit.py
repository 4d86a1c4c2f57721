"""`sweep fit`: from data to parameters."""

from typing import TYPE_CHECKING, Annotated

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, default_folder, parse_settings
from sweep_engine.cli.numbers import whole_option
from sweep_engine.cli.printing import answer, print_frame, print_json, print_table, say

if TYPE_CHECKING:
    from sweep_engine.fitting.result import Fit


def _show(found: "Fit") -> None:
    state = "Converged" if found.converged else "Not converged"
    answer(f"Log-likelihood {found.log_likelihood:.8g}, AIC {found.aic:.8g}.", "bold")
    answer(f"{state}: {found.starts_at_best} of {found.starts} starts reached the best value.\n")
    rows = (
        (x.parameter, x.value, x.low, x.high, "yes" if x.identifiable else "no")
        for x in found.estimates.itertuples()
    )
    print_table(
        ["parameter", "estimate", "low", "high", "identifiable"],
        rows,
        title="Best fit, with 95% profile intervals",
    )
    if found.outputs:
        answer()
        print_table(["output", "value"], found.outputs.items(), title="Outputs at the best fit")
    if len(found.posterior):
        answer()
        print_frame(found.posterior.round({"ess": 0}), title="Posterior, with 95% intervals")


@app.command()
def fit(
    study: shared.StudyArgument,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="The folder of the results; by default one under runs/.")
    ] = None,
    starts: Annotated[
        int | None, whole_option("Local searches; by default 32, and 8 for each free input.")
    ] = None,
    draws: Annotated[
        int | None, whole_option("From the posterior; 8,000 by default, and 0 for none.")
    ] = None,
    seed: shared.SeedOption = None,
    backend: shared.BackendOption = "auto",
    device: shared.DeviceOption = "cpu",
    threads: shared.ThreadsOption = None,
    report: Annotated[bool, typer.Option(help="Write report.html and its figures.")] = True,
    figure_format: shared.FormatOption = "png",
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Fit a model to data: estimates, profile intervals and a posterior."""
    from sweep_engine.fitting import api

    found = api.fit(
        study,
        out or f"{default_folder(study)}-fit",
        starts=starts,
        draws=api.DRAWS if draws is None else draws,
        seed=seed,
        backend=backend,
        device=device,
        threads=threads,
        report=report,
        figure_format=figure_format,
        progress=True,
        set=parse_settings(settings),
        infected=infected,
        encoding=encoding,
    )
    if as_json:
        print_json({**found.summary(), "folder": str(found.folder)})
    else:
        _show(found)
    say(f"Backend: {found.backend} ({found.backend_reason}).")
    say(f"The results are in {found.folder}." + " Open report.html there." * report)
