"""The `equations` text of a model: one rate or helper a line, in any order."""

import graphlib
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from sweep_engine.errors import SweepError, located
from sweep_engine.model.expression import Expr, names_in, number, substitute
from sweep_engine.model.parser import check_names, parse
from sweep_engine.model.tokens import NAME, plain

MAX_STATES = 2000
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


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Lines without comments. One with no '=' continues the line before it."""
    first, parts = 0, list[str]()
    for count, raw in enumerate(text.split("\n"), 1):
        line = plain(raw.split("#")[0]).strip().rstrip(";\\").strip()
        if line and parts and not re.search(r"(?<![<>=!])=(?!=)", line):
            if not (line[0] in "+-*/^)," or parts[-1][-1] in "+-*/^(,="):
                raise SweepError(
                    f"line {count}: expected S' = ..., dS/dt = ... or N = ..., found {line[:60]!r}."
                )
            parts.append(line)
        elif line:
            if parts:
                yield first, " ".join(parts)
            first, parts = count, [line]
    if parts:
        yield first, " ".join(parts)


def parse_equations(text: str, parameters: Collection[str]) -> Equations:
    found = Equations({}, {}, {})
    for line, statement in _statements(text):
        with located(f"line {line}"):
            left, equals, right = statement.partition("=")
            match = _LEFT_SIDE.fullmatch(" ".join(left.split())) if len(left) < 300 else None
            if not (match and equals):
                raise SweepError(f"expected S' = ..., dS/dt = ... or N = ..., found {statement[:60]!r}.")
            defined = match[str(match.lastgroup)]
            if defined in found.lines:
                raise SweepError(f"'{defined}' is already defined on line {found.lines[defined]}.")
            if defined == "t" or defined in parameters:
                role = "time" if defined == "t" else "also a parameter"
                raise SweepError(f"'{defined}' is {role}, so it cannot have an equation. Rename one of them.")
            (found.helpers if match["helper"] else found.rates)[defined] = parse(right)
            found.lines[defined] = line
            if len(found.rates) > MAX_STATES:
                raise SweepError(f"there are more than {MAX_STATES} states, the limit.")
    if not found.rates:
        raise SweepError("no state has an equation. Write at least one, such as x' = -k*x.")
    known = dict.fromkeys([*found.lines, *parameters, "t", *CONSTANTS])
    known |= dict.fromkeys(f"{defined}(t)" for defined in found.lines)
    for defined, expression in {**found.helpers, **found.rates}.items():
        with located(f"line {found.lines[defined]}"):
            check_names(expression, known, " A new parameter needs a value under [parameters].")
    return found


def resolve(definitions: Mapping[str, Expr], what: str) -> dict[str, Expr]:
    """The definitions, with every use of one inside another written out."""
    needs = {key: [x for x in names_in([value]) if x in definitions] for key, value in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))[:300]
        raise SweepError(f"the {what} form a cycle: {cycle}. Define one without the others.") from None
    done: dict[str, Expr] = {}
    for key in order:
        done[key] = substitute([definitions[key]], done)[0]
    return done
