"""XPPAUT's `global sign {condition} {name=formula; ...}`, which its manual calls a flag, as events."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sweep_engine.equations.functions import formula
from sweep_engine.equations.statements import resolve
from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.readers.draft import Draft
from sweep_engine.system.event import Event

_FLAG = re.compile(r"([-+]?[01])(?:\s*+\{([^{}]+)\}\s*+|\s++([^{}]+))\{([^{}]*)\}\s*;?")
_REFUSED = {"arret": "arret (ending the run)", "no_interp": "no_interp (acting at the end of a step)"}
_CROSSINGS = {1: "x >= 0", -1: "x <= 0"}
# x is when the flag last acted, and y its condition. What it does may undo the crossing, which is no new one.
_IS_NEW_ZERO = "(t > x*(1 + 1e-9))*max(t > 0, y == 0)"


class Flag(NamedTuple):
    line: int
    sign: int
    condition: str
    assignments: list[tuple[str, str]]


def split_flag(line: int, text: str) -> Flag:
    """From the text after `global`."""
    if not (match := _FLAG.fullmatch(text)):
        raise SweepError(
            f"expected global sign {{condition}} {{name=formula; ...}} with a sign of 1, -1 or 0, "
            f"found {text[:60]!r}."
        )
    assignments = []
    for item in filter(str.strip, match[4].split(";")):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise SweepError(f"expected name=formula in this global, found {item.strip()[:60]!r}.")
        if name.lower() in _REFUSED:
            raise SweepError(f"{_REFUSED[name.lower()]} is not supported. Remove it.")
        if name.lower() != "out_put":  # which only adds a row to XPPAUT's output
            assignments.append((name, value))
    return Flag(line, int(match[1]), match[2] or match[3], assignments)


def _changes(
    flag: Flag, draft: Draft, parse: Callable[[str], Expr], warn: Callable[[str], None]
) -> dict[str, Expr]:
    """Each formula sees the states that those before it have set, but the old parameters and helpers."""
    known: Mapping[str, str] = {name.lower(): name for name in (*draft.rates, *draft.parameters)}
    changes: dict[str, Expr] = {}
    for name, text in flag.assignments:
        if name.lower() not in known:
            hint = did_you_mean(name, known.values())
            raise SweepError(f"a global sets states and parameters, and '{name[:80]}' is neither.{hint}")
        states = {key: value for key, value in changes.items() if key in draft.rates}
        value = parse(text)
        if new := [x for x in ex.names_in([value]) if x in states]:
            warn(
                f"line {flag.line}: the formula of {name} reads the new value of {new[0]}, as in XPPAUT's "
                f"program, though its manual says that all are set at once. To avoid it, set {name} first."
            )
        changes[known[name.lower()]] = ex.substitute([value], states)[0]
    return changes


def _add(event: Event, draft: Draft) -> None:
    """Flags of one instant see each other's states too, and not each other's parameters or helpers."""
    helpers = resolve(draft.helpers, "fixed quantities")
    spoiled = ex.depending_on([*helpers.values(), *map(ex.name, draft.changed)], draft.changed)
    read = map(ex.name, ex.names_in(value for _, value in event.changes))
    early = [x for x in read if x.value not in draft.rates and helpers.get(x.value, x) in spoiled]
    held = draft.hold(event, {f"{x.value}_before": x for x in early})
    by_name = {x.value: copy for x, copy in zip(early, held)}
    changes = tuple((name, ex.substitute([value], by_name)[0]) for name, value in event.changes)
    draft.events.append(dataclasses.replace(event, changes=changes))


def _add_both_ways(event: Event, condition: Expr, draft: Draft) -> None:
    """A condition has one direction, so sign 0 is two events that share the time at which one last acted."""
    last = draft.names.fresh("last_zero")
    draft.parameters[last] = -1
    draft.descriptions[last] = f"when the global of {event.place} last acted"
    is_new = formula(_IS_NEW_ZERO, ex.name(last), condition)
    changes = [(name, Expr("where", [is_new, value, ex.name(name)])) for name, value in event.changes]
    changes.append((last, Expr("where", [is_new, ex.name("t"), ex.name(last)])))
    for test in _CROSSINGS.values():
        when = formula(test, condition)
        draft.events.append(dataclasses.replace(event, when=when, changes=tuple(changes), at_start=True))


def add_flag(flag: Flag, draft: Draft, parse: Callable[[str], Expr], warn: Callable[[str], None]) -> None:
    condition = parse(flag.condition)
    event = Event(
        name="", place=f"line {flag.line}", changes=tuple(_changes(flag, draft, parse, warn).items())
    )
    if not event.changes:
        return
    written_out = ex.substitute([condition], resolve(draft.helpers, "fixed quantities"))
    if flag.sign:
        _add(dataclasses.replace(event, when=formula(_CROSSINGS[flag.sign], condition)), draft)
    elif condition is ex.name("t"):
        _add(dataclasses.replace(event, at=(ex.number(0),)), draft)
    elif any(x.op == "mod" for x in ex.depending_on(written_out, {"t", *draft.rates})):
        # A jump across 0 is no zero. A Model finds the times of such an equality, or refuses it.
        _add(dataclasses.replace(event, when=formula("x == 0", condition), at_start=True), draft)
    else:
        warn(
            f"line {flag.line}: this global of sign 0 acts when its condition reaches 0 from either side. "
            "XPPAUT misses a zero on which no step ends. A sign of 1 or -1 means the same in both."
        )
        _add_both_ways(event, condition, draft)
