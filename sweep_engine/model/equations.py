"""The `equations` text of a model: one rate or helper a line, in any order."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.expression import Expr, name, number
from sweep_engine.expressions.parser import MAX_CHARACTERS, Parser, check_names
from sweep_engine.expressions.tokens import NAME, plain

MAX_STATES = 2000
MAX_OPERATIONS = 1_000_000  # that indices, arrays or function calls may expand to
NEW_PARAMETER = " A new parameter needs a value: name = 0.5, in a model file under [parameters]."
CONSTANTS = {"pi": number(math.pi), "π": number(math.pi)}
_LEFT_SIDE = re.compile(
    rf"d ?(?P<leibniz>{NAME})(?:\(t\))? ?/ ?dt|(?P<prime>{NAME}) ?'(?: ?\(t\))?|(?P<helper>{NAME})(?:\(t\))?"
)


@dataclass(frozen=True)
class Equations:
    """Right-hand sides as written, by state and by helper."""

    rates: dict[str, Expr]
    helpers: dict[str, Expr]
    lines: dict[str, int]


class Statement(NamedTuple):
    line: int
    name: str
    is_rate: bool
    subscripts: str | None  # what stands between the brackets of S[i]' = ...
    right: str


def joined_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines without comments. One with no '=' continues the line before it, if an operator joins them."""
    first = 0
    parts = list[str]()
    for count, raw in enumerate(re.split(r"\r\n|[\n\r\u2028]", text), 1):
        line = plain(raw.split("#")[0]).strip().rstrip(";\\").strip()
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
    if not (match and equals):
        advice = ""
        if re.match(r"[cC]?D ?\^", left):
            advice = " For a Caputo derivative write S' = ... and set `order`."
        elif "''" in left or re.match(r"d\^?\(?2", left):
            advice = " Write a second derivative as two equations: x' = v and v' = ..."
        raise SweepError(f"expected S' = ..., dS/dt = ... or N = ..., found {text[:60]!r}.{advice}")
    # A displayed equation ends in the punctuation of its sentence.
    right = right.strip().removesuffix(",").removesuffix(".")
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
        raise SweepError("no state has an equation. Write at least one, such as x' = -k*x.")
    return statements


def collect(definitions: Iterable[tuple[Statement, str, Expr]], parameters: Iterable[str]) -> Equations:
    """Checks that each name is defined once. A definition is its statement, its name and its right side."""
    found = Equations({}, {}, {})
    known = dict.fromkeys([*parameters, "t"])
    for statement, defined, right in definitions:
        with located(f"line {statement.line}"):
            if defined in found.lines:
                raise SweepError(f"'{defined}' is already defined on line {found.lines[defined]}.")
            if defined in known:
                role = "time" if defined == "t" else "also a parameter"
                raise SweepError(f"'{defined}' is {role}, so it cannot have an equation. Rename one of them.")
        (found.rates if statement.is_rate else found.helpers)[defined] = right
        found.lines[defined] = statement.line
    known = {**dict.fromkeys(found.lines), **known, **dict.fromkeys(CONSTANTS)}
    known |= dict.fromkeys(f"{defined}(t)" for defined in found.lines)
    known |= dict.fromkeys(f"{state}(0)" for state in found.rates)
    for defined, expression in {**found.helpers, **found.rates}.items():
        with located(f"line {found.lines[defined]}"):
            check_names(expression, known, NEW_PARAMETER)
    return found


@functools.lru_cache(maxsize=8)  # a copy of a model with other values has the same text
def parse_equations(text: str, parameters: tuple[str, ...]) -> Equations:
    definitions = []
    for statement in split_statements(text):
        with located(f"line {statement.line}"):
            definitions.append((statement, statement.name, Parser(statement.right).whole()))
    return collect(definitions, parameters)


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
