"""A model as the check solves it. What only events change is carried as a state whose rate is 0."""

import dataclasses
import functools

from sweep_engine.evaluation.quantities import quantity
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.system import System
from sweep_engine.system.event import Event
from sweep_engine.verification.solving.series import with_own_series


def own_quantity(model: Model, source: Expr) -> Expr:
    """An expression in terms of time, the inputs and the states of `carrying`. Rt is the run's formula."""
    return with_own_series([quantity(model, source)])[0]


def _count_of(model: Model, event: Event) -> Expr:
    return quantity(model, Expr("count", [ex.name(event.name)]))


def _own_event(model: Model, event: Event) -> Event:
    event = event.rewritten(lambda parts: [own_quantity(model, part) for part in parts])
    if not event.name:
        return event
    count = _count_of(model, event)
    return dataclasses.replace(event, changes=(*event.changes, (count.value, ex.total([count, ONE]))))


@functools.lru_cache(maxsize=32)
def carrying(model: Model) -> System:
    """Its last states are the parameters that events set, and the counts of the named events."""
    system = model.system
    if not (system.events or system.series):
        return system
    carried = {name: ex.name(name) for name in model.changed_parameters}
    carried |= {_count_of(model, event).value: ZERO for event in system.events if event.name}
    events = tuple(_own_event(model, event) for event in system.events)
    rates = tuple(with_own_series(system.rates))
    return dataclasses.replace(system, rates=rates, events=events).carrying(carried)
