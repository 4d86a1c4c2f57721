"""What the check finds for a term or an output, and how near to it a stored value must be."""

import math
from typing import NamedTuple

from sweep_engine.model import Model

ODE_PROMISE = 1e-3
CAPUTO_PROMISE = 5e-3
# A difference that cancels is held to this share of the promise on its parts. All of it would let a change
# of 0.1% have the wrong sign; much less would blame a run for the ordinary error of its parts.
PARTS_SHARE = 0.1


class Reading(NamedTuple):
    value: float
    slack: float = 0.0  # an error excused however small the value: its parts cancel, or its maximum is flat
    never: bool = False  # there is no value, because a test never holds or there is no such point
    doubt: str = ""  # why a stored value that differs may still be right; it is then not checked


NEVER = Reading(math.nan, never=True)


def promise_of(model: Model) -> float:
    """The relative error that an output with the status `ok` may have."""
    return ODE_PROMISE if model.orders is None else CAPUTO_PROMISE
