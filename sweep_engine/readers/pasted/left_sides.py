"""What the left side of an `=` defines: a rate in any notation, an initial value, a function or a name."""

import re
from enum import Enum
from typing import NamedTuple

from sweep_engine.expressions.hints import NO_SECOND_DERIVATIVES
from sweep_engine.expressions.tokens import NAME, Token
from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.languages import MATHEMATICA
from sweep_engine.readers.pasted.source import Source, Tokens, made, spelled

_TIME = r"t|τ|tau|T|time"
_LONGEST = 200  # tokens
_RATES = (
    rf"[d∂] ?(?P<state>{NAME}) / [d∂] ?(?P<time>{_TIME})",
    rf"[d∂] / [d∂] ?(?P<time>{_TIME}) (?P<state>{NAME})",
    rf"(?P<state>{NAME}) '",
    rf"(?:D|diff) (?P<state>{NAME}) , t",
    rf"(?:D|D_t|∂ _t|∂ _ t|deriv|Derivative 1) (?P<state>{NAME})",
)
_STARTS = (
    rf"(?P<state>{NAME}) \( (?:0|0\.0?|t = 0|t_?0) \)",
    rf"(?i:init) (?P<state>{NAME})",
    rf"(?i:init|initial) \( (?P<state>{NAME}) \)",
)
_OTHER_DERIVATIVES = {
    "Atangana-Baleanu": "AB[CR]?",
    "Caputo-Fabrizio": "CFC?",
    "Riemann-Liouville": "RL",
    "Grünwald-Letnikov": "GL",
    "Hadamard": "C?H",
    "fractal-fractional": "FF[EMP]?",
}


class Defines(Enum):
    RATE = "rate"
    START = "start"
    QUANTITY = "quantity"
    FUNCTION = "function"


class Left(NamedTuple):
    defines: Defines
    name: str
    arguments: tuple[str, ...] = ()  # of a function
    order: tuple[Token, ...] = ()  # the tokens of a Caputo order
    time: str = "t"  # the independent variable of a rate


def _bare(tokens: Tokens) -> str:
    """Without `(t)` and without brackets, so that each notation has one spelling."""
    text = re.sub(
        rf"(?<=[\w')\]] )(?<!/ dt )(?<!d t \) \) )(?<!dt \) \) )[(\[] (?:{_TIME}) [)\]]", "", spelled(tokens)
    )
    return " ".join(word for word in text.split() if word not in "()[]{}")


def _exponent(tokens: Tokens, caret: int) -> tuple[Tokens, Tokens]:
    """What is raised by the sign at `caret`, and what follows it."""
    if caret + 1 >= len(tokens):
        return [], []
    first = tokens[caret + 1]
    if brackets.step(first) > 0:
        end = brackets.closing(tokens, caret + 1)
        return tokens[caret + 2 : end], tokens[end + 1 :]
    rest = tokens[caret + 2 :]
    text = re.sub(r"_t$", "", first.text)
    if not _bare(rest) and not text[0].isascii() and text[1:]:  # D^αS
        return [made(first, text[0])], [made(first, text[1:].removeprefix("_t") or "?"), *rest]
    return [made(first, text)], rest


def _check_caputo(tokens: Tokens, operator: int, source: Source) -> None:
    """The letters before the D name the kind of derivative, and its subscripts the limits."""
    before = re.sub(r"[\W_]", "", spelled(tokens[:operator])) + re.split("[Dd]", tokens[operator].text)[0]
    letters = re.sub(r"t0|0|_", "", before)
    for kind, pattern in _OTHER_DERIVATIVES.items():
        if re.fullmatch(pattern, letters.strip("a")):
            raise source.fail(tokens[operator], f"the {kind} derivative is not supported, only Caputo's.")
    if letters.strip("a") not in ("", "C", "c"):
        raise source.fail(
            tokens[operator], f"'{letters}' names no derivative that is supported. Caputo's is C."
        )
    if not letters.strip("a"):
        source.assume("The fractional derivative is taken for Caputo's, from t = 0.")
    elif "a" in letters:
        source.assume("The Caputo derivative starts at t = 0.")


