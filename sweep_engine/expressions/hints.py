"""What to tell someone whose text does not parse. Following a hint must never give another model.

A '*' would mend nearly any two things that stand side by side, so it is advised only where they can be
nothing but a product.
"""

import re
from collections.abc import Collection, Sequence

from sweep_engine.errors import did_you_mean
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.foreign import FORMULAS, is_function, own_name
from sweep_engine.expressions.tokens import Token

OPENING = ("(", "[", "{")
CLOSING = (")", "]", "}")
NO_DELAYS = "delays are not supported: each state is known at the present time only"
NO_SECOND_DERIVATIVES = "write a second derivative as two equations: x' = v and v' = ..."
TIME_WORDS = ("time", "Time", "TIME")
_UNIT = re.compile(
    r"per|(?:day|week|wk|month|year|yr|hour|hr|minute|second|sec|people|person|individual)s?", re.I
)
_UNIT_LETTERS = ("d", "h", "y", "s")
_MULTIPLES = ("thousand", "million", "billion")
_EXPONENT_LETTER = re.compile(r"[dDeE][0-9]*")
_LONGEST_WORD = 60  # that is tried as a product


def inside(tokens: Sequence[Token], opening: int) -> tuple[list[Token], int]:
    """The tokens directly within the bracket at `opening`, and the place of the one that closes it."""
    depth = 0
    found = list[Token]()
    for place in range(opening, len(tokens)):
        text = tokens[place].text
        depth += (text in OPENING) - (text in CLOSING)
        if not depth:
            return found, place
        if depth == 1 and place > opening:
            found.append(tokens[place])
    return found, len(tokens) - 1


def _texts(tokens: Sequence[Token]) -> list[str]:
    return [token.text for token in tokens]


def is_unit(word: str) -> bool:
    return bool(_UNIT.fullmatch(word))


def _of_a_unit(word: str) -> str:
    return (
        f"'{word}' looks like a unit. Units are not converted: give every value in the same unit of time, "
        "and take the unit out."
    )


def _after_number(tokens: Sequence[Token], place: int) -> str | None:
    before, token = tokens[place - 1], tokens[place]
    is_joined = token.column == before.column + len(before.text)
    if token.kind == "number":
        if before.text == "10":
            return f"'10 {token.text}' may have lost a raised exponent. If so, write 10^{token.text}."
        return (
            f"a '*' is missing between '{before.text}' and '{token.text}', unless they are parts of one "
            "number. Write a number with no spaces, as in 1000000 or 1.5."
        )
    if token.text.lower() in _MULTIPLES:
        return f"write '{before.text} {token.text}' in digits, as in 2.5e6."
    if is_unit(token.text):
        return _of_a_unit(token.text)
    signed = "".join(_texts(tokens[place + 1 : place + 6]))
    is_whole_value = place == 1 and re.fullmatch(r"|\^?\(?-[12]\)?", signed)
    if token.text in _UNIT_LETTERS and not is_joined and is_whole_value:
        return f"{_of_a_unit(token.text)} If it is one of the model's names, put a '*' before it."
    has_digits = token.text[1:] or re.fullmatch(r"(?:[-+]|\^\(?[-+]?)[0-9]+(?:[-+*/)].*)?", signed)
    if _EXPONENT_LETTER.fullmatch(token.text) and is_joined and has_digits:
        return (
            f"'{before.text}{token.text}' may begin a power of ten. If so, write it as in 3e-4. "
            f"If '{token.text}' is a factor, put a '*' before it."
        )
    if token.text.startswith("_"):
        return "write a number with no underscores."
    if re.fullmatch(r"\(+[0-9]+\)?/\(?[0-9]+\).*", "".join(_texts(tokens[place : place + 9]))):
        return "this may be a mixed number: write it as in 2.5. If it is a product, a '*' is missing."
    return None


def _lone_number(tokens: Sequence[Token], opening: int) -> str | None:
    """For `(2)` or `(2a)` after an operand."""
    within, closing = inside(tokens, opening)
    if not re.fullmatch(r"[0-9.]+[a-z]?", text := "".join(_texts(within))) or within[0].kind != "number":
        return None
    if not text.startswith("0") and tokens[min(closing + 1, len(tokens) - 1)].kind == "end":
        return f"'({text})' looks like the number of the equation. If so, take it out."
    return None


def not_a_product(tokens: Sequence[Token], place: int) -> str | None:
    """Why the token at `place` may not be a factor of what precedes it, if there is a reason."""
    before, token = tokens[place - 1], tokens[place]
    if before.kind == "number" and (reason := _after_number(tokens, place)):
        return reason
    if token.text in ("(", "["):
        return _lone_number(tokens, place)
    if is_unit(token.text):
        return _of_a_unit(token.text)
    if token.kind == "number" and before.text in (*CLOSING, "|"):
        return (
            f"'{token.text}' may be an exponent that has slipped. Write ^{token.text}, or put the number "
            "first if it is a factor."
        )
    if token.kind == "number" and before.kind == "name" and not is_function(before.text):
        return (
            f"'{token.text}' may be a subscript or an exponent that has slipped. Write "
            f"{before.text}{token.text} or {before.text}^{token.text}, or put the number first if it is a "
            "factor."
        )
    return None


