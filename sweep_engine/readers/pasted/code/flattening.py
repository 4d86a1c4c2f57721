"""Reads a program as one listing: its statements, those of its model function, and its other functions."""

import dataclasses
import re

from sweep_engine.expressions.hints import TIME_WORDS
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets, lists
from sweep_engine.readers.pasted.access import Access
from sweep_engine.readers.pasted.code.routines import Outline, Routine, sort
from sweep_engine.readers.pasted.code.solvers import SolverCall
from sweep_engine.readers.pasted.code.vectors import RATES, START, Roles, stem_of_rate
from sweep_engine.readers.pasted.languages import JULIA, MATLAB, PYTHON
from sweep_engine.readers.pasted.listing import Definition, Listing
from sweep_engine.readers.pasted.source import Source, Tokens, made, spelled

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


def _solved_function(program: Outline, source: Source) -> Routine | None:
    given = program.solver.function if program.solver else []
    named = [token.text for token in given if token.text != "@"]
    if len(named) > 1 and not program.routines.keys().isdisjoint(named):
        raise source.fail(
            given[0], "give the solver the function itself, and each value on a line of its own."
        )
    return program.routines.get(named[0].strip("'\"")) if named else None


def _model_function(program: Outline, source: Source) -> tuple[Routine | None, Routine | None]:
    """The function that gives the rates, and the one that the solver is given if that only calls it."""
    if target := _solved_function(program, source):
        callee, _ = brackets.call(_formula(target) or []) or ("", [])
        if callee in program.routines and callee != target.name:
            return program.routines[callee], program.routines.pop(target.name)
        return target, None
    found = [x for x in program.routines.values() if _has_rates(x, source)]
    if len(found) > 1:
        found = [x for x in found if not set(x.arguments).isdisjoint(_TIME_ARGUMENTS)] or found
    if len(found) > 1:
        raise source.fail_at(
            found[1].line, f"both {found[0].name} and {found[1].name} look like a model. Keep one."
        )
    return (found[0] if found else None), None


def _roles(routine: Routine, solver: SolverCall | None, source: Source) -> tuple[Roles, str, list[str]]:
    """What the vectors are called, what time is called, and the other arguments."""
    names = list(routine.arguments)
    output = routine.output
    if source.language is JULIA and len(names) > 2:
        output = names.pop(0) if len(names) == 4 else None
        return Roles(states=names[0], rates=output), names[2], names[1:2]
    if len(names) < 2:
        return Roles(rates=output), "t", []
    is_time_first = solver.is_time_first if solver else names[0] in _TIME_ARGUMENTS
    if source.language is PYTHON and not is_time_first:
        names[:2] = names[1::-1]
    return Roles(states=names[1], rates=output), names[0], names[2:]


def _bind(listing: Listing, name: str, value: Tokens) -> None:
    """As the call does that hands this value to the argument."""
    given = listing.vectors.get(value[0].text) if len(value) == 1 else None
    if given is None:
        listing.assign(name, value[0], value)
    elif value[0].text != name:
        listing.check_unchanged(value[0].text)
        first = listing.first_index(value[0])
        listing.vectors[name] = [listing.access.entry(name, first + k) for k in range(len(given))]
        for entry, other in zip(listing.vectors[name], given):
            listing.define(entry, Definition(at=value[0], formula=[made(value[0], other, "name")]))


def _handed_on(solver: SolverCall | None, listing: Listing) -> list[Tokens]:
    """The values that the solver gives to the function's other arguments."""
    language = listing.source.language
    if not (solver and solver.passed) or language is MATLAB:
        return solver.passed if solver else []
    passed = lists.unwrapped(solver.passed[0])
    if language is PYTHON and len(passed) == 1 and passed[0].text in listing.vectors:
        listing.check_unchanged(passed[0].text)
        return [[made(passed[0], name, "name")] for name in listing.vectors[passed[0].text]]
    items = lists.items(passed, language)
    if len(passed) > 1 and items is None and language is not PYTHON:
        raise listing.source.fail(
            passed[0], "give the solver a plain list of the values, or the name of one."
        )
    return [item.formula for item in items] if items and language is PYTHON else [passed]


def _bind_arguments(listing: Listing, program: Outline, model: Routine, wrapper: Routine | None) -> Roles:
    roles, listing.time, others = _roles(wrapper or model, program.solver, listing.source)
    for name, value in zip(others, _handed_on(program.solver, listing)):
        _bind(listing, name, value)
    if not wrapper:
        return roles
    _, values = brackets.call(_formula(wrapper) or []) or ("", [])
    time, listing.time = listing.time, "t"
    found = Roles(rates=model.output)
    for name, value in zip(model.arguments, values):
        if spelled(value) == time:
            listing.time = name
        elif spelled(value) == roles.states:
            found = dataclasses.replace(found, states=name)
        elif spelled(value) == roles.rates:
            found = dataclasses.replace(found, rates=name)
        elif len(value) > 2 and value[1].text == "=":
            _bind(listing, value[0].text, value[2:])
        elif name == "t" or value[0].text == "*":
            raise listing.source.fail(value[0], "give the solver the model's function itself.")
        else:
            _bind(listing, name, value)
    return found


def _first_time(listing: Listing, times: Tokens) -> Token | None:
    """The first number of `[a b]`, `a:b` or `seq(a, b)`, through the names that stand for them."""
    for _ in range(4):
        text = spelled(times[:8])
        if re.fullmatch(r"(?:range|arange) \( \S+ \)", text):
            return None
        opening = re.match(r"(?:(?:\w+ )?[(\[] (?:from = )?)?", text)
        first = times[len(opening[0].split()) if opening else 0 :][:1]
        if not first or first[0].kind != "name":
            return next(iter(first), None)
        found = listing.quantities.get(listing.vectors.get(first[0].text, [first[0].text])[0])
        times = found[0].formula if found else []
    return None


def _take_late_values(listing: Listing, program: Outline) -> None:
    """A line of one value that was added below the program."""
    for statement in program.late:
        match = re.fullmatch(r"(\w+) (\( 0 \) )?= [-+*/^(). 0-9e]+", spelled(statement))
        if match and (match[2] or match[1] not in listing.quantities):
            listing.read(statement)


def _define_function(listing: Listing, routine: Routine) -> None:
    at = Token("name", routine.name, 0, routine.line)
    formula = _formula(routine)
    fault = "" if formula else f"write {routine.name} as one formula, or put its lines among the equations."
    definition = Definition(at=at, formula=formula or [at], arguments=tuple(routine.arguments), fault=fault)
    listing.define(routine.name, definition)


def _read_model_function(listing: Listing, routine: Routine, roles: Roles) -> Roles:
    listing.loose = None
    before = {name: len(listing.quantities.get(name, ())) for name in ("t", listing.time)}
    for statement in routine.body:
        listing.read(statement)
    for name, count in before.items():
        for change in listing.quantities.get(name, [])[count:]:
            raise listing.source.fail(change.at, f"{name} is time here. Give this quantity another name.")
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
    model, wrapper = _model_function(program, source)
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
        listing.arguments = set(model.arguments)
        roles = _read_model_function(listing, model, _bind_arguments(listing, program, model, wrapper))
    if program.solver:
        listing.first_time = _first_time(listing, program.solver.times)
        if program.solver.start:
            _bind(listing, START, program.solver.start)
    _take_late_values(listing, program)
    listing.spread_changes()
    return listing, roles
