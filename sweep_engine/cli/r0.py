"""`sweep r0` and `sweep threshold`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import NEGATIVE_NUMBERS, app, open_model
from sweep_engine.cli.numbers import number_argument, number_option
from sweep_engine.cli.printing import MOST_SIDE_BY_SIDE, answer, print_json, print_table, say, say_each
from sweep_engine.cli.waiting import stage

if TYPE_CHECKING:
    from sweep_engine.dynamics.r0.api import R0Result

PeriodOption = Annotated[
    str | None,
    typer.Option(
        "--period", metavar="T", help="Take the periodic R0. T is a number or a formula of parameters."
    ),
]


def _matrix(title: str, names: Sequence[str], matrix: Any) -> None:
    answer()
    if len(names) <= MOST_SIDE_BY_SIDE:
        print_table(["", *names], ([name, *row] for name, row in zip(names, matrix)), title=title)
    else:
        entries = ((names[i], names[j], matrix[i, j]) for i, j in zip(*matrix.nonzero()))
        print_table(["row", "column", "value"], entries, title=f"{title}; entries that are not 0")


def _show_r0(found: "R0Result") -> None:
    verdict = "grows" if found.R0 > 1 else "dies out" if found.R0 < 1 else "is at its threshold"
    answer(f"R0 = {found.R0:.12g}: a small outbreak {verdict}.", "bold")
    if found.formula:
        answer(f"\nR0 = {found.formula}\n\nLaTeX: R_0 = {found.latex}")
    answer()
    print_table(["state", "value"], found.disease_free.items(), title="Disease-free state")
    answer()
    source = "inferred; give [new_infections] to change them" if found.inferred else "from the model"
    print_table(["into", "rate"], found.new_infections.items(), title=f"New infections ({source})")
    _matrix("F: new infections", found.infected, found.F)
    _matrix("V: transfers and removals", found.infected, found.V)
    if found.R0 > 0 and found.elasticities:
        answer()
        ranked = sorted(found.elasticities.items(), key=lambda item: -abs(item[1]))
        print_table(["parameter", "elasticity"], ranked, title="Elasticities: % change in R0 for +1%")


@app.command()
def r0(
    model: shared.ModelArgument,
    infected: shared.InfectedOption = None,
    symbolic: Annotated[bool, typer.Option("--symbolic", help="Add the closed form and its LaTeX.")] = False,
    time_limit: Annotated[float, number_option("The longest that --symbolic may take.", "SECONDS")] = 20.0,
    period: PeriodOption = None,
    settings: shared.SetOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """The basic reproduction number, with F, V and elasticities."""
    from sweep_engine.dynamics.r0.api import r0 as compute

    opened = open_model(model, settings, encoding)
    stage("computing R0 and its closed form" if symbolic else "computing R0")
    found = compute(opened, infected=infected, symbolic=symbolic, time_limit=time_limit, period=period)
    if as_json:
        print_json(dataclasses.asdict(found))
    else:
        _show_r0(found)
    say_each(found.notes, "Note: ")


@app.command(context_settings=NEGATIVE_NUMBERS)
def threshold(
    model: shared.ModelArgument,
    parameter: Annotated[str, typer.Argument(help="A parameter, or an initial value such as S(0).")],
    low: Annotated[float, number_argument("The lower end of the range to search.")],
    high: Annotated[float, number_argument("The upper end.")],
    infected: shared.InfectedOption = None,
    period: PeriodOption = None,
    settings: shared.SetOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """The value of a parameter at which R0 = 1."""
    from sweep_engine.dynamics.r0.threshold import caveats, scan

    opened = open_model(model, settings, encoding)
    stage("computing R0 over the range")
    found = scan(opened, parameter, low, high, infected, period)
    values = found.value[~found.jump].tolist()
    notes = caveats(found, parameter)
    known = [x for x in found.r0[0].tolist() if not math.isnan(x)]
    if values:
        verdict = f"R0 = 1 at {parameter} = {values[0]:.12g}"
        notes.append(f"Over the range R0 goes from {known[0]:.6g} to {known[-1]:.6g}.")
    else:
        verdict = (
            f"There is no threshold for {parameter} from {low:g} to {high:g}: "
            f"R0 lies between {min(known):.6g} and {max(known):.6g}, and is never 1."
        )
    if as_json:
        print_json({"parameter": parameter, "value": values[0] if values else None, "values": values})
    say(verdict, style="bold", result=not as_json)
    say_each(notes, "Note: ")
