"""What the adaptive loop carries from step to step."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.adaptive.flow import Frame
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.events.firing import Agenda
from sweep_engine.solvers.events.triggers import Rhythm


class Attempt(NamedTuple):
    """A trial step. `dense` is a function because most steps never need it."""

    y: Array
    slope: Array  # of y at the step's end
    error: Array
    dense: Callable[[], Any]  # what `interpolate` takes
    rough_error: Array = None  # of a lower order; the error is then error^2 / max(error, rough_error)
    start_slope: Array = None  # where it is not the slope at which the last step ended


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
    underflowing: Array  # a state has sunk to where products of states underflow
    lost_in_rounding: Array  # a state has sunk into the rounding error of its rate
    underflowed: Array  # in a scaled problem: a state has been too small for a double


class Progress(NamedTuple):
    t: Array
    z: Array  # (entries,); see flow.py
    slope: Array  # of z
    h: Array  # the most that the next attempt may take
    level: Array  # of the last attempt's error
    highest: Array  # (states,): each one's peak so far, the scale for "clearly negative"
    steps: Array
    alive: Array
    frame: Frame
    signs: Signs
    seen: list[Any]  # by each observer
    piece: Piece | None
    state: Any  # the method's own
    agenda: Agenda | None  # of a model with events
    rhythm: Rhythm | None  # of one whose events have conditions
    struck: Array  # in such a one: the last step ended where a condition turned true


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
    state: Any = None  # the method's own, as it stands if the step is rejected
    cut: Array = False  # the method has ended it just past a switch
    clearly_good: Array = None  # from a method that can tell cheaply that the error is within the tolerance
    kept: Array = None  # where an event ends it early: the share of the dense output that is left
