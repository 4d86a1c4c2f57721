"""`sweep phase`: a phase portrait as a file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, check_free, given, open_model
from sweep_engine.cli.numbers import number_option, whole_option
from sweep_engine.cli.printing import answer, print_json
from sweep_engine.cli.waiting import stage
from sweep_engine.errors import SweepError, located
from sweep_engine.figures.formats import check_format


def _parse_limits(texts: list[str]) -> dict[str, Any]:
    limits = {}
    for text in texts:
        name, _, ends = text.partition("=")
        if len(pair := ends.split(":")) != 2:
            raise SweepError(f"--limits {text}: write STATE=LOW:HIGH, as in --limits x=0:1.5.")
        limits[name.strip()] = pair
    return limits


@app.command()
def phase(
    model: shared.ModelArgument,
    states: Annotated[
        list[str] | None, typer.Argument(metavar="[STATE]...", help="Two or three; by default the first two.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A png, svg or pdf file.")] = Path("phase.png"),
    force: shared.ForceOption = False,
    t_end: Annotated[
        float | None, number_option("By default, from the time scales at the equilibria.", "T")
    ] = None,
    starts: Annotated[int, whole_option("Trajectories; the first is from the model's own start.")] = 12,
    limits: Annotated[
        list[str] | None, typer.Option(metavar="STATE=LOW:HIGH", help="The range of an axis. Repeatable.")
    ] = None,
    step: shared.StepOption = None,
    method: shared.MethodOption = "auto",
    rtol: shared.RtolOption = None,
    max_steps: shared.MaxStepsOption = None,
    settings: shared.SetOption = None,
    encoding: shared.EncodingOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Draw a phase portrait: trajectories and equilibria, and for a model of two states the nullclines.

    Events act on the trajectories. All else is of the model between its events.
    """
    from sweep_engine.figures import style
    from sweep_engine.figures.phase import phase_portrait

    with located(f"--out {out}"):
        check_format(out.suffix.lstrip("."))
    check_free(out, force)
    source = open_model(model, settings, encoding)
    ranges = _parse_limits(limits or [])
    stage("finding the equilibria and solving the trajectories")
    solve = given(step=step, method=method, rtol=rtol, max_steps=max_steps)
    ax = phase_portrait(source, states, t_end=t_end, starts=starts, limits=ranges, **solve)
    style.save(ax, out)
    if json:
        print_json({"figure": str(out)})
    else:
        answer(f"The phase portrait is in {out}.")
