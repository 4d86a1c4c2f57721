"""A file of equations alone, where `beta = 0.3` is a parameter and `S(0) = 990` an initial value."""

import re

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.expression import names_in
from sweep_engine.expressions.parser import parse
from sweep_engine.expressions.tokens import NAME, plain_name
from sweep_engine.model.equations import check_length, joined_lines
from sweep_engine.model.model import Model, as_number

_MODEL_FILE = re.compile(r"""^[^\S\n]*+(?:["']?equations["']?[^\S\n]*+=|\[\w++\][^\S\n]*+$)""", re.I | re.M)
# Read as parameters, these would be passed over in silence.
_SETTINGS = ("order", "infected", "nonnegative")
_TABLE = re.compile(r"\[\[events\]\]|\[series\.", re.I)


def is_bare(text: str) -> bool:
    """Whether the text has no `equations` key and no [table]."""
    return not _MODEL_FILE.search(text)


def read_bare(text: str, default_name: str = "model") -> Model:
    check_length(text)
    rows = [""] * (text.count("\n") + text.count("\u2028") + 1)
    values = dict[str, float | str]()
    statements = list(joined_lines(text))
    functions = {match[1] for _, x in statements if (match := re.match(rf"({NAME}) ?\( ?{NAME}", x))}
    for line, statement in statements:
        left, _, right = statement.partition("=")
        name = plain_name(left)
        right = right.strip().removesuffix(",").removesuffix(".")
        with located(f"line {line}"):
            if name.lower() in _SETTINGS or _TABLE.match(name):
                raise SweepError(
                    f"`{name[:60]}` needs a model file. Take this line out, and write one with "
                    "`sweep show FILE --out model.toml`."
                )
            if name in values:
                raise SweepError(f"'{name}' is given twice.")
            is_formula = (
                not re.fullmatch(rf"{NAME}(\(0\))?", name)
                or "[" in right
                or not functions.isdisjoint(re.findall(NAME, right))
                or names_in([parse(right)])
            )
            if name.endswith("(0)") or not is_formula:
                values[name] = right if is_formula else as_number(right)
            else:
                rows[line - 1] = statement  # on its own line, so that messages count lines as the file does
    parameters = {name: float(x) for name, x in values.items() if not name.endswith("(0)")}
    initial = {name: x for name, x in values.items() if name.endswith("(0)")}
    return Model(name=default_name, equations="\n".join(rows), parameters=parameters, initial=initial)
