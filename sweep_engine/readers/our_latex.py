"""LaTeX that `sweep show` wrote. Its equations are read as they stand, and all else from its comments.

The comments hold the model file without its equations. Rows for events and series only show what they say.
"""

import re
from typing import Any

from sweep_engine.equations.writing import LATEX_COMMENT
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.tokens import plain_name
from sweep_engine.readers.bare import take_settings
from sweep_engine.readers.pasted import Given, translate
from sweep_engine.readers.pasted.fields import words_in
from sweep_engine.readers.pasted.languages import LATEX
from sweep_engine.toml import parse_toml

_SHOWN_ONLY = re.compile(r"\(t\^\{\+\}\) &=|&= \\text\{piecewise")


def _shown_rows(text: str) -> set[str]:
    return {line.removesuffix("\\\\").strip() for line in text.split("\n") if _SHOWN_ONLY.search(line)}


def _keys(table: dict[str, Any], section: str) -> list[str]:
    kind = list if section == "helpers" else dict
    if not isinstance(entries := table.get(section, kind()), kind):
        raise SweepError(f"the comments: `{section}` is not as `sweep show` wrote it.")
    return [plain_name(key) for key in entries]


def table_in(text: str) -> dict[str, Any]:
    """The tables of a model file. A value on a line of its own takes the place of the one in the comments."""
    lines = text.split("\n")
    comments = (x.removeprefix(LATEX_COMMENT) if x.startswith(LATEX_COMMENT) else "" for x in lines)
    with located("the comments"):
        table = parse_toml("\n".join(comments))
    helpers = _keys(table, "helpers")
    given = Given(
        names=[*_keys(table, "parameters"), *helpers],
        series=_keys(table, "series"),
        started=_keys(table, "initial"),
        needed=words_in(table),
    )
    table.pop("helpers", None)
    equations, settings = take_settings("\n".join("" if _SHOWN_ONLY.search(x) else x for x in lines), LATEX)
    found = translate(equations, LATEX, given)
    constants = "".join(f"{name} = {x!r}\n" for name, x in found.parameters.items() if name in helpers)
    parameters = {name: x for name, x in found.parameters.items() if name not in helpers}
    return {
        **table,
        **settings,
        "equations": constants + found.equations,
        "parameters": {**table.get("parameters", {}), **parameters},
        "initial": {**table.get("initial", {}), **found.initial},
        "order": settings.get("order") if found.order is None else found.order,
    }


def check_shown_rows(text: str, rewritten: str) -> None:
    """`rewritten` is the LaTeX of the model that was read from the text."""
    if _shown_rows(rewritten) != _shown_rows(text):
        raise SweepError(
            "the rows for events and series differ from the comments, from which they are read. "
            "Change them in a model file: `sweep show --out model.toml` writes one."
        )
