"""Cuts tokens into statements: at line breaks that nothing continues, and between the values on one line."""

import itertools
import re
from collections.abc import Iterator

from sweep_engine.expressions.foreign import is_function
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.languages import JULIA, MADONNA, MATHEMATICA, MATLAB, R
from sweep_engine.readers.pasted.left_sides import Defines, left_side
from sweep_engine.readers.pasted.lexing import NEWLINE
from sweep_engine.readers.pasted.source import Source, Tokens, made, spelled

WIDE_GAP = 2  # spaces, from which two things on a line are set apart
SOFT_BREAK = "soft"  # a line break in LaTeX's source, which does not show in print
_JOINS_NEXT = ("+", "-", "*", "/", "^", "=", "&", "||", "?", "==", "<", ">", "<=", ">=", "then", "else")
_JOINS_LAST = ("+", "-", "*", "/", "^", "=", "then")
_LABEL = r"(?:[A-Z] ?)?\.?[0-9]+(?:\.[0-9]+)?(?: ?\.[0-9]+)?(?: [a-z])?"
_LABELS = "These are taken for the numbers of equations or references: {}."
_LONGEST_LABEL = 6  # tokens
_LONGEST_LEFT = 40  # tokens
_LINKING_WORDS = ("where", "with", "Here", "Where")


def _label_start(line: Tokens) -> int | None:
    """Where `(2)` or `Eq. (3.1a)` begins, if it ends the line."""
    for start in range(len(line) - 3, max(-1, len(line) - _LONGEST_LABEL - 1), -1):
        if re.fullmatch(rf"\( {_LABEL} \)|\[ {_LABEL} \]", spelled(line[start:])):
            if line[start + 1].text.startswith("0"):
                return None
            named = re.search(r"(?:^| )(Eqn?(?: \.)?)$", spelled(line[max(0, start - 2) : start]))
            return start - len(named[1].split()) if named else start
    return None


def _is_of_a_series(label: str, source: Source) -> bool:
    """`(2.1)` might be a factor, but not if a line next to it ends in `(2.2)`."""
    section, _, number = label.partition(".")
    neighbours = [f"({section}.{int(number) + step})" for step in (-1, 1)] if number.isdigit() else []
    return not source.line_ends.isdisjoint(neighbours)


def _without_label(line: Tokens, source: Source) -> Tokens:
    """A number in brackets that stands apart at an end of the line is that of the equation."""
    first = spelled(line[: 2 * _LONGEST_LABEL])
    if leading := re.match(
        rf"(?:Eqn? (?:\. )?)?(?:\( {_LABEL} \)|[0-9]+ [):]|[0-9]+\.)(?: :)?(?= [^\W\d]| \(|$)", first
    ):
        count = len(leading[0].split())
        if count == len(line) or brackets.places(line[count:], ["="]):
            source.assume(_LABELS, leading[0].replace(" ", ""))
            line = line[count:]
    if (start := _label_start(line)) is None:
        return line
    end = start
    while end and line[end - 1].text in (".", ",", ";"):
        end -= 1
    if end == start > 0:
        before = line[start - 1]
        is_decimal = "." in spelled(line[start:]) and line[start].gap < WIDE_GAP
        is_decimal = is_decimal and not _is_of_a_series(line[start + 1].text, source)
        is_apart = line[start].gap and (brackets.ends_operand(before) or before.text == "|")
        if not is_apart or is_decimal or is_function(before.text):
            return line
    source.assume(_LABELS, spelled(line[start:]).replace(" ", ""))
    return line[:end]


def _without_system_brace(tokens: Tokens) -> Tokens:
    """A brace that opens a line and holds an `=` gathers a system. It need not be closed."""
    dropped = set()
    for place, token in enumerate(tokens):
        opens_line = not place or tokens[place - 1].kind == "break"
        if token.text == "{" and opens_line:
            end = min(brackets.closing(tokens[place : place + 20_000], 0) + place, len(tokens))
            if any(x.text == "=" for x in tokens[place:end]):
                dropped |= {place, end} if end < len(tokens) and tokens[end].text == "}" else {place}
    return [token for place, token in enumerate(tokens) if place not in dropped]


