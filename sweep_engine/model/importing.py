"""Builds a Model from the fields that a reader finds in a foreign file, and checks what needs a Model."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np

from sweep_engine.errors import SweepError
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.model.latex import to_latex
from sweep_engine.model.lookalikes import unused_rates
from sweep_engine.model.model import Model
from sweep_engine.model.model_file import from_table
from sweep_engine.readers import our_latex, sbml, xppaut
from sweep_engine.readers.bare import BareFile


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


def read_our_latex(text: str, default_name: str = "model") -> Model:
    model = from_table(our_latex.table_in(text), default_name)
    our_latex.check_shown_rows(text, to_latex(model))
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
