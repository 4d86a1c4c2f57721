"""R0 of a model that changes with time: its value with the coefficients of t = 0."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from sweep_engine.backends.batch import Batch, Rows, Values
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, systems
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.system import System

_WAVES = ("sin", "cos", "tan", "mod", "floor", "ceil")


@functools.lru_cache(maxsize=64)
def _at_start(system: System) -> System:
    if system.autonomous and not system.events:
        return system
    return dataclasses.replace(
        system,
        rates=tuple(ex.substitute(system.rates, {"t": ZERO})),
        function=system.function and dataclasses.replace(system.function, uses_time=False),
        events=(),
    )


def systems_at_start(model: Model, batch: Batch) -> Iterator[tuple[AutonomousSystem, Rows]]:
    """As `systems`, at t = 0 and with no events."""
    return systems(model, batch, _at_start(model.system))


def _repeats(node: Expr) -> bool:
    return node.op in _WAVES or node.op == "series" and bool(node.value.repeat)


def note_on_time(model: Model, values: Values) -> str | None:
    """None where time makes no difference, as when the size of a forcing is 0."""
    if model.autonomous and not model.event_list:
        return None
    rates = fold(model.rates, {name: ZERO for name in model.parameters if not np.any(values[name])})
    timed = ex.depending_on(rates, ["t"])
    if not (timed or model.event_list or model.function):
        return None
    note = "the model changes with time, and this is R0 with the coefficients of t = 0"
    note += ", before any event" if model.event_list else ""
    conditions = ex.depending_on([event.when for event in model.event_list if event.when], ["t"])
    if any(map(_repeats, timed | conditions)) or any(event.every for event in model.event_list):
        note += (
            ". It is no threshold of a periodic model: for that, use R0(period=T) or `sweep r0 --period T`"
        )
    return note