def _with_braces_apart(tokens: Tokens) -> Tokens:
    """In R, the braces of a function are statements of their own, and `with(..., {` is left out."""
    found = Tokens()
    skipped = set[int]()
    for place, token in enumerate(tokens):
        if place in skipped:
            continue
        if token.text == "with" and spelled(tokens[place + 1 : place + 2]) == "(":
            end = brackets.closing(tokens, place + 1)
            commas = brackets.places(tokens[place + 2 : end], [","])
            skipped |= {*range(place, place + 3 + commas[0]), end} if commas else set()
        elif token.kind == "symbol" and token.text in ("{", "}"):
            stop = made(token, ";")
            found += [stop, token._replace(kind="block"), stop]
        else:
            found.append(token)
    return found


def _lines(tokens: Tokens) -> Iterator[tuple[Tokens, Token]]:
    """Each line, with the break that ends it."""
    start = 0
    for place, token in enumerate(tokens):
        if token.kind == "break":
            yield tokens[start:place], token
            start = place + 1
    if start < len(tokens):
        yield tokens[start:], made(tokens[-1], NEWLINE, "break")


def _continues(statement: Tokens, line: Tokens, source: Source, *, is_soft: bool) -> bool:
    """Outside all brackets."""
    last, first = statement[-1], line[0]
    if first.text == "=" or last.text == "=":
        return True
    signs = brackets.places(line, ["="])
    is_test = source.language is MADONNA and (last.text in ("then", "else") or first.text in ("then", "else"))
    if signs and not is_test or last.text in (";", ":") or last.kind == "block":
        return False
    if last.text in ("+", "-") and first.text in ("+", "-") and not source.language.is_code:
        raise source.fail(first, "a sign ends one line and begins the next. If it is repeated, keep one.")
    if last.kind == "symbol" and last.text in _JOINS_NEXT or is_test or is_soft:
        return True
    is_joined = first.kind == "symbol" and first.text in _JOINS_LAST
    if is_joined and source.language.is_code and source.language is not MADONNA:
        source.assume(
            f"A line that begins with a sign continues the one above ({{}}). {source.language.name} "
            "itself would leave those terms out.",
            f"line {first.line}",
        )
    return is_joined


def _joined(tokens: Tokens, source: Source) -> Iterator[Tokens]:
    statement = Tokens()
    depth = 0
    is_soft = False
    for line, ending in _lines(tokens):
        line = line if source.language.is_code else _without_label(line, source)
        if not line:
            is_soft &= ending.text == SOFT_BREAK
            continue
        if depth > 0 and source.language is MATLAB and brackets.ends_operand(statement[-1]):
            statement.append(made(statement[-1], ";"))  # a new row
        elif depth <= 0 and statement and not _continues(statement, line, source, is_soft=is_soft):
            yield statement
            statement = []
            depth = 0
        statement += line
        depth += sum(map(brackets.step, line))
        is_soft = ending.text == SOFT_BREAK
    if statement:
        yield statement


def _cut_between(middle: Tokens, source: Source) -> tuple[int, int] | None:
    """Where a value ends and the next left side begins, among the tokens between two signs `=`."""
    outer = list(brackets.outermost(middle))
    if source.language.is_code:
        return next(((place, place + 1) for place, token in reversed(outer) if token.text == ","), None)
    for place, token in reversed(outer):
        if token.text in (",", "&") or token.text in _LINKING_WORDS or token.text == "." and token.gap == 0:
            end = place
            while end and (middle[end - 1].text in (",", "&") or middle[end - 1].text in _LINKING_WORDS):
                end -= 1
            return end, place + 1
    for start in range(max(1, len(middle) - _LONGEST_LEFT), len(middle)):
        before, token = middle[start - 1], middle[start]
        if token.gap and brackets.ends_operand(before) and (left := left_side(middle[start:], source)):
            is_apart = token.gap >= WIDE_GAP or before.kind == "number" or left.defines is Defines.RATE
            if is_apart and not sum(map(brackets.step, middle[:start])):
                return start, start
    return None


