"""`sweep r0`, `sweep equilibria` and `sweep threshold`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli.common import (
    NEGATIVE_NUMBERS,
    JsonOption,
    ModelArgument,
    SetOption,
    app,
    open_model,
    print_json,
    print_table,
    say,
)

if TYPE_CHECKING:
    from sweep_engine.dynamics.equilibria.api import Equilibrium
    from sweep_engine.dynamics.r0.api import R0Result
    from sweep_engine.model import Model

InfectedOption = Annotated[
    str | None,
    typer.Option("--infected", metavar="E,I", help="The infected states, in place of the model's own list."),
]
_WIDEST = 8  # columns of numbers that a terminal can show side by side
_DETAILED = 20  # equilibria


def _line(text: str = "", style: str | None = None) -> None:
    say(text, style=style, result=True)


def _matrix(title: str, names: Sequence[str], matrix: Any) -> None:
    _line()
    if len(names) <= _WIDEST:
        print_table(["", *names], ([name, *row] for name, row in zip(names, matrix)), title=title)
    else:
        entries = ((names[i], names[j], matrix[i, j]) for i, j in zip(*matrix.nonzero()))
        print_table(["row", "column", "value"], entries, title=f"{title}; entries that are not 0")


def _show_r0(found: "R0Result") -> None:
    verdict = "grows" if found.R0 > 1 else "dies out" if found.R0 < 1 else "is at its threshold"
    _line(f"R0 = {found.R0:.12g}: a small outbreak {verdict}.", "bold")
    if found.formula:
        _line(f"\nR0 = {found.formula}\n\nLaTeX: R_0 = {found.latex}")
    _line()
    print_table(["state", "value"], found.disease_free.items(), title="Disease-free state")
    _line()
    source = "inferred; give [new_infections] to change them" if found.inferred else "from the model"
    print_table(["into", "rate"], found.new_infections.items(), title=f"New infections ({source})")
    _matrix("F: new infections", found.infected, found.F)
    _matrix("V: transfers and removals", found.infected, found.V)
    if found.R0 > 0 and found.elasticities:
        _line()
        ranked = sorted(found.elasticities.items(), key=lambda item: -abs(item[1]))
        print_table(["parameter", "elasticity"], ranked, title="Elasticities: % change in R0 for +1%")


@app.command()
def r0(
    model: ModelArgument,
    infected: InfectedOption = None,
    symbolic: Annotated[bool, typer.Option("--symbolic", help="Add the closed form and its LaTeX.")] = False,
    time_limit: Annotated[
        float, typer.Option("--time-limit", metavar="SECONDS", help="The longest that --symbolic may take.")
    ] = 20.0,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """The basic reproduction number, with F, V and elasticities."""
    from sweep_engine.dynamics.r0.api import r0 as compute

    found = compute(open_model(model, settings), infected=infected, symbolic=symbolic, time_limit=time_limit)
    if as_json:
        print_json(dataclasses.asdict(found))
    else:
        _show_r0(found)
    for note in found.notes:
        say(f"Note: {note}")


def _complex(z: complex) -> str:
    return f"{z.real:.6g} +/- {abs(z.imag):.6g}i" if z.imag else f"{z.real:.6g}"


def _polynomial(coefficients: Sequence[float]) -> str:
    powers = [{0: "", 1: " s"}.get(k, f" s^{k}") for k in reversed(range(len(coefficients)))]
    rest = (f" {'-' if b < 0 else '+'} {abs(b):.6g}{power}" for b, power in zip(coefficients[1:], powers[1:]))
    return (powers[0].strip() or "1") + "".join(rest)


def _details(label: str, point: "Equilibrium") -> None:
    _line(f"\n{label}", "bold")
    if point.dimension:
        shape = "line" if point.dimension == 1 else f"{point.dimension}-dimensional family"
        _line(f"  One point of a {shape} of equilibria, along which {', '.join(point.free)} can vary.")
        _line("  The verdict is across it, and may differ at its other points.")
    if point.kind == "non-smooth":
        _line("  The rates have no derivative here, so the linearisation says nothing.")
        return
    _line(f"  eigenvalues     {', '.join(_complex(z) for z in point.eigenvalues if z.imag >= 0)}")
    _line(f"  polynomial      {_polynomial(point.polynomial)}")
    if 2 < len(point.polynomial) <= 5:
        _line(f"  discriminant    {point.discriminant:.6g}")
    _line(f"  Routh-Hurwitz   {'holds: stable' if point.routh_hurwitz else 'fails: not stable'} at order 1")


def _show_equilibria(model: "Model", found: Sequence["Equilibrium"]) -> None:
    labels = [f"E{k}" for k in range(len(found))]
    columns: dict[str, list[Any]] = {
        f"{name} ": ["counts on" if math.isnan(x := point.state[name]) else f"{x:.9g}" for point in found]
        for name in model.states
    }  # the space keeps a state that is called `type` apart from the column of that name
    columns |= {
        "type": [point.kind + (" (continuum)" if point.dimension else "") for point in found],
        "stable": ["yes" if point.stable else "no" for point in found],
        "alpha*": [f"{point.alpha_star:.8g}" for point in found],
        "residual": [f"{point.residual:.0e}" if point.residual else "0" for point in found],
    }
    title = f"{len(found)} equilibri{'a' if len(found) > 1 else 'um'} of {model.name}"
    if len(model.states) <= 4 or len(found) > _WIDEST:
        print_table(["", *columns], zip(labels, *columns.values()), title=title)
    else:
        print_table(["", *labels], ([name, *cells] for name, cells in columns.items()), title=title)
    for label, point in zip(labels[:_DETAILED], found):
        _details(label, point)
    if len(found) > _DETAILED:
        say("Note: --json has the eigenvalues of the others.")
    if found[0].laws:
        _line(f"\nConserved: {'; '.join(found[0].laws)}. Other totals have other equilibria.")


@app.command()
def equilibria(model: ModelArgument, settings: SetOption = None, as_json: JsonOption = False) -> None:
    """Every equilibrium found, with eigenvalues, stability and the critical order alpha*."""
    from sweep_engine.dynamics.equilibria.api import equilibria as compute

    opened = open_model(model, settings)
    found = compute(opened)
    if as_json:
        pairs = ([[z.real, z.imag] for z in point.eigenvalues] for point in found)
        print_json([dataclasses.asdict(point) | {"eigenvalues": z} for point, z in zip(found, pairs)])
    elif found:
        _show_equilibria(opened, found)
    else:
        advice = (
            " If states may be negative, set nonnegative = false in the model." if opened.nonnegative else ""
        )
        _line(f"No equilibrium of {opened.name} was found.{advice}")


@app.command(context_settings=NEGATIVE_NUMBERS)
def threshold(
    model: ModelArgument,
    parameter: Annotated[str, typer.Argument(help="A parameter, or an initial value such as S(0).")],
    low: Annotated[float, typer.Argument(help="The lower end of the range to search.")],
    high: Annotated[float, typer.Argument(help="The upper end.")],
    infected: InfectedOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """The value of a parameter at which R0 = 1."""
    from sweep_engine.dynamics.r0.threshold import caveats, scan

    found = scan(open_model(model, settings), parameter, low, high, infected)
    values = found.value[~found.jump].tolist()
    notes = caveats(found, parameter)
    known = [x for x in found.r0[0].tolist() if not math.isnan(x)]
    if values:
        answer = f"R0 = 1 at {parameter} = {values[0]:.12g}"
        notes.append(f"Over the range R0 goes from {known[0]:.6g} to {known[-1]:.6g}.")
    else:
        answer = (
            f"There is no threshold for {parameter} from {low:g} to {high:g}: "
            f"R0 lies between {min(known):.6g} and {max(known):.6g}, and is never 1."
        )
    if as_json:
        print_json({"parameter": parameter, "value": values[0] if values else None, "values": values})
    say(answer, style="bold", result=not as_json)
    for note in notes:
        say(f"Note: {note}")
