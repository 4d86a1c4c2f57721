"""Ways through a list of tokens that take its brackets into account."""

from collections.abc import Collection, Iterator

from sweep_engine.expressions.hints import CLOSING, OPENING
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted.source import EULER, Tokens


def step(token: Token) -> int:
    """How the depth of brackets changes at this token."""
    return (token.text in OPENING) - (token.text in CLOSING) if token.kind == "symbol" else 0


def outermost(tokens: Tokens) -> Iterator[tuple[int, Token]]:
    """The tokens outside all brackets, with their places."""
    depth = 0
    for place, token in enumerate(tokens):
        if not depth and not step(token):
            yield place, token
        depth += step(token)


def places(tokens: Tokens, texts: Collection[str]) -> list[int]:
    return [place for place, token in outermost(tokens) if token.kind == "symbol" and token.text in texts]


def split(tokens: Tokens, texts: Collection[str] = (",",)) -> list[Tokens]:
    """At each of these signs outside all brackets. Empty parts are left out."""
    cuts = [-1, *places(tokens, texts), len(tokens)]
    return [tokens[start + 1 : end] for start, end in zip(cuts, cuts[1:]) if end > start + 1]


def closing(tokens: Tokens, opening: int) -> int:
    """The place of the bracket that closes the one at `opening`; past the end if none does."""
    depth = 0
    for place in range(opening, len(tokens)):
        depth += step(tokens[place])
        if depth <= 0:
            return place
    return len(tokens)


def is_bracketed(tokens: Tokens, opening: int = 0) -> bool:
    """Whether the bracket at `opening` is closed by the last token."""
    return len(tokens) > opening and step(tokens[opening]) > 0 and closing(tokens, opening) == len(tokens) - 1


def call(tokens: Tokens) -> tuple[str, list[Tokens]] | None:
    """The function and the arguments, if the tokens are one call."""
    if tokens and tokens[0].kind == "name" and is_bracketed(tokens, 1):
        return tokens[0].text, split(tokens[2:-1], (",", ";"))
    return None


def ends_operand(token: Token) -> bool:
    return token.kind in ("name", "number", "string") or step(token) < 0 or token.text == "'"


def starts_operand(token: Token) -> bool:
    return token.kind in ("name", "number", EULER) or step(token) > 0 or token.text == "√"