def _fractional(tokens: Tokens, source: Source) -> Left | None:
    """`D^α S` in its many forms, or `d^α S/dt^α`."""
    for place, token in enumerate(tokens[:-1]):
        if tokens[place + 1].text != "^" or not re.fullmatch(r"d|[A-Za-z0-9_]*D(?:_.*)?", token.text):
            continue
        order, rest = _exponent(tokens, place + 1)
        after = _bare(rest)
        if token.text == "d":
            power = re.escape(_bare(order))
            match = re.fullmatch(rf"({NAME}) / d ?t \^ {power}|/ d ?t \^ {power} ({NAME})", after)
        else:
            match = re.fullmatch(rf"(?:_ ?t )?({NAME})", after)
        if not (match and order):
            return None
        if spelled(order) in ("2", "3", "4"):
            raise source.fail(token, NO_SECOND_DERIVATIVES)
        limits = token.text.partition("D_")[2]
        if token.text != "d" and not re.fullmatch(r"(?:t_?0|[0at*+_Cc])*", limits):
            raise source.fail(token, "a Caputo derivative starts at t = 0 here. Write it as D^α or D_t^α.")
        _check_caputo(tokens, place, source)
        return Left(Defines.RATE, match[match.lastindex or 1], order=tuple(order))
    return None


def _function(tokens: Tokens, source: Source) -> Left | None:
    if not (found := brackets.call(tokens)) or tokens[1].text != (
        "[" if source.language is MATHEMATICA else "("
    ):
        return None
    name, arguments = found
    if not arguments or any(len(x) != 1 or x[0].kind != "name" for x in arguments):
        return None
    names = tuple(x[0].text.rstrip("_") if source.language is MATHEMATICA else x[0].text for x in arguments)
    return Left(Defines.FUNCTION, name, names)


def left_side(tokens: Tokens, source: Source) -> Left | None:
    """None if the tokens are no left side that we know."""
    if not 0 < len(tokens) < _LONGEST:
        return None
    if len(tokens) == 1:
        return Left(Defines.QUANTITY, tokens[0].text) if re.fullmatch(NAME, tokens[0].text) else None
    text = spelled(tokens)
    if source.language is MATHEMATICA:
        text = text.replace("[", "(").replace("]", ")")
    if match := re.fullmatch(rf"({NAME}) \( t \)", text):
        return Left(Defines.QUANTITY, match[1])
    for pattern in _STARTS:
        if match := re.fullmatch(pattern, text):
            return Left(Defines.START, match["state"], time="t0" if re.search(r"\( t_?0", text) else "t")
    if source.language.is_code or tokens[1].text != "(" or tokens[0].text not in ("D", "diff", "deriv"):
        bare = _bare(tokens)
        for pattern in _RATES:
            if match := re.fullmatch(pattern, bare):
                return Left(Defines.RATE, match["state"], time=match.groupdict().get("time", "t"))
    elif match := re.fullmatch(rf"\w+ \( ({NAME})(?: \( t \))? , t \)|deriv \( ({NAME}) \)", text):
        return Left(Defines.RATE, match[match.lastindex or 1])
    return _fractional(tokens, source) or _function(tokens, source)


def why_not(tokens: Tokens) -> str:
    """For a left side that we do not know."""
    text = _bare(tokens[:_LONGEST])
    if "' '" in text:
        return NO_SECOND_DERIVATIVES
    if re.fullmatch(rf"d ?{NAME} d ?t|d ?t", text):
        return (
            "the bars of fractions were lost in copying. Write dS/dt, and put a / in every fraction on the "
            "right too."
        )
    if re.fullmatch(rf"[d∂] ?{NAME} / [d∂] ?{NAME}", text):
        return "the independent variable must be called t."
    if re.fullmatch(rf"{NAME} t [-+] .*|{NAME}_[tnk][-+][0-9]", text):
        return "difference equations are not supported, only differential ones, such as S' = ..."
    if re.fullmatch(rf"{NAME} [0-9.]+", text):
        return (
            "time starts at 0 here, so a state has a value at time 0 only: S(0) = 1. For another start, "
            "write (t + start) for t in the rates."
        )
    if re.fullmatch(rf"{NAME} \^ \w+", text):
        return "a name cannot have a superscript. Make it a subscript, wherever the name stands."
    if re.search(r"/ d ?t|'", text):
        return "the derivative must stand alone on the left. Divide by any factor, and move other terms."
    return f"expected S' = ..., dS/dt = ... or N = ..., found {spelled(tokens)[:60]!r} on the left."
