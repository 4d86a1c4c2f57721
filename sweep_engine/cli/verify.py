"""`sweep verify`: a second opinion on a finished run."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app
from sweep_engine.cli.numbers import whole_option
from sweep_engine.cli.printing import answer, print_json, print_table, say, say_each

if TYPE_CHECKING:
    from sweep_engine.verification.result import Verification

# By `agrees`. A check of nothing must not let `sweep verify DIR && ...` go on, and 2 is a user's mistake.
_EXIT_STATUS = {True: 0, False: 1, None: 3}


def _share(difference: float | None) -> str:
    return "" if difference is None else f"{100 * difference:.3g}%"


def _value(value: float | None) -> str:
    return "never" if value is None else f"{value:.7g}"


def _print(result: "Verification") -> None:
    from sweep_engine.store.chunks import spans

    if result.checked:
        counts = [
            (x["output"], x["checked"], x["disagree"], x["not_checked"], _share(x["worst"]))
            for x in result.outputs
        ]
        print_table(("output", "checked", "disagree", "not checked", "worst"), counts)
        answer()
    if result.disagreements:
        values = [
            (x["sample"], x["output"], _value(x["stored"]), _value(x["check"]), _share(x["difference"]))
            for x in result.disagreements
        ]
        print_table(("sample", "output", "stored", "check", "difference"), values, title="Disagreements")
        answer()
    for row in result.not_checked:
        where = f" (samples: {spans(row['samples'])})" if row["samples"] else ""
        answer(f"Not checked: {row['output']}{where}, because {row['reason']}.")
    answer(result.summary, style="bold")


@app.command()
def verify(
    folder: shared.RunArgument,
    samples: Annotated[
        int | None,
        whole_option("Random samples, besides the extremes; by default, a few seconds' worth."),
    ] = None,
    json: shared.JsonOption = False,
) -> None:
    """Compute part of a run again by another method. Exit status 1 if it disagrees, 3 if none is checked."""
    from sweep_engine.verification import api

    result = api.verify(folder, samples=samples, progress=True)
    if json:
        print_json(dataclasses.asdict(result))
        if not result.agrees or result.not_checked:
            say(result.summary)
    else:
        _print(result)
    say_each(result.notes)
    raise typer.Exit(_EXIT_STATUS[result.agrees])
