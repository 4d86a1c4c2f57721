"""Finds a model by built-in name, by file, or as `file.py:name`."""

import os
import re
import runpy
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep_engine.equations.writing import LATEX_COMMENT
from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.files import system_path
from sweep_engine.model.model import Model
from sweep_engine.model.model_file import from_table, read_model_text
from sweep_engine.text import read_text, reading_as, without_fences

CATALOGUE = Path(__file__).parent / "catalogue"
ModelSource = Model | str | os.PathLike[str] | Mapping[str, Any]
# An `equations` key or a [table].
_MODEL_FILE = re.compile(
    r"""^[^\S\n]*+(?:["']?equations["']?[^\S\n]*+=(?![^\S\n]*+(?:\{|\[\s*+[^\s"'“#]))|\[\w++\][^\S\n]*+$)""",
    re.I | re.M,
)


def list_models() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def _from_python(path: Path, name: str) -> Model:
    """The one place where a model can run code."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it can import the files beside it
    try:
        found = runpy.run_path(str(path))
    except SweepError:
        raise
    except (Exception, SystemExit) as error:
        lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)]
        place = f"line {lines[-1]}" if lines else "running the file"
        raise SweepError(f"{place} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    if name not in found:
        models = [key for key, value in found.items() if isinstance(value, Model)]
        raise SweepError(f"it defines no '{name}'.{did_you_mean(name, models)}")
    if not isinstance(found[name], Model):
        raise SweepError(f"'{name}' is not a Model. Build one with sweep_engine.Model.from_function.")
    return found[name]


def _format_of(text: str, path: Path) -> str:
    """XML is SBML whatever the file is called."""
    ending = path.suffix.lower()
    if ending in (".xml", ".sbml") or re.match(r"\s*<", text):
        return "sbml"
    if ending in (".ode", ".xpp"):
        return "xppaut"
    if path.suffix == ".py" and "sweep_engine" in text:
        raise SweepError(f"name the Model inside it too, as in {path.name}:model.")
    if f"\n{LATEX_COMMENT} " in text and "\\begin{aligned}" in text:
        return "our latex"
    return "toml" if ending == ".toml" or _MODEL_FILE.search(text) else "bare"


def _from_file(path: Path) -> Model:
    text = without_fences(read_text(path))
    if (kind := _format_of(text, path)) == "toml":
        return read_model_text(text, path.stem, path.parent)
    import sweep_engine.model.importing as importing

    if kind == "sbml":
        return importing.read_sbml(text, path.stem)
    if kind == "xppaut":
        return importing.read_xppaut(text, path.stem, path.parent)
    if kind == "our latex":
        return importing.read_our_latex(text, path.stem)
    return importing.read_bare(text, path.stem, path.suffix)


def load_model(
    source: ModelSource, *, folder: str | os.PathLike[str] = "", encoding: str | None = None
) -> Model:
    """A built-in name, a model, equations, SBML or XPPAUT file, `file.py:name`, or a model file's tables.

    A relative path starts from `folder`, and so do the data files of tables. Those of a model file start
    from its own folder. `encoding` is the code page of files that are not Unicode.
    """
    with reading_as(encoding):
        return _load(source, folder)


def _load(source: ModelSource, folder: str | os.PathLike[str]) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        return from_table(source, folder=Path(folder))
    if not isinstance(source, str | os.PathLike):
        raise SweepError(f"a model is a name, a path or a Model, not {repr(source)[:60]}.")
    text = os.fspath(source)
    script, _, name = text.rpartition(":")
    python = script.endswith(".py")
    path = system_path(os.path.expanduser(script if python else text), folder)
    if text in list_models():
        path = CATALOGUE / f"{text}.toml"
    if not os.path.isfile(path):
        hint = "" if path.suffix else did_you_mean(text, list_models())
        raise SweepError(
            f"there is no model file or built-in model called '{path if path.suffix else text}'.{hint}"
        )
    with located(path):
        return _from_python(path, name) if python else _from_file(path)
