"""What a reader of another format gathers on its way to a Model."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sweep_engine.equations.statements import check_state_count, resolve
from sweep_engine.equations.writing import Names, write_equations
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.system.event import Event


def _table(event: Event, texts: Iterator[str]) -> dict[str, Any]:
    """Takes the text of the event's moving parts from `texts`."""
    cause = {"when": next(texts)} if event.when else {"at": [ex.to_text(time) for time in event.at]}
    return {
        "name": event.name,
        **cause,
        "set": {name: next(texts) for name, _ in event.changes},
        "at_start": event.at_start,
        "from_trigger": event.from_trigger,
        "persistent": event.persistent,
    }


@dataclass(kw_only=True)
class Draft:
    """The fields of a Model, with expressions in place of text."""

    names: Names
    parameters: dict[str, float] = field(default_factory=dict)
    helpers: dict[str, Expr] = field(default_factory=dict)
    rates: dict[str, Expr] = field(default_factory=dict)
    initial: dict[str, Expr] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    series: dict[str, dict[str, Any]] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    @property
    def changed(self) -> set[str]:
        """What the events set."""
        return {name for event in self.events for name, _ in event.changes}

    @property
    def event_parts(self) -> list[Expr]:
        return [part for event in self.events for part in event.moving_parts]

    def moving_helpers(self, called: str, jumping: Iterable[str] = ()) -> dict[str, Expr]:
        """Those that follow time, a state or one of `jumping`, written out. `called` is the file's word."""
        helpers = resolve(self.helpers, called)
        moving = ex.depending_on(helpers.values(), {"t", *self.rates, *jumping})
        return {name: x for name, x in helpers.items() if x in moving}

    def hold(self, event: Event, values: Mapping[str, Expr]) -> list[Expr]:
        """New parameters that take these values when the event is triggered. The caller adds the event next.

        So an event can read some values then, and others after the earlier events of that instant.
        """
        changes = tuple((self.names.fresh(wanted), value) for wanted, value in values.items())
        for name, _ in changes:
            self.parameters[name] = 0
            self.descriptions[name] = "holds a value between two steps of an event"
        if changes:
            self.events.append(replace(event, name="", changes=changes, from_trigger=True))
        return [ex.name(name) for name, _ in changes]

    def fields(self, name: str, description: str) -> dict[str, Any]:
        """Other formats do not promise that states stay above zero, so the model does not either."""
        check_state_count(len(self.rates))
        starts = [self.initial.get(state, ex.number(0)) for state in self.rates]
        equations, texts = write_equations(self.rates, self.helpers, self.names, [*starts, *self.event_parts])
        of_events = iter(texts[len(starts) :])
        return {
            "name": name,
            "description": description,
            "equations": "".join(f"# {' '.join(comment.split())}\n" for comment in self.comments) + equations,
            "parameters": self.parameters,
            "initial": dict(zip(self.rates, texts)),
            "series": self.series,
            "events": [_table(event, of_events) for event in self.events],
            "nonnegative": False,
            "descriptions": {key: text for key, text in self.descriptions.items() if key in self.parameters},
            "units": {key: text for key, text in self.units.items() if key in self.parameters},
        }
