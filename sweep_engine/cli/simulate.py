"""`sweep simulate` and `sweep derivatives`: one solve, at the model's own values."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, check_free, given, open_model
from sweep_engine.cli.numbers import whole_option
from sweep_engine.cli.printing import print_frame, print_json, print_table, say
from sweep_engine.cli.waiting import stage
from sweep_engine.errors import SweepError

_SHOWN_ROWS = 11


def _tracked(entries: list[str]) -> dict[str, str]:
    """A formula without a name is its own."""
    found = {}
    for entry in entries:
        named = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", entry, re.DOTALL)
        name, formula = named.groups() if named else (entry.strip(), entry)
        if name in found:
            raise SweepError(f"--track: '{name}' is given twice.")
        found[name] = formula
    return found


def _check_out(out: Path, force: bool) -> None:
    from sweep_engine.report.export import SIMULATION_ENDINGS

    if out.suffix.lower() not in SIMULATION_ENDINGS:
        raise SweepError(f"--out {out}: end the name in one of {', '.join(SIMULATION_ENDINGS)}.")
    check_free(out, force)


def _say_how(attrs: Any) -> None:
    if "step" in attrs:
        errors = ", ".join(f"{name} {error:.1e}" for name, error in attrs["step_errors"].items())
        say(f"Step {attrs['step']:g}. Estimated relative errors: {errors}.")
    say(f"Backend: {attrs['backend']} ({attrs['backend_reason']}).")


@app.command()
def simulate(
    model: shared.ModelArgument,
    t_end: shared.EndOption,
    step: shared.StepOption = None,
    method: shared.MethodOption = "auto",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table (csv, parquet) or a figure (png, svg, pdf).")
    ] = None,
    force: shared.ForceOption = False,
    points: Annotated[int | None, whole_option("How many evenly spaced times to keep.")] = None,
    track: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]FORMULA", help='One more column, such as Rt or "cases=incidence(sigma*E)".'
        ),
    ] = None,
    rtol: shared.RtolOption = None,
    atol: shared.AtolOption = None,
    max_steps: shared.MaxStepsOption = None,
    memory: Annotated[str | None, typer.Option(help="For Caputo methods: modes or direct.")] = None,
    backend: shared.BackendOption = "auto",
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Solve a model through time."""
    from sweep_engine.evaluation import api

    if out:
        _check_out(out, force)
    options = given(step=step, save=points, rtol=rtol, atol=atol, max_steps=max_steps, memory=memory)
    options["track"] = _tracked(track or [])
    opened = open_model(model, settings, encoding, infected)
    stage(f"solving up to t = {t_end:g}")
    path = api.simulate(opened, t_end, method=method, backend=backend, **options)
    if out:
        from sweep_engine.report.export import write_simulation

        stage("writing the file")
        write_simulation(path, out)
    if json:
        states = {name: path[name].to_numpy() for name in path.columns[1:]}
        print_json({"t": path["t"].to_numpy(), "states": states, **path.attrs})
        return
    rows = sorted({round(k * (len(path) - 1) / (_SHOWN_ROWS - 1)) for k in range(_SHOWN_ROWS)})
    print_table(list(path.columns), path.iloc[rows].to_numpy().tolist())
    say(f"Status {path.attrs['status']}, after {path.attrs['steps']:,} steps of {path.attrs['method']}.")
    _say_how(path.attrs)
    if out:
        say(f"Wrote {out}, from all {len(path):,} times.")


@app.command()
def derivatives(
    model: shared.ModelArgument,
    outputs: Annotated[list[str], typer.Argument(metavar="OUTPUT...", help='Such as "max(I)".')],
    t_end: shared.EndOption,
    step: shared.StepOption = None,
    method: shared.MethodOption = "auto",
    rtol: shared.RtolOption = None,
    atol: shared.AtolOption = None,
    max_steps: shared.MaxStepsOption = None,
    backend: shared.BackendOption = "auto",
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Local sensitivities: the derivative of outputs over time with respect to every input."""
    from sweep_engine.evaluation.api import local_sensitivities

    options = given(t_end=t_end, step=step, method=method, rtol=rtol, atol=atol, max_steps=max_steps)
    opened = open_model(model, settings, encoding, infected)
    stage(f"solving with derivatives up to t = {t_end:g}")
    table = local_sensitivities(opened, outputs, backend=backend, **options)
    if json:
        print_json(table.to_dict("records"))
    else:
        print_frame(table)
        _say_how(table.attrs)
