"""Finds a model by built-in name, by file, or as `file.py:name`."""

import os
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.model.model import Model
from sweep_engine.model.model_file import from_table, read_model_text
from sweep_engine.text import read_text

CATALOGUE = Path(__file__).parent / "catalogue"
ModelSource = Model | str | os.PathLike[str] | Mapping[str, Any]


def list_models() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def _from_python(path: Path, name: str) -> Model:
    """The one place where a model can run code."""
    try:
        found = runpy.run_path(str(path))
    except SweepError:
        raise
    except Exception as error:
        raise SweepError(f"running the file raised {type(error).__name__}: {error}") from error
    if name not in found:
        models = [key for key, value in found.items() if isinstance(value, Model)]
        raise SweepError(f"it defines no '{name}'.{did_you_mean(name, models)}")
    if not isinstance(found[name], Model):
        raise SweepError(f"'{name}' is not a Model. Build one with sweep_engine.Model.from_function.")
    return found[name]


def load_model(source: ModelSource, *, folder: str | os.PathLike[str] = "") -> Model:
    """A built-in name, a model file, `file.py:name`, or a model file's tables. Paths start from `folder`."""
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        return from_table(source)
    if not isinstance(source, str | os.PathLike):
        raise SweepError(f"a model is a name, a path or a Model, not {repr(source)[:60]}.")
    text = os.fspath(source)
    script, _, name = text.rpartition(":")
    python = script.endswith(".py")
    path = CATALOGUE / f"{text}.toml" if text in list_models() else Path(folder, script if python else text)
    if not os.path.isfile(path):
        hint = "" if path.suffix else did_you_mean(text, list_models())
        raise SweepError(
            f"there is no model file or built-in model called '{path if path.suffix else text}'.{hint}"
        )
    with located(path):
        if python:
            return _from_python(path, name)
        if path.suffix == ".py":
            raise SweepError(f"name the Model inside it too, as in {path.name}:model.")
        return read_model_text(read_text(path), path.stem)
