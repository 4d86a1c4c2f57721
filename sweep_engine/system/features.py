"""What works with what. A feature that a row of this table does not name is refused there.

A feature is whatever sets a system apart from an autonomous ODE; see `System.features`. So a new kind of
model is refused everywhere, until each solver and analysis has been taught it and lists it here.
The manual's table and the format of a run follow from this one.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.system.system import System


@dataclass(frozen=True, kw_only=True)
class Feature:
    title: str  # completes "a model with ..."
    run_format: int  # the first that can hold it


FEATURES = {
    "orders": Feature(title="Caputo orders", run_format=1),
    "time": Feature(title="terms in t", run_format=1),
    "series": Feature(title="series", run_format=2),
    "events": Feature(title="events", run_format=2),
    "function": Feature(title="opaque Python code", run_format=1),
}


@dataclass(frozen=True, kw_only=True)
class Support:
    """The features that a method, an output or a command supports."""

    title: str
    takes: tuple[str, ...] = ()
    limits: Mapping[str, str] = field(default_factory=dict)  # taken in these cases, which the analysis tests
    leaves_out: Mapping[str, str] = field(default_factory=dict)  # with this note to the user
    refusals: Mapping[str, str] = field(default_factory=dict)  # a message that helps more than the default

    def lacks(self, system: System) -> list[str]:
        """The system's features that are not taken."""
        return [x for x in system.features if x not in self.takes and x not in self.limits]

    def require(self, system: System, title: str | None = None) -> None:
        """Refuses a system that has such a feature. `title` is what the user asked for, if more exact."""
        for feature in self.lacks(system):
            raise self._refusal(system, feature, title or self.title)

    def notes(self, system: System) -> list[str]:
        """As `require`, for a caller that can leave features out. It must pass on these notes."""
        lacking = self.lacks(system)
        if refused := [x for x in lacking if x not in self.leaves_out]:
            raise self._refusal(system, refused[0], self.title)
        return [self.leaves_out[x] for x in lacking]

    def require_and_warn(self, system: System) -> None:
        for note in self.notes(system):
            warnings.warn(f"{note}.", SweepWarning, stacklevel=3)

    def _refusal(self, system: System, feature: str, title: str) -> SweepError:
        message = self.refusals.get(feature, "{model} has {feature}, which {title} does not support.")
        named = FEATURES[feature].title if feature in FEATURES else feature
        return SweepError(message.format(model=system.name, feature=named, title=title))


_ORDER_ONE = "if every order is 1"
_NO_FORCING = "in equations, if the forcing is 0"
_AT_THE_START = "at t = 0, with a note"
_BETWEEN_EVENTS = (
    "the events are left out: this is the model between them, with each parameter at its starting value"
)
_NO_TERMS = "{title} needs the terms of the equations, which this Python function does not show."

ODE_METHODS = Support(
    title="an ODE method", takes=("time", "series", "events", "function"), limits={"orders": _ORDER_ONE}
)
CAPUTO_METHODS = Support(title="a Caputo method", takes=("orders", "time", "series", "events", "function"))
OVER_TIME = Support(title="an output over time", takes=("orders", "time", "series", "events", "function"))
DERIVATIVES = Support(
    title="a local sensitivity",
    takes=("orders", "time", "series"),
    limits={
        "events": "with Caputo orders, at given times and with no `step`",
        "function": "if no switch moves",
    },
)
LIKELIHOOD = Support(title="a fit to data", takes=("orders", "time", "series", "events", "function"))
R0 = Support(
    title="R0",
    takes=("orders", "series", "function"),
    limits={"time": _AT_THE_START, "events": _AT_THE_START},
)
PERIODIC_R0 = Support(
    title="the periodic R0",
    takes=("time", "series"),
    limits={"orders": _ORDER_ONE, "events": "if they repeat"},
    refusals={"function": _NO_TERMS},
)
RT = Support(title="Rt", takes=("orders", "time", "series", "events"), refusals={"function": _NO_TERMS})
EQUILIBRIA = Support(
    title="the search for equilibria",
    takes=("orders", "series", "function"),
    limits={"time": _NO_FORCING},
    leaves_out={"events": _BETWEEN_EVENTS},
)
CONTINUATION = Support(
    title="a bifurcation analysis",
    takes=("orders", "series", "function"),
    limits={"time": _NO_FORCING},
    leaves_out={"events": _BETWEEN_EVENTS},
)
ORBITS = Support(title="an orbit diagram", takes=("orders", "time", "series", "events", "function"))
PHASE = Support(title="a phase portrait", takes=("orders", "time", "series", "events", "function"))
WRITING = Support(
    title="writing a model out",
    takes=("orders", "time", "series", "events"),
    limits={"function": "as a summary only"},
)
RUNS = Support(title="a run with its report", takes=("orders", "time", "series", "events", "function"))
RATES = Support(title="the method `rhs`", takes=("orders", "time", "series", "events", "function"))
VERIFY_OVER_TIME = Support(title="the verification of a solve", takes=("orders", "time", "series", "events"))
VERIFY_STEADY = Support(
    title="the verification of R0 and equilibria", takes=("orders", "time", "series", "events")
)


def run_format(system: System) -> int:
    """The lowest that can hold the system."""
    RUNS.require(system)
    return max((FEATURES[feature].run_format for feature in system.features), default=1)
