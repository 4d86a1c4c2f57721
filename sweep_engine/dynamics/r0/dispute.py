"""What to tell a user whose R0 depends on a choice on which papers differ."""

import dataclasses

import numpy as np

from sweep_engine.dynamics.equilibria.system import one_sample
from sweep_engine.dynamics.r0.disease_free import Infection, texts_by_state
from sweep_engine.dynamics.r0.sweep import reproduction_numbers
from sweep_engine.model import Model

_LONGEST = 300  # characters of terms


def dispute(model: Model, infection: Infection) -> str | None:
    """Which split was used and what the other gives, at the model's own values. It ends with no full stop."""
    if not infection.disputed:
        return None
    other = dataclasses.replace(infection, terms=infection.otherwise)
    used, otherwise = (
        reproduction_numbers(model, one_sample(model.values), infection=x).r0[0] for x in (infection, other)
    )
    terms = texts_by_state(model, infection.infected, infection.disputed)
    listed = "; ".join(f"{term} into {state}" for state, term in terms.items())[:_LONGEST]
    here = "are" if infection.disputed_are_new else "are not"
    first, second = (f"{x:.6g}" if np.isfinite(x) else "undefined" for x in (used, otherwise))
    return (
        "Papers differ on whether births, growth and gains that saturate are new infections "
        f"({listed}). Here they {here}, and at the model's own values R0 is {first}; the other way it is "
        f"{second}. Both pass 1 together. To choose, give the terms under [new_infections]"
    )
