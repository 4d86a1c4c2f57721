"""Whether the equations of a Model were pasted, and how their translation joins its other fields."""

import re
from collections.abc import Mapping
from enum import Enum
from typing import Any

from sweep_engine.equations.statements import arities, split_statements
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.parser import Parser
from sweep_engine.expressions.tokens import NAME, plain_name
from sweep_engine.readers.pasted import Given, translate
from sweep_engine.readers.pasted.code.vectors import stem_of_rate
from sweep_engine.readers.pasted.languages import LATEX, MATHEMATICA, PAPER, Language, language_of

_PRINTED = re.compile(r"[|√{]|\(\d+\)\s*$", re.M)  # where our own message would only name the first such sign
_INDEXED = re.compile(
    r"^[^\S\n]*+d?\w++ ?\[ ?[^\W\d][\w, ]*+\][^=\n]*+=(?!=)|\bsum\(\w++\[|\bsum\(\w+\*", re.M
)


def has_indices(text: str, language: Language) -> bool:
    """Whether it has a line such as `S[i]' = ...`, which only the equation language has."""
    is_ours = (
        language is PAPER or language not in (LATEX, MATHEMATICA) and re.search(r"\] ?(?:' ?=|/ ?dt)", text)
    )
    return bool(is_ours and _INDEXED.search(text))


class Ours(Enum):
    """How much of a text is in the equation language."""

    NONE = "none"
    LEFT_SIDES = "left sides"
    ALL = "all"


def how_much_is_ours(fields: Mapping[str, Any]) -> Ours:
    try:
        statements = split_statements(fields["equations"])
    except SweepError:
        return Ours.NONE
    started = {plain_name(name).removesuffix("(0)") for name in fields["initial"]}
    without_rate = started - {statement.name for statement in statements}
    if any(stem_of_rate(statement.name) in without_rate for statement in statements):
        return Ours.NONE
    try:
        own = arities(statements, fields["series"])
        for statement in statements:
            Parser(statement.right, own=own).whole()
    except SweepError:
        return Ours.LEFT_SIDES
    return Ours.ALL


def words_in(value: Any) -> set[str]:
    """Every name in the texts of a table or list."""
    if isinstance(value, Mapping | list | tuple):
        parts = [*value, *value.values()] if isinstance(value, Mapping) else value
        return set().union(*map(words_in, parts))
    return set(re.findall(NAME, value)) if isinstance(value, str) else set()


def _merged(fields: Mapping[str, Any], key: str, found: Mapping[str, Any]) -> dict[str, Any]:
    given = {plain_name(name).removesuffix("(0)") for name in fields[key]}
    if both := [name for name in found if name in given]:
        raise SweepError(f"'{both[0]}' has a value both here and under {key}. Keep one.")
    return {**fields[key], **found}


def translated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that change if the equations are pasted. None changes if they are ours, with a fault.

    Beside our own left sides, a product needs its sign: a slip of the finger must not make one.
    """
    text = fields["equations"]
    language = language_of(text)
    if has_indices(text, language) or (ours := how_much_is_ours(fields)) is Ours.ALL:
        return {}
    given = Given(
        names=[plain_name(name) for name in fields["parameters"]],
        series=[plain_name(name) for name in fields["series"]],
        started=[plain_name(name).removesuffix("(0)") for name in fields["initial"]],
        needed=words_in([fields[key] for key in ("initial", "new_infections", "order", "events")]),
        reads_products=language is not PAPER or ours is Ours.NONE,
    )
    try:
        with located("equations"):
            found = translate(text, language, given)
    except SweepError:
        if not (given.reads_products or _PRINTED.search(text)):
            return {}
        raise
    return with_translation(fields, found)


def with_translation(fields: Mapping[str, Any], found: Mapping[str, Any]) -> dict[str, Any]:
    order = fields["order"] if found["order"] is None else found["order"]
    if None not in (found["order"], fields["order"]) and order != fields["order"]:
        raise SweepError(f"order: the equations have the order {order}. Take `order` out.")
    with located("equations"):
        merged = {key: _merged(fields, key, found[key]) for key in ("parameters", "initial")}
    return {**found, **merged, "order": order}
