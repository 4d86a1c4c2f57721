"""What a reader of R0 must know about the disease-free state at which it is taken."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.r0.disease_free import Split
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.numerics.arrays import Array

SEVERAL_STATES = (
    "several disease-free states are stable without disease, and R0 is the largest of their values. "
    "`sweep r0` lists them"
)


class Caveat(IntEnum):
    """A sample has the sum of those that hold for it."""

    NO_SUSCEPTIBLES = 1
    OTHER_INFECTION = 2
    SEVERAL_STATES = 4


def caveats_at(parts: Split, state: Array, xp: Any) -> Array:
    """Those that one state, over all the model's states, shows."""

    def is_empty(names: tuple[str, ...]) -> Array:
        return sum(abs(state[parts.whole.states.index(name)]) for name in names) == 0

    no_susceptibles = bool(parts.susceptible) & is_empty(parts.susceptible)
    return xp.where(no_susceptibles, float(Caveat.NO_SUSCEPTIBLES), 0.0) + xp.where(
        is_empty(parts.others), 0.0, float(Caveat.OTHER_INFECTION)
    )


def in_words(parts: Split, values: Values, caveats: np.ndarray) -> Iterator[tuple[str, Array]]:
    """Each doubt, with no full stop, and whether it concerns each sample."""
    others = ", ".join(parts.others)
    texts = {
        Caveat.NO_SUSCEPTIBLES: "without this disease no susceptibles are left in the end, and R0 is taken "
        "there. Set to 0 the rates that remove them",
        Caveat.OTHER_INFECTION: f"the state at which R0 is taken is not free of {others}, which spreads as "
        "an infection does, so this is an invasion number. If it is an infection, add it to `infected`, or "
        "set its transmission to 0",
        Caveat.SEVERAL_STATES: SEVERAL_STATES,
    }
    if caveats.any():
        yield from ((text, caveats & caveat > 0) for caveat, text in texts.items())
    if parts.others and parts.others[0] in parts.free.held:
        yield f"R0 is taken without {others}, which spreads as an infection does but cannot last", True
    if parts.closed and parts.immune:
        starts = dict(zip(parts.whole.states, evaluate(parts.whole.starts, values)))
        immune, susceptible = (sum(starts[x] for x in names) for names in (parts.immune, parts.susceptible))
        text = (
            f"the population is closed, and R0 counts those who start in {', '.join(parts.immune)} as "
            "susceptible. For the number with them left out, use the output at(Rt, 0)"
        )
        yield text, immune > TOLERANCE.few_immune * susceptible
