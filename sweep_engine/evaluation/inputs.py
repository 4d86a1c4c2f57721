"""The inputs that a batch varies."""

from collections.abc import Iterable

import numpy as np

from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.model import Model


def with_inputs(model: Model, names: Iterable[str]) -> Model:
    """The model with each of these as an input. An initial value that was a formula becomes a number."""
    starts = {f"{state}(0)": x for state, x in zip(model.states, evaluate(model.starts, model.values))}
    return model.with_values({name: starts[name] for name in names if name not in model.values})


def typical_size(x: float | np.ndarray) -> np.ndarray:
    """The length of a direction: an input's own size keeps its derivative on the scale of the tolerances."""
    return np.where(x == 0, 1.0, np.abs(x))
