"""Equations pasted from LaTeX, a program or a paper, translated into the equation language. Nothing is run.

The text passes through these steps, a file each:

    languages   which language it is
    lexing      tokens, without comments; `tex` then takes out LaTeX's markup
    statements  one list of tokens for each `left = right`
    listing     what each defines; `code` adds what functions and vectors hold
    assembly    the formulas that the rates need, parsed by `operators` and `formulas`

A model holds the translation, never the pasted text, so a stored run does not depend on this package.
"""

import itertools
import math
import re
import warnings
from typing import Any

from sweep_engine.equations.greek import spelled_out
from sweep_engine.equations.statements import NO_STATES, Function
from sweep_engine.equations.writing import Names, write_equations, write_functions
from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import MAX_NESTING
from sweep_engine.readers.pasted import brackets, lexing
from sweep_engine.readers.pasted.assembly import Assembly, Given, Parts
from sweep_engine.readers.pasted.code.flattening import flatten
from sweep_engine.readers.pasted.code.vectors import States
from sweep_engine.readers.pasted.languages import LATEX, PAPER, Language
from sweep_engine.readers.pasted.missing import check_complete
from sweep_engine.readers.pasted.source import PI, Source, Tokens
from sweep_engine.readers.pasted.statements import statements
from sweep_engine.readers.pasted.tex.markup import without_markup
from sweep_engine.readers.pasted.tex.regions import mathematics

MAX_CHARACTERS = 100_000
_DEEPEST = 2 * MAX_NESTING  # a fraction of LaTeX has become two brackets


def _check_nesting(tokens: Tokens, source: Source) -> None:
    """First, since each step that follows looks ahead from every open bracket."""
    for token, depth in zip(tokens, itertools.accumulate(map(brackets.step, tokens))):
        if depth > _DEEPEST:
            raise source.fail(token, f"this is nested more than {MAX_NESTING} deep, the limit.")


def _assembly(text: str, source: Source, given: Given) -> Assembly:
    lines = lexing.lines_of(text, source.language)
    if source.language is LATEX:
        tokens = without_markup(lexing.tokenize(mathematics(lines, source), source), source)
    else:
        tokens = lexing.tokenize(lines, source)
    _check_nesting(tokens, source)
    listing, roles = flatten(statements(tokens, source), source)
    states = States(listing, roles, set(given.started))
    states.find()
    if not listing.rates:
        raise SweepError(NO_STATES)
    return Assembly(listing, states, given)


def _renamed(parts: Parts, source: Source, given: Given) -> Parts:
    """In LaTeX, Greek letters are spelled as their commands are. The constant π is `pi`, if that is free."""
    defined = [*parts.rates, *parts.quantities, *parts.functions]
    kept = {*given.names, *given.started}
    names = Names([*defined, *kept])
    new = {x: x for x in defined}
    if source.language is LATEX:
        new |= {x: names.fresh(spelled_out(x)) for x in defined if x not in kept and spelled_out(x) != x}
    changes = {old: ex.name(name) for old, name in new.items()}
    changes |= {f"{state}(0)": ex.name(f"{new[state]}(0)") for state in parts.rates}
    changes[PI] = ex.number(math.pi) if "pi" in names.taken else ex.name("pi")
    parts.change(changes)

    def new_call(node: Expr) -> Expr:
        return Expr("call", node.args, new.get(node.value, node.value)) if node.op == "call" else node

    def renamed(table: dict[str, Expr]) -> dict[str, Expr]:
        return dict(zip((new[name] for name in table), ex.rewrite(table.values(), new_call)))

    return Parts(
        rates=renamed(parts.rates),
        quantities=renamed(parts.quantities),
        starts=renamed(parts.starts),
        orders=renamed(parts.orders),
        functions={
            new[name]: Function(x.arguments, *ex.rewrite([x.body], new_call))
            for name, x in parts.functions.items()
        },
    )


def _is_number(node: Expr) -> bool:
    return not any(x.op in ("name", "call") for x in ex.walk([node]))


def _number(node: Expr, name: str, line: int) -> float:
    if not math.isfinite(value := float(evaluate([node], {})[0])):
        raise SweepError(f"line {line}: expected a finite number for {name}, found {value}.")
    return value


def _translation(parts: Parts, lines: dict[str, int], given: Given) -> dict[str, Any]:
    numbers = {name: x for name, x in parts.quantities.items() if _is_number(x)}
    helpers = {name: x for name, x in parts.quantities.items() if name not in numbers}
    names = Names([*parts.rates, *parts.quantities, *parts.functions, *given.names, *given.series])
    others = [*parts.starts.values(), *parts.orders.values()]
    equations, texts = write_equations(parts.rates, helpers, names, others)
    values = [float(evaluate([x], {})[0]) if _is_number(x) else text for x, text in zip(others, texts)]
    orders = dict(zip(parts.orders, values[len(parts.starts) :]))
    is_one_order = len(orders) == len(parts.rates) and len(set(orders.values())) == 1
    return {
        "equations": write_functions(parts.functions) + equations,
        "parameters": {name: _number(x, name, lines.get(name, 1)) for name, x in numbers.items()},
        "initial": dict(zip(parts.starts, values)),
        "order": next(iter(orders.values())) if is_one_order else orders or None,
    }


def translate(text: str, language: Language, given: Given) -> dict[str, Any]:
    """The equations, parameters, initial values and order. What had to be assumed is told in one warning."""
    if len(text) > MAX_CHARACTERS:
        raise SweepError(f"pasted equations may have up to {MAX_CHARACTERS:,} characters, the limit.")
    if control := re.search("[\a\b\f\v](?=[a-z])", text):
        raise SweepError(
            f"a backslash was taken for an escape, which left {control[0]!r}. Put LaTeX in single quotes in "
            'a model file, and in a raw string, r"...", in Python.'
        )
    source = Source(language=language)
    assembly = _assembly(text, source, given)
    parts = assembly.build()
    check_complete(assembly)
    lines = {
        spelling: line for name, line in assembly.lines.items() for spelling in (name, spelled_out(name))
    }
    translation = _translation(_renamed(parts, source, given), lines, given)
    if assumptions := source.assumptions():
        opening = "" if language is PAPER else f"the equations are read as {language.name}. "
        warnings.warn(
            f"{opening}{' '.join(assumptions)} `sweep show` prints the model.", SweepWarning, stacklevel=2
        )
    return translation
