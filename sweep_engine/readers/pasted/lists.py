"""Lists as programs write them: `[a; b]`, `c(a, b)`, `np.array([a, b])`, `{"a": 1}`."""

from typing import NamedTuple

from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.languages import MATLAB, PYTHON, Language
from sweep_engine.readers.pasted.source import Tokens

_MAKERS = ("c", "list", "dict", "Dict", "deal", "vcat", "vertcat", "SVector", "ComponentArray", "LVector")
_WRAPPERS = ("array", "asarray", "stack", "hstack", "tuple", "unlist", "as_list")


class Item(NamedTuple):
    key: str | None
    formula: Tokens


def apart(tokens: Tokens) -> list[Tokens]:
    """In MATLAB's square brackets, `a -b` is two entries, and `a - b` one."""
    cuts = [0]
    depth = 0
    for place, token in enumerate(tokens):
        if place and not depth and token.gap and brackets.ends_operand(tokens[place - 1]):
            is_sign = token.text in ("+", "-") and place + 1 < len(tokens) and not tokens[place + 1].gap
            if is_sign or brackets.starts_operand(token):
                cuts.append(place)
        depth += brackets.step(token)
    return [tokens[start:end] for start, end in zip(cuts, [*cuts[1:], len(tokens)])]


def _item(tokens: Tokens) -> Item:
    if tokens[0].text == ":" and len(tokens) > 3:  # a symbol of Julia
        tokens = tokens[1:]
    if len(tokens) > 2 and tokens[0].kind in ("name", "string") and tokens[1].text in ("=", ":", "->"):
        return Item(tokens[0].text.strip("\"'"), tokens[2:])
    return Item(None, tokens)


def _inner(tokens: Tokens, language: Language) -> Tokens | None:
    if language is MATLAB and tokens[-1].text == "'":
        tokens = tokens[:-1]
    if language is PYTHON and brackets.places(tokens, [","]):
        return tokens
    if tokens and tokens[0].text == "SA" and brackets.is_bracketed(tokens, 1):
        return tokens[2:-1]
    if found := brackets.call(tokens):
        name, arguments = found
        if name in _WRAPPERS and arguments and brackets.is_bracketed(arguments[0]):
            return arguments[0][1:-1]
        return tokens[2:-1] if name in _MAKERS and language.is_code and tokens[1].text == "(" else None
    if not brackets.is_bracketed(tokens):
        return None
    is_list = brackets.places(tokens[1:-1], (",", ";")) or language.is_code and tokens[0].text != "("
    return tokens[1:-1] if is_list else None


def items(tokens: Tokens, language: Language) -> list[Item] | None:
    """None if the tokens are no list."""
    if not tokens or not (inner := _inner(tokens, language)):
        return None
    parts = brackets.split(inner, (",", ";"))
    if language is MATLAB and tokens[0].text == "[":
        parts = [entry for part in parts for entry in apart(part)]
    found = [_item(part) for part in parts]
    # deSolve's list holds the rates, then other outputs.
    if tokens[0].text == "list" and found and found[0].key is None:
        first = found[0].formula
        return items(first, language) or (None if len(first) == 1 else found[:1])
    return found or None


def unwrapped(tokens: Tokens) -> Tokens:
    """`list(dy)` and `(dy)` as `dy`."""
    while (
        brackets.is_bracketed(tokens) and tokens[0].text == "(" and not brackets.places(tokens[1:-1], [","])
    ):
        tokens = tokens[1:-1]
    maker, arguments = brackets.call(tokens) or ("", [])
    is_wrapper = maker == "list" or maker in ("c", *_WRAPPERS) and len(arguments) == 1
    return arguments[0] if is_wrapper and arguments and len(arguments[0]) == 1 else tokens
