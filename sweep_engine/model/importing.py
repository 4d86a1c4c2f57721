"""Builds a Model from the fields that a reader finds in a foreign file, and checks what needs a Model."""

import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.equations.writing import LATEX_COMMENT
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.tokens import plain_name
from sweep_engine.model.latex import to_latex
from sweep_engine.model.lookalikes import unused_rates
from sweep_engine.model.model import Model
from sweep_engine.model.model_file import from_table
from sweep_engine.readers import sbml, xppaut
from sweep_engine.readers.bare import BareFile, take_settings
from sweep_engine.readers.pasted import Given, translate
from sweep_engine.readers.pasted.fields import words_in
from sweep_engine.readers.pasted.languages import LATEX
from sweep_engine.toml import parse_toml

_SHOWN_ONLY = re.compile(r"\(t\^\{\+\}\) &=|&= \\text\{piecewise")


def _stays_nonnegative(model: Model) -> bool:
    """Whether no rate is negative where its state is zero, at seeded points on the faces of the orthant."""
    starts = np.array(evaluate(model.starts, model.values), float)
    if (starts < 0).any():
        return False
    generator = np.random.default_rng(0)
    shape = (len(starts), 48)
    for share in (0.1, 0.3, 0.5, 0.9):
        y = np.where(starts > 0, starts, starts.max() or 1)[:, None] * 10 ** generator.uniform(-3, 3, shape)
        y[generator.random(shape) < share] = 0
        if (model.rhs(10 ** generator.uniform(-3, 4, shape[1]), y)[y == 0] < 0).any():
            return False
    return True


def read_sbml(text: str, default_name: str = "model") -> Model:
    fields, has_only_species = sbml.fields_in(text, default_name)
    model = Model(**fields)
    if has_only_species and not model.events and _stays_nonnegative(model):
        return dataclasses.replace(model, nonnegative=True)
    return model


def read_xppaut(text: str, default_name: str = "model", folder: Path = Path()) -> Model:
    return Model(**xppaut.fields_in(text, default_name, folder))


def _shown_rows(text: str) -> set[str]:
    return {line.removesuffix("\\\\").strip() for line in text.split("\n") if _SHOWN_ONLY.search(line)}


def _keys(table: dict[str, Any], section: str) -> list[str]:
    kind = list if section == "helpers" else dict
    if not isinstance(entries := table.get(section, kind()), kind):
        raise SweepError(f"the comments: `{section}` is not as `sweep show` wrote it.")
    return [plain_name(key) for key in entries]


def _table_in(text: str) -> dict[str, Any]:
    """The tables of a model file. A value on a line of its own takes the place of the one in the comments."""
    lines = text.split("\n")
    comments = (x.removeprefix(LATEX_COMMENT) if x.startswith(LATEX_COMMENT) else "" for x in lines)
    with located("the comments"):
        table = parse_toml("\n".join(comments))
    helpers = _keys(table, "helpers")
    given = Given(
        names=[*_keys(table, "parameters"), *helpers],
        series=_keys(table, "series"),
        started=_keys(table, "initial"),
        needed=words_in(table),
    )
    table.pop("helpers", None)
    equations, settings = take_settings("\n".join("" if _SHOWN_ONLY.search(x) else x for x in lines), LATEX)
    found = translate(equations, LATEX, given)
    constants = "".join(f"{name} = {x!r}\n" for name, x in found["parameters"].items() if name in helpers)
    parameters = {name: x for name, x in found["parameters"].items() if name not in helpers}
    return {
        **table,
        **settings,
        "equations": constants + found["equations"],
        "parameters": {**table.get("parameters", {}), **parameters},
        "initial": {**table.get("initial", {}), **found["initial"]},
        "order": settings.get("order") if found["order"] is None else found["order"],
    }


def read_our_latex(text: str, default_name: str = "model") -> Model:
    """LaTeX that `sweep show` wrote. Its equations are read as they stand, and all else from its comments.

    The comments hold the model file without its equations. Rows for events and series only show that.
    """
    model = from_table(_table_in(text), default_name)
    if _shown_rows(to_latex(model)) != _shown_rows(text):
        raise SweepError(
            "the rows for events and series differ from the comments, from which they are read. "
            "Change them in a model file: `sweep show --out model.toml` writes one."
        )
    return model


def _as_written(file: BareFile, name: str) -> Model | None:
    """None unless the equation language reads all of the file, and takes no rate for a helper."""
    if (fields := file.as_written()) is None:
        return None
    if file.is_surely_ours:
        return Model(name=name, **fields)
    try:
        model = Model(name=name, **fields)
    except SweepError:
        if file.settings and _as_written(dataclasses.replace(file, settings={}), name):
            raise  # the fault lies in a setting
        return None
    return None if unused_rates(model.written, model.parameters) else model


def read_bare(text: str, default_name: str = "model", ending: str = "") -> Model:
    """The warnings of the equation language wait until it is known that the file is in that language."""
    file = BareFile.of(text, ending)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = _as_written(file, default_name)
    if model is None:
        return Model(name=default_name, **file.translated())
    for warning in {str(x.message): x.message for x in caught}.values():
        warnings.warn(warning, stacklevel=2)
    return model
