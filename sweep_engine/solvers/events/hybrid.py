"""A system with events or series, as the solvers take it.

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
from sweep_engine.solvers.events.instants import refuse_instants
from sweep_engine.system import System
from sweep_engine.system.event import Event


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


def for_solving(system: System, rt: Callable[[], Expr]) -> System:
    if not (system.events or system.series):
        return system
    changed = {name for event in system.events for name, _ in event.changes}
    starts = {name: ex.name(name) for name in system.parameters if name in changed}
    starts |= {counter(event.name): ZERO for event in system.events if event.name}
    events = (event.rewritten(lambda parts: in_pieces(with_rt(parts, rt))) for event in system.events)
    rewritten = dataclasses.replace(
        system, rates=tuple(in_pieces(system.rates)), events=tuple(map(_counting, events))
    )
    refuse_instants(rewritten)
    return rewritten.carrying(starts)
