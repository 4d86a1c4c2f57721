"""The application, the options that commands share, and their ways to print.

Results go to stdout; notes, warnings and progress go to stderr, so `--json` leaves stdout strict JSON.
"""

import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep_engine.cli.waiting import end_wait
from sweep_engine.errors import SweepError, located
from sweep_engine.version import __version__

if TYPE_CHECKING:
    from sweep_engine.model import Model

app = typer.Typer(
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# For `@app.command(context_settings=NEGATIVE_NUMBERS)`: an argument such as -0.6 is a number, not an option.
NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
MOST_SIDE_BY_SIDE = 8  # columns of numbers that a terminal can show
_MOST_LAID_OUT = 500  # rows; Rich takes a second for every 3,000
_PIPED_WIDTH = 250  # characters; a file or a pipe has no width, and a folded row is hard to search

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in name, a model file, or file.py:name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or S(0). Repeatable."),
]
InfectedOption = Annotated[
    str | None,
    typer.Option("--infected", metavar="E,I", help="The infected states, in place of the model's own list."),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The code page of files that are not Unicode, as cp1251."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
FormatOption = Annotated[str, typer.Option("--figure-format", help="png, svg or pdf.")]
BackendOption = Annotated[str, typer.Option(help="auto, lanes, warp or xla.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sweep-engine {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Parameter sweeps, R0, sensitivity and bifurcation analysis for ODE and Caputo models."""


def parse_settings(settings: Iterable[str] | None) -> dict[str, str]:
    pairs = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not (equals and name.strip() and value.strip()):
            raise SweepError(f"--set {setting}: write name=value, as in --set beta=0.3.")
        pairs[name.strip()] = value
    return pairs


def open_model(
    source: str, settings: Iterable[str] | None, encoding: str | None, infected: str | None = None
) -> "Model":
    from sweep_engine.model import load_model
    from sweep_engine.study.overrides import with_infected

    model = load_model(source, encoding=encoding)
    values = parse_settings(settings)
    with located("--set"):
        model = model.with_values(values)
    return with_infected(model, infected)


def check_free(out: Path, force: bool) -> None:
    if os.path.lexists(out) and not force:
        raise SweepError(f"{out} exists already, and is left as it is. Use another --out, or --force.")


def _strict(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _strict(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(x) for x in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return None if type(value).__name__ == "NAType" else value


def print_json(value: Any) -> None:
    """NaN and infinity become null."""
    end_wait()
    print(json.dumps(_strict(value), allow_nan=False))


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str, *, style: str | None = None, result: bool = False) -> None:
    """A note on stderr, or with `result` a line of the answer on stdout. The text is never read as markup."""
    from rich.console import Console
    from rich.text import Text

    if result:
        end_wait()
    Console(stderr=not result, soft_wrap=True).print(Text(_printable(text), style=style or ""))


def answer(text: str = "", style: str | None = None) -> None:
    """A line of the answer, on stdout."""
    say(text, style=style, result=True)


def _cell(value: Any) -> str:
    value = _strict(value) if value not in (math.inf, -math.inf) else str(value)
    if value is None:
        return ""
    return _printable(f"{value:.6g}" if isinstance(value, float) else str(value))


def _aligned(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in itertools.zip_longest(header, *body, fillvalue="")]
    lines = [" " + "   ".join(map(str.ljust, row, widths)) for row in (header, *body)]
    return "\n".join([lines[0], "-" * (len(lines[0]) + 1), *lines[1:]])


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]], *, title: str | None = None) -> None:
    """Floats are shown to six digits; pass text for any other form."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    header, *body = ([_cell(value) for value in row] for row in (columns, *rows))
    end_wait()
    if title:
        say(title, style="bold", result=True)
    if len(body) > _MOST_LAID_OUT:
        print(_aligned(header, body))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in header:
        table.add_column(Text(column), overflow="fold")
    for row in body:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=_PIPED_WIDTH)).print(table)
