"""The lines of an XPPAUT file: joined, without comments, and with arrays written out."""

import itertools
import re
from collections.abc import Iterator, Sequence

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.misprints import refuse_misprints
from sweep_engine.expressions.parser import MAX_CHARACTERS, parse
from sweep_engine.expressions.tokens import plain

Line = tuple[int, str]
_RANGE = re.compile(r"\[ *([0-9]{1,9}) *\.\. *([0-9]{1,9}) *\]")
_MAX_LINES = 50_000
NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _joined(text: str) -> Iterator[Line]:
    parts = list[str]()
    for count, raw in enumerate([*text.split("\n"), ""], 1):
        line = plain(raw).strip()
        if re.match(r"#include\s", line, re.IGNORECASE):
            raise SweepError(f"line {count}: #include is not supported. Paste that file in its place.")
        if not parts and re.match(r'"|%\s*[^\s\[]', line):
            continue
        with located(f"line {count}"):
            refuse_misprints(raw.partition("#")[0])
        code = line.partition("#")[0].strip()
        parts.append(code.rstrip("\\"))
        if not code.endswith("\\"):
            whole = "".join(parts).strip()
            if re.fullmatch(r"d|don|done(\s[^=]*)?", whole, re.IGNORECASE):
                return
            if whole:
                yield count - len(parts) + 1, whole
            parts = []


def _subscript(text: str, j: int) -> str:
    expression = parse(text.lower())
    value = evaluate([expression], {"j": j})[0] if set(ex.names_in([expression])) <= {"j"} else -1
    if not 0 <= value < 1e9 or value % 1:
        raise SweepError(f"[{text[:40]}] must come to a whole number from 0 up, but does not at j = {j}.")
    return str(int(value))


def _repeated(lines: Sequence[Line], span: re.Match[str]) -> Iterator[Line]:
    if int(span[1]) > int(span[2]):
        raise SweepError(f"line {lines[0][0]}: the range {span[0]} runs backwards.")
    for j in range(int(span[1]), int(span[2]) + 1):
        for count, line in lines:
            pieces = re.split(r"\[([^\[\]]*)\]", line.replace(span[0], "[j]"))
            with located(f"line {count}"):
                pieces[1::2] = [_subscript(piece, j) for piece in pieces[1::2]]
            yield count, "".join(pieces)


def statements(text: str) -> list[Line]:
    """`x[1..3]' = -x[j]` is three lines, and a block from `%[1..3]` to `%` is repeated whole."""
    out = list[Line]()
    lines = _joined(text)
    characters = 0
    for count, line in lines:
        block = [(count, line)]
        span = _RANGE.search(line)
        if line.startswith("%"):
            block = list(itertools.takewhile(lambda x: not x[1].startswith("%"), lines)) if span else []
        copies = max(1, int(span[2]) - int(span[1]) + 1) if span else 1
        characters += copies * sum(len(x) for _, x in block)
        if len(out) + copies * len(block) > _MAX_LINES or characters > MAX_CHARACTERS:
            raise SweepError(
                f"line {count}: the limits are {_MAX_LINES:,} statements and {MAX_CHARACTERS:,} characters."
            )
        out += _repeated(block, span) if span and block else block
    return out
