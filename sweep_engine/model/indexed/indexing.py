"""Writes out indexed equations, such as `S[i]' = -S[i]*sum(C[i,j]*I[j])`, as one plain equation an entry."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sweep_engine.equations.axes import Axes, Range, declared_range, flatten, is_array, unpack
from sweep_engine.equations.statements import (
    NEW_PARAMETER,
    Statement,
    arities,
    check_state_count,
    collect,
    split_statements,
)
from sweep_engine.equations.writing import Names, write_equations, write_functions
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import check_names, parse
from sweep_engine.expressions.tokens import plain, plain_name, uncommented_lines
from sweep_engine.model.events import place_of
from sweep_engine.model.indexed.templates import Scope, Template

_BY_STATE = ("initial", "new_infections", "order")


def _entries(fields: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """The section, key and value of all that may be an array."""
    for section in ("parameters", *_BY_STATE):
        if isinstance(fields[section], Mapping):
            yield from ((section, key, value) for key, value in fields[section].items())


def is_indexed(fields: Mapping[str, Any]) -> bool:
    for section, key, value in _entries(fields):
        if section in ("parameters", "initial") and isinstance(value, Mapping) and "file" in value:
            raise SweepError(
                f"{section}.{key}: Model takes numbers. For a file, give the same keys to load_model, "
                'as in load_model({"equations": ...}).'
            )
    has_arrays = any(is_array(value) for _, _, value in _entries(fields))
    return has_arrays or any("[" in line for line in uncommented_lines(fields["equations"]))


def _scope(fields: Mapping[str, Any], indices: Mapping[str, Any]) -> Scope:
    """What is known before the equations are read: declared indices and the shapes of arrays."""
    axes = Axes()
    declared = dict[str, Range]()
    for key, value in indices.items():
        index = plain_name(key)
        declared[index] = declared_range(index, value)
        axes.give(index, declared[index])
    for section, key, value in _entries(fields):
        if is_array(value):
            with located(f"{section}.{key}"):
                axes.add_array(plain_name(key).removesuffix("(0)"), unpack(value)[0], f"{section}.{key}")
    return Scope(axes, declared)


def _check_families(templates: Sequence[tuple[Statement, Template]], parameters: Iterable[str]) -> None:
    """A misspelt array would otherwise be reported by one of its entries, or as a range that is unknown."""
    names = [*map(plain_name, parameters), *(statement.name for statement, _ in templates)]
    known = dict.fromkeys(names)
    stems = {name[:k] for name in names for k, letter in enumerate(name[:300]) if letter == "_"}
    for statement, template in templates:
        with located(f"line {statement.line}"):
            for family in template.families_used():
                if family not in stems:
                    check_names(ex.name(family), known, NEW_PARAMETER)


def _definitions(templates: Sequence[tuple[Statement, Template]]) -> Iterator[tuple[Statement, str, Expr]]:
    """An equation for one entry, such as S[1]' = ..., takes the place of the general one."""
    states = 0
    chosen = dict[tuple[str, str], list[tuple[Statement, Template, dict[str, int]]]]()
    for statement, template in sorted(templates, key=lambda pair: -len(pair[1].free)):
        with located(f"line {statement.line}"):
            if statement.is_rate:
                check_state_count(math.prod(template.range_of(index).size for index in template.free))
            for name, positions in template.entries():
                rivals = chosen.setdefault((statement.name, name), [])
                states += statement.is_rate and not rivals
                check_state_count(states)
                rivals[:] = [
                    x
                    for x in rivals
                    if len(x[1].free) == len(template.free) or x[0].is_rate != statement.is_rate
                ]
                rivals.append((statement, template, positions))
    first_lines = {statement.name: statement.line for statement, _ in reversed(templates)}
    for family, name in sorted(chosen, key=lambda key: first_lines[key[0]]):
        for statement, template, positions in chosen[family, name]:
            with located(f"line {statement.line}"):
                right = template.write_out(positions)
            yield statement, name, right


def _table_templates(table: Mapping[str, Any], section: str, scope: Scope) -> dict[str, Template]:
    """A template for each entry that is not an array. A bare indexed name stands for all its entries."""
    templates = {}
    for key, value in table.items():
        if not is_array(value):
            family, bracket, rest = plain(str(key)).strip().removesuffix("(0)").partition("[")
            with located(f"{section}.{key}"):
                subscripts = rest.strip().removesuffix("]") if bracket else scope.every_entry(family)
                right = value if isinstance(value, str) else "0"
                templates[key] = Template(scope, family.strip(), subscripts, right)
    return templates


