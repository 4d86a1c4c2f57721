"""A model's equations as expressions, with no text and no values.

Solvers and analyses rewrite a system with `dataclasses.replace`, for example to add states. Its key and its
features follow from its fields, so a new field can be forgotten by neither.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr, names_in
from sweep_engine.expressions.tabulated import Series
from sweep_engine.system.event import Event
from sweep_engine.system.opaque import OpaqueFunction

# The fields of a plain ODE. Every other field that is not empty is a feature; see `features.py`.
_PLAIN = ("name", "states", "parameters", "inputs", "rates", "starts", "nonnegative", "carried")


def _in_one_graph(value: Any) -> Any:
    """Expressions share their parts, so their text is far shorter as one graph than one by one."""
    is_expressions = isinstance(value, tuple) and all(isinstance(x, Expr) for x in value)
    return Expr("list", value) if is_expressions else value


@dataclass(frozen=True, kw_only=True)
class System:
    """y' = f(t, y, p), or with `orders` the Caputo system D^a y = f(t, y, p)."""

    name: str = field(compare=False)  # for messages
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]  # the parameters and initial values, in the order in which kernels take them
    rates: tuple[Expr, ...]  # empty where `function` stands for them
    starts: tuple[Expr, ...]
    nonnegative: bool
    carried: tuple[str, ...] = ()  # the states that only events change, such as a parameter or a count

    orders: tuple[Expr, ...] | None = None
    events: tuple[Event, ...] = ()
    series: tuple[Series, ...] = ()
    function: OpaqueFunction | None = None

    @cached_property
    def key(self) -> str:
        """A digest of all that a compiled kernel can depend on."""
        fields = [
            (x.name, _in_one_graph(getattr(self, x.name))) for x in dataclasses.fields(self) if x.compare
        ]
        return hashlib.sha256(repr(fields).encode()).hexdigest()

    @cached_property
    def features(self) -> tuple[str, ...]:
        """What sets it apart from an autonomous ODE: the names of those fields, and "time"."""
        names = [x.name for x in dataclasses.fields(self) if x.name not in _PLAIN and getattr(self, x.name)]
        return tuple(names) if self.autonomous else (*names, "time")

    @cached_property
    def autonomous(self) -> bool:
        return not self.function.uses_time if self.function else "t" not in names_in(self.rates)

    @property
    def moving_states(self) -> tuple[str, ...]:
        return tuple(state for state in self.states if state not in self.carried)

    def carrying(self, starts: Mapping[str, Expr]) -> "System":
        """The system with more carried states, which have these initial values and a rate of 0."""
        return dataclasses.replace(
            self,
            states=(*self.states, *starts),
            carried=(*self.carried, *starts),
            rates=self.rates and (*self.rates, *[ZERO] * len(starts)),
            starts=(*self.starts, *starts.values()),
            orders=self.orders and (*self.orders, *[ONE] * len(starts)),
        )

    def rhs(self, t: Any, y: Any, values: Mapping[str, Any], xp: Any = np) -> Any:
        """f(t, y, p), with states along the first axis. NumPy takes many points; `xp` may be jax.numpy."""
        if self.function:
            return self.function(t, y, [values[name] for name in self.parameters], xp)
        rates = evaluate(self.rates, {**values, **dict(zip(self.states, y)), "t": t}, xp)
        return np.stack(np.broadcast_arrays(*rates, y[0])[:-1]) if xp is np else xp.stack(rates)
