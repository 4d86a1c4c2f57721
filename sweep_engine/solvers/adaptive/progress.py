"""What the adaptive loop carries from step to step."""

from typing import Any, NamedTuple

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import smaller
from sweep_engine.solvers.adaptive.flow import Frame
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.adaptive.stepper import Attempt
from sweep_engine.solvers.events.firing import Agenda
from sweep_engine.solvers.events.triggers import Rhythm


class Piece(NamedTuple):
    """The last accepted step, kept only when trajectories are saved."""

    t: Array
    h: Array
    dense: Any
    scales: Scales | None


class Signs(NamedTuple):
    """What inspections have found. They take place every few steps."""

    time: Array  # of the last one
    stiff: Array  # how often stability has limited the step of late
    crawling: Array  # how often in a row the pace was too slow to finish within the budget
    deep: Array  # a state has sunk to where products of states underflow
    faint: Array  # a state has sunk into the rounding error of its rate
    underflowed: Array  # in a deep problem: a state has been too small for a double


class Progress(NamedTuple):
    t: Array
    z: Array  # (entries,); see flow.py
    slope: Array  # of z
    h: Array  # of the next attempt; for a method by series, the most that it may be
    reach: Array  # for such a method alone: the step that accuracy last allowed
    level: Array  # of the last attempt's error
    highest: Array  # (states,): each one's peak so far, the scale for "clearly negative"
    steps: Array
    alive: Array
    frame: Frame
    signs: Signs
    seen: list[Any]  # by each observer
    piece: Piece | None
    past: Any  # of a method with a History
    agenda: Agenda | None  # of a model with events
    rhythm: Rhythm | None  # of one whose events have conditions
    struck: Array  # in such a one: the last step ended where a condition turned true

    @property
    def pace(self) -> Array:
        """How long the next step is expected to be."""
        return self.h if self.reach is None else smaller(self.reach, self.h)


class Segment(NamedTuple):
    """The stretch of time up to the next stop."""

    progress: Progress
    stop: Array


class Trial(NamedTuple):
    """An attempt from `before`, with the length that it had."""

    before: Progress
    attempt: Attempt
    h: Array
    last: Array  # it ends at the stop
    past: Any = None  # of a method with a History, as it stands if the step is rejected
    reach: Array = None  # of a method by series: the step that accuracy allowed
    cut: Array = False  # likewise: it ends just past a switch
    clear: Array = False  # likewise: its error is within the tolerance at its start
    kept: Array = None  # where an event ends it early: the share of the dense output that is left
