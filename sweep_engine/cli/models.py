"""`sweep models`, `sweep show` and `sweep new`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app, open_model
from sweep_engine.cli.printing import answer, print_json, print_table, say
from sweep_engine.errors import SweepError

_FORMATS = {"": "text", ".txt": "text", ".text": "text", ".md": "text", ".tex": "latex", ".toml": "toml"}
# A file with one of these endings would be taken for something that `show` does not write.
_FOREIGN = (
    ".xml .sbml .ode .xpp .cellml .pdf .png .svg .jpg .eps .html .htm .doc .docx .odt .rtf .csv .tsv .xls "
    ".xlsx .parquet .json .yaml .yml .py .ipynb .m .r .jl"
)


def _format_of(out: Path | None, asked: str | None) -> str:
    """An ending that means nothing needs --format. A .txt file, or one with no ending, may hold any text."""
    ending = out.suffix.lower() if out else ""
    usual = _FORMATS.get(ending)
    if ending in _FOREIGN.split() or not (usual or asked):
        raise SweepError(
            f"--out {out}: show does not write {ending} files. End the name in .txt for plain text, "
            ".tex for LaTeX or .toml for a model file."
        )
    if usual in ("latex", "toml") and asked in _FORMATS.values() and asked != usual:
        raise SweepError(
            f"--out {out}: a {ending} file holds {usual}, not {asked}. Change the name or --format."
        )
    return asked or _FORMATS[ending]


@app.command()
def models(as_json: shared.JsonOption = False) -> None:
    """List the built-in models."""
    from sweep_engine.model import list_models, load_model

    found = [load_model(name) for name in list_models()]
    rows = [(x.name, "ode" if x.order is None else "caputo", x.states, x.description) for x in found]
    columns = ("name", "kind", "states", "description")
    if as_json:
        print_json([dict(zip(columns, row)) for row in rows])
    else:
        print_table(columns, [(name, kind, ", ".join(states), text) for name, kind, states, text in rows])


@app.command()
def show(
    model: shared.ModelArgument,
    format: Annotated[
        str | None,
        typer.Option(help="text, latex or toml. By default as --out ends (.tex, .toml), else text."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write to this new file.")] = None,
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Print a model as it was understood, or write it as LaTeX or as a model file."""
    from sweep_engine.files import is_stream, write_file, write_new
    from sweep_engine.model.model_file import to_table
    from sweep_engine.model.show import show as render

    loaded = open_model(model, settings, encoding, infected)
    text = render(loaded, format=_format_of(out, format))
    if out and is_stream(out):
        write_file(out, text.encode(errors="replace"))
    elif out:
        write_new({out: text})
        say(f"Wrote {out}")
    if as_json:
        print_json(to_table(loaded))
    elif not out:
        answer(text.removesuffix("\n"))


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(help="Where to write. It is made if need be.")] = Path("."),
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="The built-in model or file to start from.")
    ] = "sir",
    settings: shared.SetOption = None,
    infected: shared.InfectedOption = None,
    encoding: shared.EncodingOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Write a model file and a study file to start from."""
    from sweep_engine.study.starter import new_project

    model_path, study_path = new_project(folder, model=open_model(model, settings, encoding, infected))
    if as_json:
        print_json({"model": str(model_path), "study": str(study_path)})
    else:
        command = shlex.join(["sweep", "run", str(study_path), "--out", str(folder / "runs" / "first")])
        answer(f"Wrote {model_path} and {study_path}. Edit them, or run them as they are:\n  {command}")
