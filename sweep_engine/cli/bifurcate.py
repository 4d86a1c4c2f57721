"""`sweep bifurcate`, `sweep orbits` and `sweep regimes`."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import NEGATIVE_NUMBERS, app, given, open_model
from sweep_engine.cli.numbers import number_argument, number_option, whole_option
from sweep_engine.cli.printing import MOST_SIDE_BY_SIDE, answer, print_json, print_table, say, say_each
from sweep_engine.errors import located
from sweep_engine.figures.formats import check_format

if TYPE_CHECKING:
    import pandas as pd

    from sweep_engine.dynamics.continuation.diagram import Diagram
    from sweep_engine.model import Model

_MOST_NAME_LETTERS = 60  # of each word in a folder's name, so that four fit a file system's limit

Parameter = Annotated[str, typer.Argument(help="A parameter, an initial value such as S(0), or the order.")]
End = Annotated[float, number_argument("An end of the parameter's range.")]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="Where tables and figure go. Default: a folder named after the command; with --json, nowhere.",
    ),
]
StateOption = Annotated[
    list[str] | None, typer.Option("--state", metavar="NAME", help="Draw only this state. Repeatable.")
]
TimeOption = Annotated[float, number_option("How long each simulation runs.")]
StepOption = Annotated[float | None, number_option("The step of a Caputo simulation.")]


def _folder(out: Path | None, as_json: bool, figure_format: str, *words: str) -> Path | None:
    if out is None and as_json:
        return None
    check_format(figure_format)
    return out or Path("-".join(re.sub(r"[^\w-]+", "_", word)[:_MOST_NAME_LETTERS] for word in words))


def _drawn(model: "Model", asked: Sequence[str] | None) -> list[str]:
    with located("--state"):
        names = [model.state_name(name) for name in asked or ()]
    return list(dict.fromkeys(names or (*model.infected, *model.states)))


def _write(folder: Path, *contents: Any) -> None:
    from sweep_engine.report.export import write_diagram

    write_diagram(folder, *contents)
    say(f"Wrote the tables and the figure to {folder}")


def _records(table: "pd.DataFrame", columns: dict[str, str], states: Sequence[str]) -> list[dict[str, Any]]:
    """Rows with their states gathered under one key."""
    rows = table.to_dict("records")
    return [{"state": {name: row.pop(columns[name]) for name in states}} | row for row in rows]


def _print_points(diagram: "Diagram") -> None:
    title = f"{diagram.model.name}: {diagram.parameter} from {diagram.low:g} to {diagram.high:g}"
    if diagram.points.empty:
        answer(f"{title}: no special points on {diagram.branches['branch'].nunique()} branches.")
        return
    table = diagram.points.dropna(axis=1, how="all")
    states = set(diagram.columns.values())
    shown = list(diagram.columns.items())[:MOST_SIDE_BY_SIDE]
    rows = []
    for point in table.to_dict("records"):
        state = ", ".join(f"{name}={point[x]:.6g}" for name, x in shown if x in point)
        hidden = {"kind", "value", "low", "high", "converged", "branch", "verdict", *states}
        figures = [f"{key}={x:.8g}" for key, x in point.items() if key not in hidden and not math.isnan(x)]
        remarks = [point.get("verdict"), *figures, None if point["converged"] else "at a corner"]
        details = ", ".join(x for x in remarks if isinstance(x, str))
        rows.append((point["kind"], f"{point['value']:.10g}", point["branch"], state, details))
    print_table(["kind", diagram.parameter, "branch", "state", "details"], rows, title=title)


def _print_orbits(model: "Model", table: "pd.DataFrame", states: Sequence[str]) -> None:
    about = table.attrs
    is_strobe = "period" in about
    rows = []
    for state in states:
        own = table[table["state"] == state]
        moving = own["value"][own["value"].duplicated() if is_strobe else own["kind"] != "final"]
        where = f"{moving.nunique()} values, {moving.min():.6g} to {moving.max():.6g}"
        rows.append((state, own["level"].min(), own["level"].max(), where if len(moving) else "none"))
    title = f"{model.name}: {'one point a period' if is_strobe else 'simulated extremes'}"
    if about["t_end"]:
        title += f" from t = {about['after']:g} to {about['t_end']:g}"
    last = f"{'more than one point' if is_strobe else 'still oscillating'} at {about['parameter']}"
    print_table(["state", "least", "greatest", last], rows, title=title)


def _cycle_notes(diagram: "Diagram") -> list[str]:
    from sweep_engine.dynamics.continuation.cycles import OUT_OF_TIME

    ends = diagram.ends[diagram.ends["branch"].isin(diagram.cycles["branch"])].drop_duplicates(
        "branch", keep="last"
    )
    return [
        f"The cycles of branch {branch} end at {diagram.parameter} = {value:.8g} ({reason})."
        for branch, value, reason in zip(ends["branch"], ends["value"], ends["reason"])
        if reason != OUT_OF_TIME
    ]


@app.command(context_settings=NEGATIVE_NUMBERS)
def bifurcate(
    source: shared.ModelArgument,
    parameter: Parameter,
    low: End,
    high: End,
    cycles: Annotated[
        bool, typer.Option("--cycles", help="Continue periodic orbits; for a Caputo model, simulate.")
    ] = False,
    at: Annotated[
        list[float] | None, number_option("Give each branch a row at this value. Repeatable.")
    ] = None,
    time_limit: Annotated[float, number_option("Seconds allowed for each branch of cycles.")] = 60.0,
    r0: Annotated[bool, typer.Option("--r0", help="Add R0 to the tables, and use it as the x axis.")] = False,
    states: StateOption = None,
    t_end: TimeOption = 1000.0,
    step: StepOption = None,
    out: OutOption = None,
    figure_format: shared.FormatOption = "png",
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Every branch of equilibria in one parameter, with folds, branch points, Hopf points and cycles."""
    from sweep_engine.dynamics.continuation.diagram import bifurcate as compute

    model = open_model(source, settings, encoding, infected)
    folder = _folder(out, as_json, figure_format, "bifurcate", model.name, parameter)
    drawn = _drawn(model, states)
    diagram = compute(model, parameter, low, high, cycles=cycles, at=at or (), time_limit=time_limit)
    diagram = diagram.with_r0() if r0 else diagram
    about = {"parameter": diagram.parameter, "low": low, "high": high, "notes": diagram.notes}
    if folder:
        from sweep_engine.figures.diagrams import bifurcation_panels
        from sweep_engine.report.export import diagram_tables

        tables = diagram_tables(diagram, cycles=cycles, t_end=t_end, step=step)
        figure = bifurcation_panels(diagram, drawn, r0=r0, simulated=tables.get("simulated"))
        _write(folder, "bifurcate", model, about, tables, (f"diagram.{figure_format.lower()}", figure))
    if as_json:
        points = _records(diagram.points, diagram.columns, model.states)
        print_json({"points": points, "ends": diagram.ends.to_dict("records"), **about})
    else:
        _print_points(diagram)
        say_each((*_cycle_notes(diagram), *diagram.notes))


