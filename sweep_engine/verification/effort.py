"""How hard the check tries, and how it gives up."""

from dataclasses import dataclass
from typing import Any


class CannotCheck(Exception):
    """The check has no answer. The message completes "Not checked, because ..."."""


class Endless(CannotCheck):
    """The solve ends because its events do not."""


@dataclass(frozen=True, kw_only=True)
class Precision:
    """One level of precision. Neighbours differ in every choice, so their difference shows each error."""

    ode_tolerance: float  # of a step, relative to each state
    caputo_tolerance: float  # of the parabola through a cell, whose error far exceeds that of the rule
    fewest_steps: int  # over the whole run
    instant: float  # of the present time: a state that would reach zero within this is empty
    underflow: float  # what an output sees of a state that is too small for a float
    difference: float  # the relative step of a sensitivity
    central: bool  # whether that is a central difference; at a corner it differs from a one-sided one
    starts: int  # of a search for equilibria; it is also their seed, and sets the density of a scan
    thorough: bool  # whether such a search is wide enough that finding nothing counts against a run


# Each column is one precision, from the roughest to the finest.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "ode_tolerance": (1e-8, 1e-10, 1e-12, 1e-13),
    "caputo_tolerance": (1e-3, 1e-4, 1e-5, 1e-6),
    "fewest_steps": (37, 79, 163, 331),
    "instant": (1e-11, 1e-12, 2e-13, 5e-14),
    "underflow": (0.0, 1e-300, 0.0, 1e-300),
    "difference": (3e-4, 1e-4, 2e-5, 1e-5),
    "central": (False, True, False, True),
    "starts": (24, 33, 96, 160),
    "thorough": (False, False, True, True),
}
LADDER = tuple(Precision(**dict(zip(_CHOICES, column))) for column in zip(*_CHOICES.values()))


class Work:
    """Counts operations, each weighted by its rough cost in microseconds.

    A clock would make the samples that are checked depend on the machine and its load.
    """

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.spent = 0.0

    def add(self, cost: float) -> None:
        self.spent += cost

    def spend(self, cost: float) -> None:
        """As `add`, at a place where the check can give up."""
        self.spent += cost
        if self.spent > self.limit:
            raise CannotCheck("the check reached its limit of work for one sample")
