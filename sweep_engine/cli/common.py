"""The application, and the steps from the options of a command to the arguments of the Python API."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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


def given(**options: Any) -> dict[str, Any]:
    """The options that the user did not leave out."""
    return {key: value for key, value in options.items() if value is not None}


def default_folder(study: Path) -> str:
    return f"runs/{study.resolve().parent.name if study.stem == 'study' else study.stem}"


def check_free(out: Path, force: bool) -> None:
    if os.path.lexists(out) and not force:
        raise SweepError(f"{out} exists already, and is left as it is. Use another --out, or --force.")
