"""SBML's events, in terms of the file's ids."""

from typing import Any

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.readers.sbml.document import place
from sweep_engine.readers.sbml.symbols import Symbols
from sweep_engine.system.event import Event


def _has_math(element: Any) -> bool:
    """Level 3 lets any formula be left out, and then its element has no effect."""
    return element is not None and element.isSetMath()


def _title(event: Any) -> str:
    return f"event '{event.getId()}'" if event.getId() else "an event"


def _check_delay(event: Any, symbols: Symbols) -> None:
    """A parameter that is 0 does not pass, since it can be varied."""
    if not _has_math(event.getDelay()):
        return
    with located(place(event)):
        delay = symbols.formula(event.getDelay().getMath())
    if any(node.op in ("name", "rate_of") for node in ex.walk([delay])) or evaluate([delay], {})[0] != 0:
        raise SweepError(
            f"{place(event.getDelay())}: the delay of {_title(event)} is not supported. Remove it, or let "
            "this event store its time in a parameter that the trigger of a second event reads."
        )


def _check_priorities(events: list[Any]) -> None:
    """A priority orders an event only among others that have one."""
    ranked = [event for event in events if _has_math(event.getPriority())]
    if len(ranked) > 1:
        raise SweepError(
            f"{place(ranked[0].getPriority())}: the priority of {_title(ranked[0])} is not supported. "
            "Remove the priorities, and list the events in the order in which they are to act."
        )


def _changes(event: Any, symbols: Symbols) -> dict[str, Expr]:
    changes: dict[str, Expr] = {}
    for assignment in filter(_has_math, event.getListOfEventAssignments()):
        name = symbols.name(assignment.getVariable())
        if name in changes:
            raise SweepError(f"it sets '{name}' twice. Remove one of the assignments.")
        if name in symbols.rules or symbols.kind(name) == "reaction":
            raise SweepError(f"it sets '{name}', which a rule or formula gives at all times. Remove one.")
        if symbols.elements[name].getConstant():
            raise SweepError(f"it sets '{name}', which is constant. Give that constant=\"false\".")
        changes[name] = symbols.formula(assignment.getMath())
    return changes


def _event(event: Any, symbols: Symbols) -> Event:
    """Where Level 2 lacks an attribute, libSBML gives the value that has Level 2's behaviour."""
    trigger = event.getTrigger()
    return Event(
        name=event.getId(),
        place=place(event),
        when=symbols.formula(trigger.getMath()),
        changes=tuple(_changes(event, symbols).items()),
        at_start=not trigger.getInitialValue(),
        persistent=trigger.getPersistent(),
        from_trigger=event.getUseValuesFromTriggerTime(),
    )


def read_events(model: Any, symbols: Symbols) -> list[Event]:
    """Without those that can neither act nor be counted."""
    elements = [event for event in model.getListOfEvents() if _has_math(event.getTrigger())]
    events = []
    for element in elements:
        _check_delay(element, symbols)
        with located(place(element)):
            events.append(_event(element, symbols))
    _check_priorities(elements)
    return [event for event in events if event.changes or event.name]
