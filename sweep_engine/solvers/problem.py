"""What a solve is asked for. Nothing here needs JAX, so a kernel in the disk cache can run without it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from sweep_engine.expressions.expression import Expr, depending_on
from sweep_engine.expressions.operations import NOT_SMOOTH
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.landmarks import Landmarks
from sweep_engine.solvers.methods import Family, Method
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.solvers.timeline import Timeline
from sweep_engine.system import System

_MOST_SLIDING = 12  # switches; the rates are evaluated once more for each
_timeline = lru_cache(maxsize=64)(Timeline)

# The expressions of `Problem.rows` and of a sum over the saved times may also read these names.
ROW = "number of the row"


def increment_name(number: int) -> str:
    return f"increment {number}"


def total_name(number: int) -> str:
    """That increment, added up since t = 0."""
    return f"total {number}"


class Settings(NamedTuple):
    """A kernel's shared inputs: numbers on the host, traced values inside. They are no part of its code."""

    t_end: Array
    rtol: Array
    atol: Array
    steps: Array  # the budget of an adaptive method; the count on a fixed grid
    max_step: Array
    opening: Array  # the share of a segment that its first step may take, where time can hide a dose
    negative_margin: Array  # how far below zero any state may go; infinite where states may be negative
    stiff_steps: Array  # give up as stiff where stability would force this many more steps
    atol_share: Array  # with `absolute`: atol counts for no more than this share of a state


@dataclass(frozen=True, kw_only=True)
class Problem:
    """All that a kernel's code depends on."""

    system: System
    reductions: tuple[Reduction, ...]
    method: Method
    save: int | tuple[float, ...] | None = None  # a count of evenly spaced times, or the times
    increments: tuple[Expr, ...] = ()  # each is integrated from one saved time to the next, and saved
    rows: tuple[Expr, ...] | None = None  # saved in place of the states and increments
    derivative: bool = False  # inputs are followed by a direction, and results by their derivatives along it
    absolute: bool = False  # atol is part of every state's tolerance
    scaled: bool = False  # each state has a unit that follows it, so that it cannot underflow
    sliding: bool = False  # the solution may move along a switch
    perturbed: bool = False  # rates are raised by their rounding error, to see whether that matters
    horizon: int = 0  # Caputo: the most steps that the memory must span
    memory_tol: float | None = None  # Caputo: the error allowed in a weight; None is the direct sum

    @property
    def key(self) -> tuple[object, ...]:
        fields = {x.name: getattr(self, x.name) for x in dataclasses.fields(self)}
        fields |= {"system": self.system.key, "method": (self.method.name, self.method.order)}
        return "solve", *fields.values()

    @property
    def hides_pulses(self) -> bool:
        """Whether time enters in a way that could hide a pulse."""
        return self.timeline.hides_pulses or bool(self.system.function and not self.system.autonomous)

    @property
    def conditions(self) -> list[Expr]:
        """Of the events."""
        return [event.when for event in self.system.events if event.when]

    @property
    def watched(self) -> list[Expr]:
        """All that is followed between the ends of steps, besides the states."""
        return [*(x.expression for x in self.reductions if x.windowed), *self.conditions, *self.increments]

    @cached_property
    def timeline(self) -> Timeline:
        return _timeline(
            tuple(self.system.rates), tuple(self.watched), self.system.states, self.system.carried
        )

    @cached_property
    def landmarks(self) -> Landmarks:
        roots = [self.timeline.between_stops(x) for x in (*self.system.rates, *self.watched)]
        return Landmarks(roots, self.system.moving_states, self.timeline.clocks, self.system.nonnegative)

    @property
    def sums_a_switch(self) -> bool:
        """Whether a rate, an integral or an event holds a switch on a state. When it turns then counts."""
        summed = [
            *self.system.rates,
            *self.conditions,
            *self.increments,
            *(x.expression for x in self.reductions if x.observed.kind == "integral"),
        ]
        return any(node.op in NOT_SMOOTH for node in depending_on(summed, self.system.moving_states))

    @property
    def can_slide(self) -> bool:
        return self.method.family is Family.ODE and 0 < len(self.timeline.jump_gaps) <= _MOST_SLIDING