@app.command(context_settings=NEGATIVE_NUMBERS)
def orbits(
    source: shared.ModelArgument,
    parameter: Parameter,
    low: End,
    high: End,
    period: Annotated[
        str | None,
        typer.Option(
            metavar="T", help="One point a period, not extremes. A number or a formula of parameters."
        ),
    ] = None,
    t_end: Annotated[
        float | None,
        number_option("How long each simulation runs. Default: 1000, or 1000 periods."),
    ] = None,
    after: Annotated[float | None, number_option("Ignore earlier times. Default: half of --t-end.")] = None,
    samples: Annotated[int, whole_option("How many values of the parameter.")] = 200,
    step: StepOption = None,
    method: Annotated[str, typer.Option(help="As in sweep simulate.")] = "auto",
    rtol: shared.RtolOption = None,
    max_steps: shared.MaxStepsOption = None,
    states: StateOption = None,
    out: OutOption = None,
    figure_format: shared.FormatOption = "png",
    settings: shared.SetOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """An orbit diagram: the late-time extremes of simulations, or one point a period, against a parameter."""
    from sweep_engine.evaluation.orbits import orbit_diagram

    model = open_model(source, settings, encoding)
    folder = _folder(out, as_json, figure_format, "orbits", model.name, parameter)
    drawn = _drawn(model, states)
    table = orbit_diagram(
        model,
        parameter,
        low,
        high,
        t_end=t_end,
        after=after,
        samples=samples,
        period=period,
        step=step,
        method=method,
        **given(rtol=rtol, max_steps=max_steps),
    )
    if folder:
        from sweep_engine.figures.diagrams import orbit_panels

        figure = (f"orbits.{figure_format.lower()}", orbit_panels(table, drawn))
        _write(folder, "orbits", model, table.attrs, {"orbits": table}, figure)
    if as_json:
        print_json(table.to_dict("records"))
    else:
        _print_orbits(model, table, drawn)


@app.command(context_settings=NEGATIVE_NUMBERS)
def regimes(
    source: shared.ModelArgument,
    parameter1: Parameter,
    low1: End,
    high1: End,
    parameter2: Parameter,
    low2: End,
    high2: End,
    resolution: Annotated[int, whole_option("Cells of the map along each side.")] = 100,
    out: OutOption = None,
    figure_format: shared.FormatOption = "png",
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Fold, Hopf, R0 = 1 and alpha* curves in two parameters, over a map of the stable equilibria."""
    from sweep_engine.dynamics.continuation.regimes.api import regime_map

    model = open_model(source, settings, encoding, infected)
    folder = _folder(out, as_json, figure_format, "regimes", model.name, parameter1, parameter2)
    found = regime_map(model, (parameter1, low1, high1), (parameter2, low2, high2), resolution=resolution)
    shares = found.grid["regime"].value_counts(normalize=True)
    p, q = (found.columns[name] for name in found.parameters)
    about = {"parameters": found.parameters, "ranges": found.ranges, "notes": found.notes}
    if folder:
        from sweep_engine.figures.regimes import regimes as draw

        tables = {"curves": found.curves, "codimension_two": found.points, "grid": found.grid}
        _write(folder, "regimes", model, about, tables, (f"regimes.{figure_format.lower()}", draw(found)))
    if as_json:
        points = [
            {
                "kind": row["kind"],
                "values": dict(zip(found.parameters, (row[p], row[q]))),
                "state": row["state"],
            }
            for row in _records(found.points, found.columns, model.states)
        ]
        print_json({"points": points, "regimes": shares.to_dict(), **about})
        return
    rows = [(name, f"{share:.1%}") for name, share in shares.items()]
    print_table(["stable equilibria, by their non-zero states", "share"], rows, title=model.name)
    if len(found.points):
        places = [(kind, f"{x:.10g}", f"{y:.10g}") for kind, x, y in found.points[["kind", p, q]].to_numpy()]
        print_table(["kind", *found.parameters], places, title="Points of codimension two")
    say_each(found.notes)
