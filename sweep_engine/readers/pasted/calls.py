"""The functions and operators of other languages, where their meaning depends on the language."""

import functools
import re

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.foreign import ARGUMENTS, FORMULAS, is_function, own_name
from sweep_engine.expressions.operations import FUNCTIONS
from sweep_engine.expressions.parser import parse
from sweep_engine.readers.pasted.languages import (
    JULIA,
    MADONNA,
    MATHEMATICA,
    MATLAB,
    PAPER,
    PYTHON,
    Language,
    R,
)
from sweep_engine.readers.pasted.source import PI, Source

# By name in lower case, number of arguments and language.
_OWN_MEANINGS: dict[tuple[str, int], dict[Language, str]] = {
    ("log", 2): {
        **dict.fromkeys((PYTHON, R), "log(a)/log(b)"),
        **dict.fromkeys((JULIA, MATHEMATICA), "log(b)/log(a)"),
    },
    ("atan", 2): {JULIA: "atan2(a, b)"},
    ("arctan", 2): {MATHEMATICA: "atan2(b, a)"},
    ("heaviside", 1): {MATLAB: "(1 + sign(a))/2"},
    ("heaviside", 2): {PYTHON: "(a > 0) + b*(1 - abs(sign(a)))"},
    ("step", 2): {MADONNA: "a*(t >= b)"},
    ("mod", 2): {MADONNA: FORMULAS["rem"]},
    ("clip", 1): {MATHEMATICA: "min(max(a, -1), 1)"},
}
_WITH_A_BASE = re.compile(r"log_([0-9]+|e)")
_OF_LISTS = ("max", "min", "sum", "total", "maximum", "minimum", "amax", "amin")
_GAMMAS = ("gamma", "Gamma", "Γ")


def _short(word: str) -> str:
    """Without the module, which was kept where it changes the meaning."""
    return word.rpartition(".")[2].lower()


def takes_a_list(word: str) -> bool:
    return _short(word) in _OF_LISTS


def is_known(word: str, name: str | None, language: Language) -> bool:
    """Whether the word is a function of the language. `name` is its meaning in the model, if any."""
    if name is not None:
        return word in FUNCTIONS or language is R and word == "gamma"
    if word in _GAMMAS:
        return language.is_code or word == "Γ"
    if not language.is_code:
        return is_function(word) or bool(_WITH_A_BASE.fullmatch(word))
    is_own = any(key == word.lower() and language in found for (key, _), found in _OWN_MEANINGS.items())
    return is_function(word) or takes_a_list(word) or is_own or word == "Piecewise"


@functools.cache
def _template(formula: str) -> Expr:
    return ex.substitute([parse(formula)], {"pi": ex.name(PI)})[0]


def _filled(formula: str, arguments: list[Expr], word: str) -> Expr:
    template = _template(formula)
    if (count := len(set(ex.names_in([template])) & set(ARGUMENTS))) != len(arguments):
        raise SweepError(f"{word} takes {count} argument{'s' if count > 1 else ''}, not {len(arguments)}.")
    return ex.substitute([template], dict(zip(ARGUMENTS, arguments)))[0]


def divided(sign: str, above: Expr, below: Expr, language: Language) -> Expr:
    """A remainder, or the whole part of a quotient. Julia's `//` is an exact quotient."""
    if sign == "//":
        return _filled("a/b" if language is JULIA else "floor(a/b)", [above, below], sign)
    return _filled(FORMULAS["rem"] if language is JULIA else "mod(a, b)", [above, below], sign)


def _of_list(word: str, arguments: list[Expr], is_list: bool) -> Expr | None:
    short = _short(word)
    if short in ("sum", "total"):
        if not is_list:
            raise SweepError("write the terms of this sum out, with a + between them.")
        return ex.total(arguments)
    if "." in word and not is_list:
        raise SweepError(f"{word} takes a list, and then an axis. For two numbers write {short[-3:]}(a, b).")
    return Expr("max" if "max" in short else "min", arguments) if is_list and len(arguments) > 1 else None


def call(word: str, arguments: list[Expr], source: Source, *, is_list: bool) -> Expr:
    language = source.language
    if takes_a_list(word) and (value := _of_list(word, arguments, is_list)):
        return value
    if formula := _OWN_MEANINGS.get((word.lower(), len(arguments)), {}).get(language):
        return _filled(formula, arguments, word)
    if base := _WITH_A_BASE.fullmatch(word):
        return _filled(
            {"10": "log10(a)", "e": "log(a)"}.get(base[1], f"log(a)/log({base[1]})"), arguments, word
        )
    if word.lower() == "log" and language is MADONNA:
        raise SweepError("write LOGN for the natural logarithm, or LOG10.")
    if word == "log" and not language.is_code and language is not PAPER:
        source.assume("log is the natural logarithm.")
    if word in _GAMMAS:
        source.assume(f"{word} before a bracket is the gamma function.")
    if formula := FORMULAS.get(word.lower()):
        return _filled(formula, arguments, word)
    name = "gamma_fn" if word in _GAMMAS else own_name(word)
    if name is None or not FUNCTIONS[name].fewest <= len(arguments) <= FUNCTIONS[name].most:
        raise SweepError(
            f"{word} cannot be read with {len(arguments)} argument{'s' if len(arguments) > 1 else ''}."
        )
    return Expr(name, arguments)