def _write_table(
    table: Mapping[str, Any], section: str, templates: Mapping[str, Template], axes: Axes
) -> Any:
    """Formulas become expressions. A key for one entry takes the place of a more general key."""
    out = flatten({key: value for key, value in table.items() if key not in templates}, section, axes)
    generality = dict.fromkeys(out, math.inf)
    for key, template in sorted(templates.items(), key=lambda pair: -len(pair[1].free)):
        with located(f"{section}.{key}"):
            for name, positions in template.entries():
                if generality.get(name) == len(template.free):
                    raise SweepError(f"'{name}' is given twice.")
                generality[name] = len(template.free)
                out[name] = template.write_out(positions) if isinstance(table[key], str) else table[key]
    return out


def _parameters(fields: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
    """The parameters, with a description and a unit for every entry of an array."""
    out = {"parameters": flatten(fields["parameters"], "parameters", scope.axes)}
    for key, value in fields["parameters"].items():
        if (name := plain_name(key)) in scope.axes.ranks and not is_array(value):
            raise SweepError(
                f"parameters.{key}: the equations give '{name}' a subscript, but it is one number. "
                "Give a list, or leave the subscript out."
            )
    for notes in ("descriptions", "units"):
        out[notes] = {}
        for key, text in fields[notes].items():
            name = plain_name(key)
            out[notes] |= dict.fromkeys(
                scope.axes.elements(name) if name in scope.axes.ranks else [key], text
            )
    return out


def _totals(definitions: Sequence[tuple[Statement, str, Expr]]) -> list[tuple[Statement, str, Expr]]:
    """The bare name of an indexed state or helper is its total, for use in outputs."""
    members: dict[str, list[tuple[Statement, str]]] = {}
    for statement, name, _ in definitions:
        if statement.subscripts is not None:
            members.setdefault(statement.name, []).append((statement, name))
    return [
        (entries[0][0]._replace(is_rate=False), family, ex.total(ex.name(name) for _, name in entries))
        for family, entries in members.items()
    ]


def _equation_templates(
    fields: Mapping[str, Any], scope: Scope
) -> tuple[list[tuple[Statement, Template]], list[tuple[Statement, str, Expr]]]:
    """A template for each rate and helper, and the definition of each function."""
    templates = []
    functions = []
    with located("equations"):
        statements = [] if fields["function"] else split_statements(fields["equations"])
        scope.arities = arities(statements, fields["series"])
        for statement in statements:
            with located(f"line {statement.line}"):
                if statement.arguments:
                    functions.append((statement, statement.name, parse(statement.right, own=scope.arities)))
                else:
                    templates.append(
                        (statement, Template(scope, statement.name, statement.subscripts, statement.right))
                    )
        _check_families(templates, fields["parameters"])
    return templates, functions


def _tables_of_formulas(fields: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    tables = {key: fields[key] for key in _BY_STATE if isinstance(fields[key], Mapping)}
    return tables | {f"{place_of(k)}.set": x.get("set", {}) for k, x in enumerate(fields["events"], 1)}


def axes_of(fields: Mapping[str, Any], indices: Mapping[str, Any]) -> Axes:
    """What a model says of the shapes of its arrays, while some are still to be read from files."""
    scope = _scope(fields, indices)
    _equation_templates(fields, scope)
    for key, table in _tables_of_formulas(fields).items():
        _table_templates(table, key, scope)
    return scope.axes


def expand(fields: Mapping[str, Any], indices: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a Model that change when every index is written out."""
    scope = _scope(fields, indices)
    templates, functions = _equation_templates(fields, scope)
    tables = _tables_of_formulas(fields)
    formulas = {key: _table_templates(table, key, scope) for key, table in tables.items()}
    out = _parameters(fields, scope)
    scope.check_indices_differ_from([*map(plain_name, out["parameters"]), *(x.name for x, _ in templates)])
    with located("equations"):
        definitions = list(_definitions(templates))
        written = collect(
            [*functions, *definitions, *_totals(definitions)],
            map(plain_name, out["parameters"]),
            fields["series"],
        )
    out |= {key: _write_table(table, key, formulas[key], scope.axes) for key, table in tables.items()}
    places = [(out[key], name) for key in tables for name, x in out[key].items() if isinstance(x, Expr)]
    names = Names([*written.lines, *fields["series"], *map(plain_name, out["parameters"])])
    text, texts = write_equations(written.rates, written.helpers, names, [table[x] for table, x in places])
    for (table, name), formula in zip(places, texts):
        table[name] = formula
    changes = [out.pop(f"{place_of(k)}.set") for k in range(1, len(fields["events"]) + 1)]
    out["events"] = [{**event, "set": x} if x else event for event, x in zip(fields["events"], changes)]
    return out if fields["function"] else {**out, "equations": write_functions(written.functions) + text}
