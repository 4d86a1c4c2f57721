"""The pasted text, with what has been assumed about it so far."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from sweep_engine.errors import SweepError
from sweep_engine.expressions.tokens import Token, pointing
from sweep_engine.readers.pasted.languages import Language

Tokens = list[Token]
PI = "(pi)"  # the constant, whatever names the model has
EULER = "euler"  # the kind of an upright e, which is no name of the model
_MOST_EXAMPLES = 6  # of each kind of assumption


@dataclass(kw_only=True)
class Source:
    language: Language
    lines: list[str] = field(default_factory=list)  # as they were cut into tokens
    has_table: bool = False
    assumed: dict[str, dict[str, None]] = field(default_factory=dict)

    @cached_property
    def line_ends(self) -> set[str]:
        """The last word of each line. Ask once all lines are there."""
        return {word for line in self.lines for word in line.split()[-1:]}

    def assume(self, sentence: str, example: str = "") -> None:
        """Sentences that are the same are told once, with their examples in place of `{}`."""
        self.assumed.setdefault(sentence, {})[example] = None

    def assumptions(self) -> list[str]:
        return [text.replace("{}", listed(list(x), _MOST_EXAMPLES)) for text, x in self.assumed.items()]

    def fail_at(self, line: int, message: str) -> SweepError:
        return SweepError(f"line {line}: {message}")

    def fail(self, token: Token, message: str) -> SweepError:
        text = self.lines[token.line - 1] if 0 < token.line <= len(self.lines) else ""
        return pointing(text, min(token.column, len(text)), f"line {token.line}: {message}")


def listed(texts: list[str], most: int) -> str:
    return ", ".join(texts[:most]) + (", ..." if len(texts) > most else "")


def made(at: Token, text: str, kind: str = "") -> Token:
    """A token that was not typed, at the place of one that was."""
    kind = kind or ("number" if text[0].isdigit() else "name" if re.match(r"\w", text) else "symbol")
    return at._replace(kind=kind, text=text)


def spelled(tokens: Tokens) -> str:
    """The texts with a space between each two, for patterns to match."""
    return " ".join(token.text for token in tokens)
