"""SBML, levels 1 to 3, as a Model. What an ODE cannot express is refused by name."""

import dataclasses

import numpy as np

from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.model.model import Model
from sweep_engine.model.readers.sbml.document import read_document
from sweep_engine.model.readers.sbml.network import Network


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
    """As in the file's formulas, a species is a concentration unless it has only substance units."""
    document = read_document(text)
    source = document.getModel()
    network = Network(source)
    model = network.draft().finish(source.getId() or default_name, source.getName())
    if not model.events and network.only_species_change() and _stays_nonnegative(model):
        return dataclasses.replace(model, nonnegative=True)
    return model
