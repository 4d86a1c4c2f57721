"""A model with events or series, as the solvers take it.

A parameter that an event sets becomes a state whose rate is 0, and so does the count of each named event.
These states are `carried`. So an event only ever changes states, and outputs read them as they read any
other.
"""

import dataclasses
from collections.abc import Callable, Sequence

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tabulated import in_pieces
from sweep_engine.model import Model
from sweep_engine.model.events import Event


def counter(event: str) -> str:
    """The state that counts an event. No user's name looks so."""
    return f"count({event})"


def is_counter(state: str) -> bool:
    return state.startswith("count(")


def _counting(event: Event) -> Event:
    if not event.name:
        return event
    count = counter(event.name)
    return dataclasses.replace(event, changes=(*event.changes, (count, ex.total([ex.name(count), ONE]))))


def with_rt(roots: Sequence[Expr], formula: Callable[[], Expr]) -> list[Expr]:
    """With Rt written out. Its formula is made only if it is needed."""
    calls = [node for node in ex.walk(roots) if node.op == "Rt"]
    if any(node.args for node in calls):
        raise SweepError("Rt takes no arguments. For its value at a time, write at(Rt, 20).")
    return ex.replaced(roots, Expr("Rt"), formula()) if calls else list(roots)


def for_solving(model: Model, rt: Callable[[], Expr]) -> Model:
    if not (model.events or model.series):
        return model
    starts = {name: ex.name(name) for name in model.changed_parameters}
    starts |= {counter(event.name): ZERO for event in model.event_list if event.name}
    return model.variant(
        "for solving",
        states=(*model.states, *starts),
        carried=tuple(starts),
        rates=model.rates and (*in_pieces(model.rates), *[ZERO] * len(starts)),
        starts=(*model.starts, *starts.values()),
        orders=model.orders and (*model.orders, *[ONE] * len(starts)),
        event_list=tuple(
            _counting(x.rewritten(lambda parts: in_pieces(with_rt(parts, rt)))) for x in model.event_list
        ),
    )
