"""A file of equations alone, where `beta = 0.3` is a parameter and `S(0) = 990` an initial value.

The equation language is tried first, so that no file that it reads changes its meaning. Any other text is
taken for pasted equations.
"""

import re
from dataclasses import dataclass
from typing import Any

from sweep_engine.equations.greek import spelled_out
from sweep_engine.equations.statements import as_number, check_length, joined_lines
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.expression import names_in
from sweep_engine.expressions.misprints import misprints, warn_of_arithmetic
from sweep_engine.expressions.parser import parse
from sweep_engine.expressions.tokens import NAME, plain, plain_name, uncommented_lines
from sweep_engine.readers.pasted import Given, translate
from sweep_engine.readers.pasted.fields import Ours, has_indices, how_much_is_ours, with_translation, words_in
from sweep_engine.readers.pasted.languages import LATEX, Language, language_of

_SETTING = re.compile(r"(?i)\s*(infected|order|nonnegative)\s*(?:=|:|<-)([^#%;]*)(?:;\s*)?(?:[#%].*)?")
_TABLE = re.compile(r"^[^\S\n]*+(\[\[events\]\]|\[series\.)", re.I | re.M)
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def _setting(key: str, text: str, language: Language) -> Any:
    text = re.sub(r"""["'“”$\\]""", "", text).strip().rstrip(",.")
    text = spelled_out(text) if language is LATEX else text
    if key == "infected":
        return re.sub(r"^c\(|\band\b|[{}\[\](),]", lambda x: "" if x[0] in "{}" else " ", plain(text)).split()
    if key == "nonnegative" and text.lower() not in _TRUTHS:
        raise SweepError(f"nonnegative is true or false, but found {text[:60]!r}.")
    return _TRUTHS[text.lower()] if key == "nonnegative" else text


def take_settings(text: str, language: Language) -> tuple[str, dict[str, Any]]:
    """A program that uses one of these words elsewhere has a variable of that name."""
    lines = text.split("\n")
    code = "\n".join(re.split("[#%]", line)[0] for line in lines) if language is not LATEX else ""
    settings = {}
    for place, line in enumerate(lines):
        if (match := _SETTING.fullmatch(line)) and len(
            re.findall(rf"(?<![\"'])\b{match[1]}\b(?![\"'])", code)
        ) < 2:
            with located(f"line {place + 1}"):
                if match[1].lower() in settings:
                    raise SweepError(f"`{match[1]}` is given twice.")
                settings[match[1].lower()] = _setting(match[1].lower(), match[2], language)
            lines[place] = ""
    return "\n".join(lines), settings


def _in_our_language(text: str) -> dict[str, Any]:
    rows = [""] * (text.count("\n") + text.count("\u2028") + 1)
    values = dict[str, float | str]()
    statements = list(joined_lines(text))
    functions = {match[1] for _, x in statements if (match := re.match(rf"({NAME}) ?\( ?{NAME}", x))}
    for line, statement in statements:
        left, _, right = statement.partition("=")
        name = plain_name(left)
        right = right.strip().removesuffix(",").removesuffix(".")
        with located(f"line {line}"):
            if name in values:
                raise SweepError(f"'{name}' is given twice.")
            is_formula = (
                not re.fullmatch(rf"{NAME}(\(0\))?", name)
                or "[" in right
                or not functions.isdisjoint(re.findall(NAME, right))
                or names_in([parse(right)])
            )
            if (name.endswith("(0)") or not is_formula) and re.fullmatch(r"[^(\[]*[<>]=? ?[0-9.]+", right):
                raise SweepError("this ends in an inequality. Take that out, and keep the value.")
            if name.endswith("(0)") or not is_formula:
                values[name] = right if is_formula else as_number(right)
            else:
                rows[line - 1] = statement  # on its own line, so that messages count lines as the file does
    parameters = {name: float(x) for name, x in values.items() if not name.endswith("(0)")}
    initial = {name: x for name, x in values.items() if name.endswith("(0)")}
    return {"equations": "\n".join(rows), "parameters": parameters, "initial": initial}


@dataclass(frozen=True)
class BareFile:
    text: str  # without the lines of the settings
    language: Language
    settings: dict[str, Any]
    is_surely_ours: bool

    @classmethod
    def of(cls, text: str, ending: str) -> "BareFile":
        """`ending` is that of the file, which may tell its language."""
        check_length(text)
        if table := _TABLE.search(text):
            raise SweepError(
                f"line {text.count(chr(10), 0, table.start()) + 1}: `{table[1]}` needs a model file. Take "
                "the table out, and write one with `sweep show FILE --out model.toml`."
            )
        language = language_of(text, ending)
        text, settings = take_settings(text, language)
        return cls(text, language, settings, has_indices(text, language))

    def as_written(self) -> dict[str, Any] | None:
        """The fields of a Model. None if the text is not in the equation language."""
        lines = uncommented_lines(self.text)
        for line in lines:
            warn_of_arithmetic(line.strip())
        if self.is_surely_ours:
            return _in_our_language(self.text) | self.settings
        if any(x.meant for line in lines for x in misprints(line)):
            return None
        try:
            fields = _in_our_language(self.text)
        except SweepError:
            return None
        return fields | self.settings if how_much_is_ours({**fields, "series": {}}) is Ours.ALL else None

    def translated(self) -> dict[str, Any]:
        """The fields of a Model, from pasted equations."""
        found = translate(self.text, self.language, Given(needed=words_in(self.settings)))
        return self.settings | with_translation(
            {"parameters": {}, "initial": {}, "order": self.settings.get("order")}, found
        )
