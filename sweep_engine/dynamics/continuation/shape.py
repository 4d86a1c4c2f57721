"""All that a kernel of continuation depends on. Every number reaches it as an input."""

from collections.abc import Callable
from dataclasses import dataclass

from sweep_engine.numerics.arrays import Array
from sweep_engine.system import System

Kernel = Callable[[Array], dict[str, Array]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Shape:
    """L, E and k are those of the term that restores conserved totals, which `field.py` describes."""

    outline: System
    names: tuple[str, ...]  # of the free parameters
    rows: int  # of L
    counters: int  # how many of the first rows hold a counter
    moving: bool  # whether the other rows depend on a free parameter

    @property
    def key(self) -> tuple[object, ...]:
        return self.outline.key, self.names, self.rows, self.counters, self.moving

    @property
    def unknowns(self) -> int:
        """The length of u: the states, then the free parameters."""
        return len(self.outline.states) + len(self.names)

    @property
    def constants(self) -> int:
        """How many inputs come first: the model's values, L, the transpose of E, and k."""
        return len(self.outline.inputs) + 2 * self.rows * len(self.outline.states) + 1
