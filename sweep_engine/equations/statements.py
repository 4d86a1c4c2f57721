"""The text of a model: values, and `equations` with one rate, helper or function a line, in any order."""

import functools
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr, name, names_in, number, substitute
from sweep_engine.expressions.misprints import mended_aloud, refuse_misprints
from sweep_engine.expressions.operations import FUNCTIONS
from sweep_engine.expressions.parser import MAX_CHARACTERS, Parser, check_names, parse
from sweep_engine.expressions.tokens import NAME, plain

MAX_STATES = 2000
MAX_OPERATIONS = 1_000_000  # that indices, arrays or function calls may expand to
NEW_PARAMETER = " A new parameter needs a value: name = 0.5, in a model file under [parameters]."
NO_STATES = "no state has an equation. Write at least one, such as x' = -k*x."
CONSTANTS = {"pi": number(math.pi), "π": number(math.pi)}
_LEFT_SIDE = re.compile(
    rf"d ?(?P<leibniz>{NAME})(?:\(t\))? ?/ ?dt|(?P<prime>{NAME}) ?'(?: ?\(t\))?|(?P<helper>{NAME})(?:\(t\))?"
)
_FUNCTION = re.compile(rf"({NAME}) ?\( ?({NAME}(?: ?, ?{NAME})*) ?\)")


class Function(NamedTuple):
    arguments: tuple[str, ...]
    body: Expr


@dataclass(frozen=True)
class ParsedEquations:
    """Right-hand sides as written, by state, by helper and by function."""

    rates: dict[str, Expr]
    helpers: dict[str, Expr]
    lines: dict[str, int] = field(compare=False)
    functions: dict[str, Function] = field(default_factory=dict)

    @property
    def formulas(self) -> list[Expr]:
        return [*self.rates.values(), *self.helpers.values(), *(x.body for x in self.functions.values())]


class Statement(NamedTuple):
    line: int
    name: str
    is_rate: bool
    subscripts: str | None  # what stands between the brackets of S[i]' = ...
    right: str
    arguments: tuple[str, ...] = ()  # of a function


def joined_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines without comments. One with no '=' continues the line before it, if an operator joins them."""
    first = 0
    parts = list[str]()
    for count, raw in enumerate(re.split(r"\r\n|[\n\r\u2028]", text), 1):
        typed = raw.split("#")[0]
        with located(f"line {count}"):
            refuse_misprints(typed)
        line = plain(typed).strip().rstrip(";\\").strip()
        if not line:
            continue
        joined = parts and (line[0] in "+-*/^),]" or parts[-1][-1] in "+-*/^(,=[")
        if joined and not re.search(r"(?<![<>=!])=(?!=)", line):
            parts.append(line)
            continue
        if parts:
            yield first, " ".join(parts)
        first = count
        parts = [line]
    if parts:
        yield first, " ".join(parts)


def _statement(line: int, text: str) -> Statement:
    left, equals, right = text.partition("=")
    left = " ".join(left.split())[:1000]
    if brackets := re.search(r" ?\[([^\[\]]*)\]", left):
        left = left.replace(brackets[0], "", 1)
    if "\u0307" in (letters := unicodedata.normalize("NFD", left)):  # Newton's dot
        left = unicodedata.normalize("NFC", letters.replace("\u0307", "", 1)) + "'"
    match = _LEFT_SIDE.fullmatch(left) if len(left) < 300 else None
    # A displayed equation ends in the punctuation of its sentence.
    right = right.strip().removesuffix(",").removesuffix(".")
    if equals and not (match or brackets) and len(left) < 300 and (function := _FUNCTION.fullmatch(left)):
        return Statement(
            line, function[1], False, None, right, tuple(function[2].replace(" ", "").split(","))
        )
    if not (match and equals):
        advice = ""
        if re.match(r"[cC]?D ?\^", left):
            advice = " For a Caputo derivative write S' = ... and set `order`."
        elif "''" in left or re.match(r"d\^?\(?2", left):
            advice = " Write a second derivative as two equations: x' = v and v' = ..."
        raise SweepError(f"expected S' = ..., dS/dt = ... or N = ..., found {text[:60]!r}.{advice}")
    return Statement(line, match[str(match.lastgroup)], not match["helper"], brackets and brackets[1], right)


def check_state_count(count: int) -> None:
    if count > MAX_STATES:
        raise SweepError(f"there are more than {MAX_STATES} states, the limit.")


def check_operation_count(count: int) -> None:
    if count > MAX_OPERATIONS:
        raise SweepError(f"written out, this has more than {MAX_OPERATIONS:,} operations, the limit.")


def check_length(text: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise SweepError(f"the text is longer than {MAX_CHARACTERS:,} characters, the limit.")


def split_statements(text: str) -> list[Statement]:
    check_length(text)
    statements = []
    states = 0
    for line, joined in joined_lines(text):
        with located(f"line {line}"):
            statements.append(_statement(line, joined))
            states += statements[-1].is_rate
            check_state_count(states)
    if not states:
        raise SweepError(NO_STATES)
    return statements


def arities(statements: Iterable[Statement], series: Iterable[str]) -> dict[str, int]:
    """How many arguments each of the model's own functions and series takes."""
    return dict.fromkeys(series, 1) | {x.name: len(x.arguments) for x in statements if x.arguments}