def _assignments(statement: Tokens, source: Source) -> Iterator[Tokens]:
    """`a = 1, b = 2` as two. `a = b = 1` stays one."""
    signs = brackets.places(statement, ["="])
    start = 0
    for sign, following in zip(signs, signs[1:]):
        if cut := _cut_between(statement[sign + 1 : following], source):
            yield statement[start : sign + 1 + cut[0]]
            start = sign + 1 + cut[1]
    yield statement[start:]


def _items(statement: Tokens, source: Source) -> list[Tokens]:
    """The equations and rules in lists, as in `NDSolve[{S'[t] == ..., S[0] == 1}, ...]`."""
    signs = ("==", "->") if source.language is MATHEMATICA else ("~",)
    found = []
    place = 0
    while place < len(statement):
        if statement[place].text == ("{" if source.language is MATHEMATICA else "["):
            end = brackets.closing(statement, place)
            items = brackets.split(statement[place + 1 : end], (",", ";"))
            is_local = spelled(statement[max(0, place - 2) : place]) in ("With [", "Module [", "Block [")
            if is_local or items and all(brackets.places(item, signs) or len(item) == 1 for item in items):
                found += [item for item in items if len(item) > 1]
                place = end
        elif re.match(r"/\. \w+ ->", spelled(statement[place : place + 3])):
            rest = statement[place + 1 :]
            depths = itertools.accumulate(map(brackets.step, rest))
            ends = (
                k
                for k, (x, depth) in enumerate(zip(rest, depths))
                if depth < 0 or not depth and x.text in (",", "/.")
            )
            found.append(rest[: next(ends, len(rest))])
        place += 1
    return found


def _with_equals(statement: Tokens, source: Source) -> Iterator[Tokens]:
    """Mathematica writes an equation with `==` and a value with `->`, and Julia's toolkits with `~`."""
    signs = ("==", "->") if source.language is MATHEMATICA else ("~",)
    if items := _items(statement, source):
        parts = items
        if brackets.places(statement, ["=="]):
            raise source.fail(statement[0], "take the rule out of this equation, and give its value a line.")
    elif len(named := brackets.split(statement, ["="])) == 2 and brackets.places(named[1], signs[:1]):
        parts = [named[1]]  # eq1 = S'[t] == ...
    else:
        parts = [statement]
    for whole in parts:
        for part in brackets.split(whole) if brackets.places(whole, signs) else [whole]:
            found = brackets.places(part, ["=", *signs])
            is_chain = all(spelled(part[max(0, place - 3) : place]) == "[ 0 ]" for place in found)
            equals = found if is_chain else found[:1]
            yield [made(token, "=") if place in equals else token for place, token in enumerate(part)]


def _trimmed(statement: Tokens, source: Source) -> Tokens:
    """Without the punctuation of the sentence that it stands in."""
    start, end = 0, len(statement)
    if not source.language.is_code and re.search(r", t >=? 0(?: ?[,.])?$", text := spelled(statement[-5:])):
        end -= 4 + (text[-1] in "," or text.endswith(" ."))  # the times at which it holds
    while end and statement[end - 1].text in (",", ".", "&"):
        end -= 1
    while start < end and not source.language.is_code and statement[start].text in ("&", *_LINKING_WORDS):
        start += 1
    return statement[start:end]


def statements(tokens: Tokens, source: Source) -> list[Tokens]:
    if source.language is R:
        tokens = _with_braces_apart(tokens)
    elif not source.language.is_code:
        tokens = _without_system_brace(tokens)
    found = [part for line in _joined(tokens, source) for part in brackets.split(line, [";"])]
    if source.language in (MATHEMATICA, JULIA):
        found = [part for whole in found for part in _with_equals(whole, source)]
    trimmed = (_trimmed(part, source) for whole in found for part in _assignments(whole, source))
    return [statement for statement in trimmed if statement]
