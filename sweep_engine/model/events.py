"""The `[[events]]` of a model: as they are typed, and as expressions."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol

from pydantic import StrictBool, model_validator

from sweep_engine.equations.functions import argument, formula
from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO, fold, is_affine
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.conditions import check_test
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tokens import NAME, plain_name
from sweep_engine.options import Schema, validate
from sweep_engine.system.event import Event, with_plain_mod

MAX_EVENTS = 200
MAX_TIMES = 20_000  # of one event
_MOST_FORMULAS = 200  # among them: each is a clock of its own in a kernel


class _EventTable(Schema):
    name: str = ""
    at: Any = None
    every: Any = None
    until: Any = None
    when: str | None = None
    set: dict[str, Any] = {}
    at_start: StrictBool = False
    from_trigger: StrictBool = False
    persistent: StrictBool = True

    @model_validator(mode="after")
    def _has_one_cause(self) -> _EventTable:
        timed = self.at is not None or self.every is not None
        if timed == (self.when is not None):
            found = "both times and a condition" if timed else "neither a time nor a condition"
            raise ValueError(f"this has {found}. Give `at` or `every`, or else `when`.")
        if self.until is not None and self.every is None:
            raise ValueError(
                "until: this ends a repetition, so it needs `every`. In a condition, write `and t < ...`."
            )
        if timed and (self.at_start or not self.persistent):
            raise ValueError(
                "`at_start` and `persistent` belong to a condition. Leave them out, or give `when`."
            )
        if not (self.set or self.name):
            raise ValueError('this sets nothing. Add, for example, set = { S = "0.9*S" }.')
        if self.name and not re.fullmatch(NAME, plain_name(self.name)):
            raise ValueError(f"name: {self.name[:60]!r} must be a letter followed by letters, digits or '_'.")
        return self


def place_of(number: int) -> str:
    """Counted from 1."""
    return f"events[{number}]"


def times_of(table: Mapping[str, Any]) -> list[float | str]:
    """When an event first acts. One that only repeats does so after one period."""
    given = table.get("at", table.get("every", []))
    return given if isinstance(given, list) else [given]


def event_tables(events: Any) -> list[dict[str, Any]]:
    """The events as plain tables with known keys, without those that have their default."""
    if isinstance(events, Mapping | str) or not isinstance(events, Iterable):
        raise SweepError("events: this is a list of tables. In a model file, head each with [[events]].")
    tables = []
    for number, event in enumerate(events, 1):
        with located(place_of(number)):
            if number > MAX_EVENTS:
                raise SweepError(
                    f"there are more than {MAX_EVENTS} events, the limit. One event can have many times."
                )
            checked = validate(_EventTable, event)
        defaults = _EventTable.model_fields
        tables.append({key: x for key, x in checked if hasattr(x, "shape") or x != defaults[key].default})
    return tables


def tidy_events(events: Any, number_or_text: Callable[[Any], float | str]) -> tuple[dict[str, Any], ...]:
    tables = event_tables(events)
    for number, table in enumerate(tables, 1):
        for key in ("at", "every", "until"):
            if key in table:
                with located(f"{place_of(number)}.{key}"):
                    given = table[key].tolist() if hasattr(table[key], "tolist") else table[key]
                    is_list = key == "at" and isinstance(given, list | tuple | range)
                    if is_list and not 0 < len(given) <= MAX_TIMES:
                        raise SweepError(f"give from 1 to {MAX_TIMES:,} times.")
                    table[key] = list(map(number_or_text, given)) if is_list else number_or_text(given)
        changes: dict[str, float | str] = {}
        for key, value in table.get("set", {}).items():
            with located(f"{place_of(number)}.set.{key}"):
                if plain_name(key) in changes:
                    raise SweepError("this is given twice.")
                changes[plain_name(key)] = number_or_text(value)
        table |= {"set": changes} if changes else {}
        table |= {"name": plain_name(table["name"])} if "name" in table else {}
    return tuple(tables)


class Names(Protocol):
    """What is needed of a model."""

    @property
    def states(self) -> tuple[str, ...]: ...
    @property
    def parameters(self) -> Mapping[str, float]: ...
    @property
    def definitions(self) -> dict[str, Expr]: ...
    @property
    def values(self) -> dict[str, float]: ...
    @property
    def orders(self) -> tuple[Expr, ...] | None: ...
    def expression(self, source: str | Expr) -> Expr: ...


def _formula(model: Names, value: float | str) -> Expr:
    return model.expression(value if isinstance(value, str) else ex.number(value))


def _time(model: Names, value: float | str, changed: Collection[str]) -> Expr:
    time = _formula(model, value)
    if moving := [x for x in ex.names_in([time]) if x not in model.values or x in changed]:
        raise SweepError(
            f"this depends on '{moving[0]}', which changes during the run. Use numbers and fixed parameters, "
            'or write a condition, such as when = "t >= ...".'
        )
    if any(node.op == "Rt" for node in ex.walk([time])):
        raise SweepError('Rt changes during the run. Write a condition, such as when = "Rt > 1".')
    return time


def _times(model: Names, table: Mapping[str, Any], place: str, changed: Collection[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key in ("every", "until"):
        if key in table:
            with located(f"{place}.{key}"):
                found[key] = _time(model, table[key], changed)
                size = evaluate([found[key]], model.values)[0]
                if key == "every" and not size > 0:
                    raise SweepError(f"the period is {size:g}, but must be above 0.")
    given = times_of(table)
    with located(f"{place}.at"):
        found["at"] = tuple(_time(model, x, changed) for x in given)
        numbers = [x for x in given if not isinstance(x, str)]
        if len(given) - (0 if "every" in table else len(numbers)) > _MOST_FORMULAS:
            raise SweepError(f"at most {_MOST_FORMULAS} times may be formulas or repeat.")
        for before, time in itertools.pairwise(numbers):
            if time <= before:
                fault = "is repeated" if time == before else f"follows {before:g}"
                raise SweepError(f"the time {time:g} {fault}. Give each time once, in rising order.")
        if early := [x for x in evaluate(found["at"], model.values) if not x >= 0]:
            raise SweepError(f"the time is {early[0]:g}, but a run starts at 0.")
    return found


def _zero_and_slope(line: Expr, variable: str) -> tuple[Expr, Expr]:
    at_0, at_1 = (fold([line], {variable: x})[0] for x in (ZERO, ONE))
    return formula("x/(x - y)", at_0, at_1), formula("y - x", at_0, at_1)


def _as_times(test: Expr, moving: Collection[str], at_start: bool) -> dict[str, Any]:
    """The `at` and `every` that a test such as mod(t - 3, 7) == 0 stands for. Empty for any other test."""
    test = with_plain_mod(test)
    saw = next((x for x in ex.walk([test]) if x.op == "mod"), None)
    if test.op != "eq" or not saw or "t" not in ex.names_in(saw.args) or Expr("Rt") in ex.walk([test]):
        return {}
    line, span = saw.args
    height = argument(0)
    (gap,) = ex.replaced([formula("x - y", *test.args)], saw, height)
    is_fixed = not (ex.depending_on([gap, span], {"t", *moving}) or ex.depending_on([line], moving))
    if not (is_fixed and is_affine([gap, line], ["t", height.value])):
        return {}
    level, _ = _zero_and_slope(gap, height.value)
    time, slope = _zero_and_slope(formula("x - y", line, level), "t")
    every = formula("x/abs(y)", span, slope)
    first = formula("mod(x, y)" if at_start else "y - mod(-x, y)", time, every)
    return {"at": (formula("where(mod(x, y) == x, z, 1/0)", level, span, first),), "every": every}


def _check_target(model: Names, name: str) -> None:
    if name in ex.names_in(model.orders or ()):
        raise SweepError("a Caputo order cannot change during a run.")
    if name in model.definitions:
        raise SweepError(f"'{name}' is computed by an equation. An event sets states and parameters.")
    if name not in (known := [*model.states, *model.parameters]):
        raise SweepError(f"'{name}' is not a state or a parameter.{did_you_mean(name, known)}")


def read_events(model: Names, tables: Sequence[Mapping[str, Any]]) -> tuple[Event, ...]:
    """From tidy tables."""
    changed = {name for table in tables for name in table.get("set", ())}
    events: list[Event] = []
    for number, table in enumerate(tables, 1):
        place = place_of(number)
        name = table.get("name", "")
        if name and any(event.name == name for event in events):
            raise SweepError(f"{place}.name: another event is called '{name}' too. Rename one of them.")
        changes = []
        for target, value in table.get("set", {}).items():
            with located(f"{place}.set.{target}"):
                _check_target(model, target)
                changes.append((target, _formula(model, value)))
        fields = _times(model, table, place, changed)
        if "when" in table:
            with located(f"{place}.when"):
                test = model.expression(table["when"])
                fields = _as_times(test, {*model.states, *changed}, "at_start" in table) or {"when": test}
                if "when" in fields:
                    check_test(test, model.states, f"give a test, as in {model.states[0]} > 100.")
        fields |= {key: table[key] for key in ("at_start", "from_trigger", "persistent") if key in table}
        events.append(Event(name=name, place=place, changes=tuple(changes), **fields))
    return tuple(events)
