"""The names of a pasted model, and what each word of a formula stands for."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.foreign import is_function
from sweep_engine.expressions.hints import TIME_WORDS, is_unit
from sweep_engine.expressions.operations import FUNCTIONS
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.languages import JULIA, MADONNA, MATHEMATICA
from sweep_engine.readers.pasted.source import EULER, PI, Source, Tokens, made, spelled
from sweep_engine.readers.pasted.spelling import Vocabulary

_TRUTHS = {**dict.fromkeys(("True", "TRUE", "true"), 1), **dict.fromkeys(("False", "FALSE", "false"), 0)}


@dataclass(kw_only=True)
class Scope:
    source: Source
    vocabulary: Vocabulary
    states: Collection[str]
    arities: dict[str, int]
    vectors: dict[str, list[str]]
    same: dict[str, str]  # other names of states
    time: str
    reads_products: bool
    missing: dict[str, Token] = field(default_factory=dict)  # names with no definition, where first used
    before_bracket: set[str] = field(default_factory=set)  # those that may be functions
    shifted: dict[str, Token] = field(default_factory=dict)  # names before a bracket that holds t

    def name_of(self, word: str) -> str | None:
        name = self.same.get(word) or self.vocabulary.name_of(word)
        return self.same.get(name, name) if name else None

    def time_or(self, word: str, arguments: Collection[str]) -> str:
        """ "t" if the word stands for time, and else the word."""
        if word == self.time or word == "t":
            return "t"
        is_word = word in TIME_WORDS or self.source.language is MADONNA and word.upper() == "TIME"
        return "t" if is_word and word not in arguments and not self.name_of(word) else word

    def is_euler(self, tokens: Tokens, place: int, arguments: Collection[str]) -> bool:
        token = tokens[place]
        language = self.source.language
        if token.kind == EULER:
            return True
        if token.text != ("E" if language is MATHEMATICA else "e") or token.text in arguments:
            return False
        if tokens[place + 1].text != "^":
            return False
        if not self.name_of(token.text):
            if language not in (MATHEMATICA, JULIA):
                self.source.assume("e with an exponent is the exponential function.")
            return True
        is_number = (
            tokens[place + 2].kind == "number" or spelled(tokens[place + 2 : place + 5])[2:-2].isdigit()
        )
        if not (language.is_code or is_number):
            raise self.source.fail(
                token,
                "e is a name of the model too. For the exponential write exp(x), and for a power of e, "
                "(e)^x.",
            )
        return False

    def value_of(self, token: Token, name: str | None) -> Expr:
        """`name` is the word's in the model, if it has one."""
        word = token.text
        if self.time_or(word, ()) == "t":
            return ex.name("t")
        if name is not None:
            return ex.name(name)
        language = self.source.language
        is_own_pi = language is MADONNA and word.lower() == "pi" or language is MATHEMATICA and word == "Pi"
        if word in (PI, "pi", "π") or is_own_pi:
            return ex.name(PI)
        if word in FUNCTIONS:
            raise self.source.fail(token, f"{word} needs brackets around its argument, as in {word}(x).")
        if word in _TRUTHS or word == "E" and language is MATHEMATICA and "E" not in self.states:
            return ex.number(_TRUTHS.get(word, math.e))
        if word in self.vectors:
            raise self.source.fail(token, f"{word} is a list. Give it one number, or name an entry of it.")
        self.missing.setdefault(word, token)
        return ex.name(word)

    def _factors(self, tokens: Tokens, place: int, vocabulary: Vocabulary) -> Tokens:
        token = tokens[place]
        following = tokens[place + 1] if place + 1 < len(tokens) else token
        last = ("e",) if following.text == "^" else (*FUNCTIONS, "ln") if brackets.step(following) > 0 else ()
        readings = vocabulary.readings(token.text, last)
        if len(readings) > 1:
            one, other = ("*".join(reading) for reading in readings)
            raise self.source.fail(
                token, f"{token.text} may be {one} or {other}. Write the one that is meant."
            )
        if not readings or len(readings[0]) == 1:
            return [token]
        self.source.assume("These are read as products: {}.", f"{token.text} as {'*'.join(readings[0])}")
        first, *rest = (made(token, name, "name") for name in readings[0])
        return [first, *(x._replace(gap=0) for x in rest)]

    def with_words_split(self, tokens: Tokens, arguments: Collection[str]) -> Tokens:
        """`βSI` as three tokens."""
        if self.source.language.is_code or not self.reads_products:
            return tokens
        vocabulary = self.vocabulary.with_names(arguments) if arguments else self.vocabulary
        found = Tokens()
        for place, token in enumerate(tokens):
            is_word = token.kind == "name" and not is_function(token.text) and token.text not in TIME_WORDS
            is_word = is_word and not is_unit(token.text)
            if is_word and token.text == "dt" and not self.name_of("dt"):
                raise self.source.fail(
                    token,
                    "dt cannot stand on the right. Write each rate in terms of the states, with no step.",
                )
            found += self._factors(tokens, place, vocabulary) if is_word else [token]
        return found