def check_callable_name(name: str) -> None:
    if name in (*FUNCTIONS, "ln", "sum"):
        raise SweepError(f"'{name}' is a built-in function. Give yours another name.")


def collect(
    definitions: Iterable[tuple[Statement, str, Expr]],
    parameters: Iterable[str],
    series: Collection[str] = (),
) -> ParsedEquations:
    """Checks that each name is defined once. A definition is its statement, its name and its right side."""
    found = ParsedEquations({}, {}, {})
    known = dict.fromkeys([*parameters, *series, "t"])
    for statement, defined, right in definitions:
        with located(f"line {statement.line}"):
            if defined in found.lines:
                raise SweepError(f"'{defined}' is already defined on line {found.lines[defined]}.")
            if defined in known:
                other = "also a series" if defined in series else "also a parameter"
                role = "time" if defined == "t" else other
                raise SweepError(f"'{defined}' is {role}, so it cannot have an equation. Rename one of them.")
            if statement.arguments:
                check_callable_name(defined)
                if len(set(statement.arguments)) < len(statement.arguments):
                    raise SweepError(f"two arguments of {defined} have one name. Rename one of them.")
                found.functions[defined] = Function(statement.arguments, right)
            else:
                (found.rates if statement.is_rate else found.helpers)[defined] = right
        found.lines[defined] = statement.line
    quantities = [defined for defined in found.lines if defined not in found.functions]
    known = {**dict.fromkeys(quantities), **known, **dict.fromkeys(CONSTANTS)}
    known |= dict.fromkeys(f"{defined}(t)" for defined in quantities)
    known |= dict.fromkeys(f"{state}(0)" for state in found.rates)
    for defined, expression in {**found.helpers, **found.rates}.items():
        with located(f"line {found.lines[defined]}"):
            _check_uses(expression, known, found.functions)
    for defined, (arguments, body) in found.functions.items():
        with located(f"line {found.lines[defined]}"):
            _check_uses(body, {*known, *arguments}, found.functions)
    return found


def _check_uses(expression: Expr, known: Collection[str], functions: Mapping[str, Function]) -> None:
    for used in names_in([expression]):
        if used in functions and used not in known:
            raise SweepError(
                f"'{used}' is a function. Call it: {used}({', '.join(functions[used].arguments)})."
            )
        if used == "Rt" and used not in known:
            raise SweepError(
                "Rt is computed from the equations, so it cannot stand in them. Use it in an output or an "
                "event, or write its formula here as a helper."
            )
    check_names(expression, known, NEW_PARAMETER)


@functools.lru_cache(maxsize=8)  # a copy of a model with other values has the same text
def parse_equations(text: str, parameters: tuple[str, ...], series: tuple[str, ...] = ()) -> ParsedEquations:
    definitions = []
    statements = split_statements(text)
    own = arities(statements, series)
    for statement in statements:
        with located(f"line {statement.line}"):
            definitions.append((statement, statement.name, Parser(statement.right, own=own).whole()))
    return collect(definitions, parameters, series)


def cycle_error(what: str, names: Iterable[str]) -> SweepError:
    return SweepError(f"the {what} form a cycle: {' -> '.join(names)[:300]}. Define one without the others.")


def resolve(definitions: Mapping[str, Expr], what: str) -> dict[str, Expr]:
    """The definitions, with every use of one inside another written out. Each node is visited once."""
    done = dict[Expr, Expr]()
    path = dict[str, None]()
    stack = [(name(key), False) for key in reversed(list(definitions))]
    while stack:
        node, ready = stack.pop()
        key = node.value if node.op == "name" and node.value in definitions else None
        if ready and key:
            done[node] = done[definitions[key]]
            del path[key]
        elif ready:
            done[node] = Expr(node.op, [done[arg] for arg in node.args], node.value) if node.args else node
        elif key in path:
            raise cycle_error(what, [*list(path)[list(path).index(key) :], key])
        elif node not in done:
            if key:
                path[key] = None
            stack += [(node, True), *((x, False) for x in ([definitions[key]] if key else node.args))]
    return {key: done[name(key)] for key in definitions}


def as_number(value: Any) -> float:
    """A finite number, or text such as "1/70" that needs no names."""
    if isinstance(value, str):
        expression = substitute([parse(mended_aloud(value))], CONSTANTS)[0]
        if names_in([expression]):
            raise SweepError(f"{value[:60]!r} is not a number.")
        value = float(evaluate([expression], {})[0])
    if any(kind.__name__ == "Tracer" for kind in type(value).__mro__):  # JAX is slow to import
        raise SweepError(
            "JAX cannot trace a model's values, as jax.grad and jax.jit do. For derivatives, use "
            "se.local_sensitivities, or the elasticities of se.r0."
        )
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and abs(value) < 1.79e308):
        raise SweepError(f"expected a finite number, found {repr(value)[:60]}.")
    return float(value)
