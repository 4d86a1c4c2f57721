"""A file of equations alone, where `beta = 0.3` is a parameter and `S(0) = 990` an initial value.

The equation language is tried first, so that no file that it reads changes its meaning. Any other text is
taken for pasted equations.
"""

import re
import warnings
from typing import Any

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.expression import names_in
from sweep_engine.expressions.misprints import misprints, warn_of_arithmetic
from sweep_engine.expressions.parser import parse
from sweep_engine.expressions.tokens import NAME, plain, plain_name, uncommented_lines
from sweep_engine.model.equations import check_length, joined_lines
from sweep_engine.model.fields import Ours, has_indices, how_much_is_ours, with_translation, words_in
from sweep_engine.model.lookalikes import unused_rates
from sweep_engine.model.model import Model, as_number
from sweep_engine.model.pasted import Given, translate
from sweep_engine.model.pasted.languages import LATEX, Language, language_of
from sweep_engine.model.pasted.spelling import spelled_out

_MODEL_FILE = re.compile(
    r"""^[^\S\n]*+(?:["']?equations["']?[^\S\n]*+=(?![^\S\n]*+(?:\{|\[\s*+[^\s"'“#]))|\[\w++\][^\S\n]*+$)""",
    re.I | re.M,
)
_SETTING = re.compile(r"(?i)\s*(infected|order|nonnegative)\s*(?:=|:|<-)([^#%;]*)(?:;\s*)?(?:[#%].*)?")
_TABLE = re.compile(r"^[^\S\n]*+(\[\[events\]\]|\[series\.)", re.I | re.M)
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def is_bare(text: str) -> bool:
    """Whether the text has no `equations` key and no [table]."""
    return not _MODEL_FILE.search(text)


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


def _is_ours(text: str, language: Language) -> bool:
    """Whether the equation language reads all of it, and takes no rate for a helper."""
    if has_indices(text, language):
        return True
    if any(x.meant for line in uncommented_lines(text) for x in misprints(line)):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            fields = _in_our_language(text)
            if how_much_is_ours({**fields, "series": {}}) is not Ours.ALL:
                return False
            model = Model(**fields)
    except SweepError:
        return False
    return not unused_rates(model.written, model.parameters)


def read_bare(text: str, default_name: str = "model", ending: str = "") -> Model:
    """`ending` is that of the file, which may tell its language."""
    check_length(text)
    if table := _TABLE.search(text):
        raise SweepError(
            f"line {text.count(chr(10), 0, table.start()) + 1}: `{table[1]}` needs a model file. Take the "
            "table out, and write one with `sweep show FILE --out model.toml`."
        )
    language = language_of(text, ending)
    text, settings = take_settings(text, language)
    if _is_ours(text, language):
        for line in uncommented_lines(text):
            warn_of_arithmetic(line.strip())
        return Model(name=default_name, **_in_our_language(text), **settings)
    found = translate(text, language, Given(needed=words_in(settings)))
    fields = with_translation({"parameters": {}, "initial": {}, "order": settings.pop("order", None)}, found)
    return Model(name=default_name, **fields, **settings)
