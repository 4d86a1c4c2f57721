"""The table of outputs over time. To add one, write its file in observers/ and list it here."""

from dataclasses import dataclass
from typing import NamedTuple

from sweep_engine.expressions.expression import Expr, walk


@dataclass(frozen=True, kw_only=True)
class ReductionKind:
    """A way to reduce a trajectory to one number."""

    observer: str  # its module in observers/
    windowed: bool = True  # it watches a stretch of time, which after= and before= may limit
    timed: bool = False  # its second argument is the time that it reads
    of_a_test: bool = False  # its argument is a test, and its value is infinite if that never holds
    is_time: bool = False
    is_first_passage: bool = False  # it is settled once it is found, whatever happens later
    shares: str | None = None  # the kind whose observer finds this one too


SUMMED = "sum over the saved times"  # which cannot be typed
KINDS = {
    "final": ReductionKind(observer="final", windowed=False),
    "at": ReductionKind(observer="moment", windowed=False, timed=True),
    "max": ReductionKind(observer="extreme"),
    "time_of_max": ReductionKind(observer="extreme", is_time=True, shares="max"),
    "min": ReductionKind(observer="extreme"),
    "time_of_min": ReductionKind(observer="extreme", is_time=True, shares="min"),
    "integral": ReductionKind(observer="integral"),
    "mean": ReductionKind(observer="integral", shares="integral"),
    "first_time": ReductionKind(observer="passage", of_a_test=True, is_time=True, is_first_passage=True),
    "last_time": ReductionKind(observer="passage", of_a_test=True, is_time=True),
    SUMMED: ReductionKind(observer="summed", windowed=False),
}


class Reduction(NamedTuple):
    """One number from a trajectory. `start` and `end` bound its window, and None is the run's own end."""

    kind: str  # a key of KINDS
    expression: Expr
    start: Expr | None = None
    end: Expr | None = None  # for `at`, the time

    @property
    def windowed(self) -> bool:
        return KINDS[self.kind].windowed

    @property
    def observed(self) -> "Reduction":
        """What must be watched to get it: `max` and `time_of_max` of one expression share a search."""
        return self._replace(kind=KINDS[self.kind].shares or self.kind)

    @property
    def plain(self) -> bool:
        """Whether the expression is finite wherever the states are."""
        return all(node.op in ("name", "number", "add", "neg", "mul") for node in walk([self.expression]))


def follows_the_states(expression: Expr) -> bool:
    """Whether steps that resolve the states also resolve this expression."""
    rational = ("name", "number", "add", "neg", "mul", "inv")
    return all(node.op in rational and node.value != "t" for node in walk([expression]))
