"""Reads a program as one listing: its statements, those of its model function, and its other functions."""

import dataclasses

from sweep_engine.expressions.hints import TIME_WORDS
from sweep_engine.expressions.tokens import Token
from sweep_engine.model.pasted import brackets, lists
from sweep_engine.model.pasted.access import Access
from sweep_engine.model.pasted.code.routines import Program, Routine, sort
from sweep_engine.model.pasted.code.vectors import RATES, START, Roles, stem_of_rate
from sweep_engine.model.pasted.languages import JULIA, PYTHON
from sweep_engine.model.pasted.listing import Definition, Listing
from sweep_engine.model.pasted.source import Source, Tokens, made

_TIME_ARGUMENTS = ("t", "_", "_t", "~", "times", "tt", *TIME_WORDS)


def _formula(routine: Routine) -> Tokens | None:
    """Of a function that is one formula."""
    if not routine.body:
        return routine.result
    if len(routine.body) > 1 or routine.result:
        return None
    only = routine.body[0]
    if routine.output:
        return only[2:] if [x.text for x in only[:2]] == [routine.output, "="] else None
    return None if brackets.places(only, ["="]) else only


def _has_rates(routine: Routine, source: Source) -> bool:
    if len(routine.arguments) < 2:
        return False
    last = lists.unwrapped(_formula(routine) or routine.result or [])
    defined = (x[0].text for x in routine.body if brackets.places(x, ["="]))
    is_named = any(stem_of_rate(name) for name in (*defined, routine.output or ""))
    return (
        is_named or bool(lists.items(last, source.language)) or len(routine.body) > 1 and not routine.result
    )


def _model_function(program: Program, source: Source) -> tuple[Routine | None, list[Tokens] | None]:
    """The function that gives the rates, and the arguments of a call that wraps it."""
    named = [x.text for x in program.solved or () if x.kind == "name"]
    target = program.routines.get(named[0]) if len(named) == 1 else None
    if target:
        wrapped = brackets.call(_formula(target) or [])
        if wrapped and wrapped[0] in program.routines and wrapped[0] != target.name:
            del program.routines[target.name]
            return program.routines[wrapped[0]], wrapped[1]
        return target, None
    found = [x for x in program.routines.values() if _has_rates(x, source)]
    if len(found) > 1:
        found = [x for x in found if not set(x.arguments).isdisjoint(_TIME_ARGUMENTS)] or found
    if len(found) > 1:
        raise source.fail_at(
            found[1].line, f"both {found[0].name} and {found[1].name} look like a model. Keep one."
        )
    return (found[0] if found else None), None


def _roles(routine: Routine, source: Source) -> tuple[Roles, str, list[str]]:
    """What the vectors are called, what time is called, and the other arguments."""
    names = list(routine.arguments)
    output = routine.output
    if source.language is JULIA and len(names) > 2:
        output = names.pop(0) if len(names) == 4 else None
        return Roles(states=names[0], rates=output), names[2], names[1:2]
    if len(names) < 2:
        return Roles(rates=output), "t", []
    if source.language is PYTHON and names[0] not in _TIME_ARGUMENTS:
        names[:2] = names[1::-1]
    return Roles(states=names[1], rates=output), names[0], names[2:]


def _bind(listing: Listing, name: str, value: Tokens) -> None:
    """As the call does that hands this value to the argument."""
    given = listing.vectors.get(value[0].text) if len(value) == 1 else None
    if given is None:
        listing.assign(name, value[0], value)
    elif value[0].text != name:
        first = listing.first_index(value[0])
        listing.vectors[name] = [listing.access.entry(name, first + k) for k in range(len(given))]
        for entry, other in zip(listing.vectors[name], given):
            listing.define(entry, Definition(at=value[0], formula=[made(value[0], other, "name")]))


def _handed_on(program: Program, listing: Listing) -> list[Tokens]:
    if not program.passed or listing.source.language is not PYTHON:
        return [program.passed] if program.passed else []
    passed = lists.unwrapped(program.passed)
    if len(passed) == 1 and passed[0].text in listing.vectors:
        return [[made(passed[0], name, "name")] for name in listing.vectors[passed[0].text]]
    return [item.formula for item in lists.items(passed, PYTHON) or ()]


def _define_function(listing: Listing, routine: Routine) -> None:
    at = Token("name", routine.name, 0, routine.line)
    formula = _formula(routine)
    fault = "" if formula else f"write {routine.name} as one formula, or put its lines among the equations."
    definition = Definition(at=at, formula=formula or [at], arguments=tuple(routine.arguments), fault=fault)
    listing.define(routine.name, definition)


def _read_model_function(listing: Listing, routine: Routine, roles: Roles) -> Roles:
    listing.loose = None
    for statement in routine.body:
        listing.read(statement)
    result = routine.result or listing.loose
    if not result and routine.body and len(routine.body[-1]) == 1:
        result = routine.body[-1]
    return _with_result(listing, roles, result) if result and not roles.rates else roles


def _with_result(listing: Listing, roles: Roles, result: Tokens) -> Roles:
    result = lists.unwrapped(result)
    if len(result) == 1 and result[0].kind == "name":
        return dataclasses.replace(roles, rates=result[0].text)
    listing.assign(RATES, result[0], result)
    return dataclasses.replace(roles, rates=RATES)


def flatten(statements: list[Tokens], source: Source) -> tuple[Listing, Roles]:
    access = Access(
        source, set(sort(statements, Source(language=source.language, lines=source.lines)).routines)
    )
    program = sort([access.plain(statement) for statement in statements], source)
    listing = Listing(source=source, access=access)
    model, wrapped = _model_function(program, source)
    for statement in program.top:
        listing.read(statement)
    for routine in program.routines.values():
        if routine is not model and not routine.arguments:  # the main program
            for statement in routine.body:
                listing.read(statement)
        elif routine is not model:
            _define_function(listing, routine)
    roles = _with_result(listing, Roles(), listing.loose) if listing.loose and not model else Roles()
    if model:
        roles, listing.time, others = _roles(model, source)
        given = wrapped[2:] if wrapped else _handed_on(program, listing)
        for name, value in zip(others, given):
            _bind(listing, name, value)
        roles = _read_model_function(listing, model, roles)
    if program.start:
        _bind(listing, START, program.start)
    return listing, roles
