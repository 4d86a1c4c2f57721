"""`sweep equilibria`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, open_model
from sweep_engine.cli.printing import MOST_SIDE_BY_SIDE, answer, print_json, print_table, say

if TYPE_CHECKING:
    from sweep_engine.dynamics.equilibria.api import Equilibrium
    from sweep_engine.model import Model

_DETAILED = 20  # equilibria
_MOST_STATE_COLUMNS = 4  # with the four columns of the verdict, these fill a terminal
_HIGHEST_DISCRIMINANT = 4  # the degree up to which its sign is used to tell the kinds of root


def _complex(z: complex) -> str:
    return f"{z.real:.6g} +/- {abs(z.imag):.6g}i" if z.imag else f"{z.real:.6g}"


def _polynomial(coefficients: Sequence[float]) -> str:
    powers = [{0: "", 1: " s"}.get(k, f" s^{k}") for k in reversed(range(len(coefficients)))]
    rest = (f" {'-' if b < 0 else '+'} {abs(b):.6g}{power}" for b, power in zip(coefficients[1:], powers[1:]))
    return (powers[0].strip() or "1") + "".join(rest)


def _details(label: str, point: "Equilibrium") -> None:
    answer(f"\n{label}", "bold")
    if point.dimension:
        shape = "line" if point.dimension == 1 else f"{point.dimension}-dimensional family"
        answer(f"  One point of a {shape} of equilibria, along which {', '.join(point.free)} can vary.")
        answer("  The verdict is across it, and may differ at its other points.")
    if point.kind == "non-smooth":
        answer("  The rates have no derivative here, so the linearisation says nothing.")
        return
    answer(f"  eigenvalues     {', '.join(_complex(z) for z in point.eigenvalues if z.imag >= 0)}")
    answer(f"  polynomial      {_polynomial(point.polynomial)}")
    if 2 <= len(point.polynomial) - 1 <= _HIGHEST_DISCRIMINANT:
        answer(f"  discriminant    {point.discriminant:.6g}")
    answer(f"  Routh-Hurwitz   {'holds: stable' if point.routh_hurwitz else 'fails: not stable'} at order 1")


def _show_equilibria(model: "Model", found: Sequence["Equilibrium"]) -> None:
    labels = [f"E{k}" for k in range(len(found))]
    columns: dict[str, list[Any]] = {
        f"{name} ": ["counts on" if math.isnan(x := point.state[name]) else f"{x:.9g}" for point in found]
        for name in model.states
    }  # the space keeps a state that is called `type` apart from the column of that name
    columns |= {
        "type": [f"{point.kind} (continuum)" if point.dimension else point.kind for point in found],
        "stable": ["yes" if point.stable else "no" for point in found],
        "alpha*": [f"{point.alpha_star:.8g}" for point in found],
        "residual": [f"{point.residual:.0e}" if point.residual else "0" for point in found],
    }
    noun = "equilibria" if len(found) > 1 else "equilibrium"
    title = f"{len(found)} {noun} of {model.name}"
    if len(model.states) <= _MOST_STATE_COLUMNS or len(found) > MOST_SIDE_BY_SIDE:
        print_table(["", *columns], zip(labels, *columns.values()), title=title)
    else:
        print_table(["", *labels], ([name, *cells] for name, cells in columns.items()), title=title)
    for label, point in zip(labels[:_DETAILED], found):
        _details(label, point)
    if len(found) > _DETAILED:
        say("Note: --json has the eigenvalues of the others.")
    if found[0].laws:
        answer(f"\nConserved: {'; '.join(found[0].laws)}. Other totals have other equilibria.")


@app.command()
def equilibria(
    model: shared.ModelArgument,
    settings: shared.SetOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Every equilibrium found, with eigenvalues, stability and the critical order alpha*."""
    from sweep_engine.dynamics.equilibria.api import equilibria as compute

    opened = open_model(model, settings, encoding)
    found = compute(opened)
    if as_json:
        pairs = ([[z.real, z.imag] for z in point.eigenvalues] for point in found)
        print_json([dataclasses.asdict(point) | {"eigenvalues": z} for point, z in zip(found, pairs)])
    elif found:
        _show_equilibria(opened, found)
    else:
        text = f"No equilibrium of {opened.name} was found."
        if opened.nonnegative:
            text += " If states may be negative, set nonnegative = false in the model."
        answer(text)
