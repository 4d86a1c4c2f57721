"""Equation text as typed or pasted, in plain spelling and cut into tokens."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from sweep_engine.errors import SweepError
from sweep_engine.printed import DASHES, DOTS, SUPERSCRIPTS

RAISED = SUPERSCRIPTS + "⁽⁾ⁿⁱᵃᵇᶜᵈᵉʰᵏᵐᵖʳˢᵗˣʸᵅᵝᵞᵟᶿ"
TIMES_SIGNS = DOTS + "×∗"
_SPELLINGS = str.maketrans(
    {
        **dict.fromkeys(DASHES, "-"),
        **dict.fromkeys(TIMES_SIGNS, "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("′’‘ʹ´", "'"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad", ""),
        **{"\u2062": "*", "≤": "<=", "≥": ">=", "≠": "!=", "⩽": "<=", "⩾": ">=", "√": "sqrt"},
        **{fraction: f"({fraction})" for fraction in "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅐⅛⅜⅝⅞⅑⅒"},
    }
)
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"\s*+(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||[-+*/^(),<>=&|\[\]])|(?P<other>\S))"
)


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    column: int
    line: int = 0  # where the tokens of several lines are read together
    gap: int = 0  # the spaces before it, where those matter


def plain(text: str) -> str:
    """ASCII operators and digits for their typographic forms: `β₁·S²` is `β1*S^(2)`."""
    if text.isascii():
        return text
    text = re.sub(f"[{RAISED}]+", lambda raised: f"^({raised[0]})", text).translate(_SPELLINGS)
    # In pieces, since normalising a run of accents takes quadratic time. No letter has so many.
    text = re.sub(r"[^\x00-\x7f]{200}", lambda run: run[0] + "\u200b", text)
    return unicodedata.normalize("NFKC", text).translate(_SPELLINGS)


def uncommented_lines(text: str) -> list[str]:
    return [line.partition("#")[0] for line in text.split("\n")]


def element_name(family: str, labels: Iterable[object]) -> str:
    """The plain name of one entry: `C[1,2]` is `C_1_2`."""
    return "_".join([family, *map(str, labels)])


def plain_name(text: object) -> str:
    """A name or key in plain spelling: `β₁` is `β1`, and `S[child] (0)` is `S_child(0)`."""
    name = re.sub(r" ?([\[\](),]) ?", r"\1", " ".join(plain(str(text)).split()))
    match = re.fullmatch(rf"({NAME})\[([\w,]+)\](\(0\))?", name)
    return element_name(match[1], match[2].split(",")) + (match[3] or "") if match else name


def pointing(text: str, column: int, message: str) -> SweepError:
    """The message, then the text near the fault with a mark under it."""
    start = max(0, column - 60)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : column + 30])
    return SweepError(f"{message}\n    {excerpt}\n    {' ' * (column - start)}^")


def tokenize(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        if kind == "other":
            raise pointing(text, match.start(kind), f"{match[kind]!r} has no meaning in an expression.")
        tokens.append(Token(kind, match[kind], match.start(kind)))
    return [*tokens, Token("end", "", len(text.rstrip()))]