def _binding_sign(tokens: Sequence[Token], place: int) -> str:
    """The sign before the operand that ends at `place`, passing over a minus."""
    depth = 0
    while place >= 0:
        depth += (tokens[place].text in CLOSING) - (tokens[place].text in OPENING)
        place -= 1
        if depth <= 0:
            break
    if place >= 0 and tokens[place].kind == "name":  # a function's
        place -= 1
    if place > 0 and tokens[place].text == "-":
        place -= 1
    return tokens[place].text if place >= 0 else ""


def how_far(sign: str) -> str:
    if sign == "/":
        return "it is not clear how far the divisor reaches. Put it in brackets: a/(b*c), or (a/b)*c."
    return "it is not clear how far the exponent reaches. Put it in brackets: a^(b*c), or (a^b)*c."


def missing_sign(tokens: Sequence[Token], place: int) -> str:
    """For an operand at `place` that follows another."""
    before, token = tokens[place - 1].text, tokens[place].text
    if reason := not_a_product(tokens, place):
        return reason
    if function := own_name(before):
        return f"{function} needs brackets around its argument, as in {function}({token})."
    if token in ("if", "IF", "else") or before in ("if", "IF"):
        return "write a choice as where(test, a, b), which is a if the test holds, and else b."
    if before == "not":
        return "there is no `not`. Turn the test round, or write 1 - (test)."
    if token == "mod":
        return "write a remainder as mod(a, b)."
    if (sign := _binding_sign(tokens, place - 1)) in ("/", "^", "**"):
        return f"a '*' is missing between '{before}' and '{token}', and {how_far(sign)}"
    return f"a '*' is missing between '{before}' and '{token}': write {before}*{token}"


def not_a_function(tokens: Sequence[Token], place: int, functions: Collection[str]) -> str:
    """For a name at `place` that is followed by a bracket. `functions` are those that may be called."""
    word = tokens[place].text
    within, _ = inside(tokens, place + 1)
    start = f"'{word}' is not a function."
    if same := own_name(word) or next((x for x in functions if x.lower() == word.lower()), None):
        return f"{start} Did you mean '{same}'?"
    if formula := FORMULAS.get(word.lower()):
        return f"{start} Write ({formula}), with its arguments in place of the letters."
    if "t" in _texts(within) and "," not in _texts(within):
        return f"{start} If this is {word} at another time, {NO_DELAYS}."
    if reason := _lone_number(tokens, place + 1):
        return reason
    if _texts(within) == ["0"]:
        return f"only a state has an initial value. Write {word}(0) in terms of those of the states."
    own = f"To define one, add a line such as {word}(x) = ..."
    if len(within) < 2 or "," in _texts(within):
        added = [x for x in functions if not own_name(x)]  # a built-in with a like name is another function
        return f"{start} {own}{did_you_mean(word, added) if added else ''}"
    if (sign := _binding_sign(tokens, place)) in ("/", "^", "**"):
        return f"{start} If it is a factor, a '*' is missing, and {how_far(sign)}"
    near = did_you_mean(word, [x for x in functions if not own_name(x)])
    return f"{start} If it is a factor, a '*' is missing: write {word}*(...).{near if '?' in near else ''}"


def _as_product(word: str, known: Collection[str]) -> str:
    """`βSI` as `β*S*I`, if known names spell it."""
    products = {0: list[str]()}
    for end in range(1, min(len(word), _LONGEST_WORD) + 1):
        for start in list(products):
            if word[start:end] in known and end not in products:
                products[end] = [*products[start], word[start:end]]
    return "*".join(products.get(len(word), []))


def _stem(name: str) -> str:
    return re.split(r"_|[0-9]", name, maxsplit=1)[0]


def misspelling(word: str, known: Collection[str]) -> str:
    """`beta2` beside `beta1` is another quantity, and no slip of the finger."""
    same = word.replace("_", "").casefold()
    others = [x for x in known if _stem(x) != _stem(word) or x.replace("_", "").casefold() == same]
    return did_you_mean(word, others)


def about_name(word: str, known: Collection[str]) -> str | None:
    """For a name that has no definition, and must not be given a value to mend that."""
    if word in TIME_WORDS:
        return " If it is time, write t."
    if word == "e":
        return " For the exponential write exp(x), not e^x. If e is a parameter, it needs a value."
    if word[-1] in "234" and word[:-1] in known:
        return f" If {word} is a power, write {word[:-1]}^{word[-1]}; if it is a parameter, it needs a value."
    if word.startswith("sqrt") and word[4:]:
        return f" For a root, write its argument in brackets, as in sqrt({word[4:]})."
    if is_unit(word):
        return f" {_of_a_unit(word)}"
    return None


def unknown_name(word: str, expression: Expr, known: Collection[str], advice: str) -> str:
    """What follows "unknown name". `advice` says how to define one."""
    if word.endswith(")") and word[:-3] in known:
        if word.endswith("(0)"):
            return f" {word[:-3]} is not a state, so it has no initial value."
        return f" {word[:-3]} does not change with time here. Write {word[:-3]} alone."
    if hint := about_name(word, known):
        return hint
    if factors := _as_product(word, known):
        name = ex.name(word)
        if any(x.op in ("inv", "pow") and x.args[-1] is name for x in ex.walk([expression])):
            factors = f"({factors})"
        return f" Did you mean '{factors}'?{advice}"
    return misspelling(word, known) + advice
