"""The fields of a Model as people give them, brought to the one form that a Model holds."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from sweep_engine.equations.axes import is_array
from sweep_engine.equations.series import tidy_series
from sweep_engine.equations.statements import parse_equations, split_statements
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.tokens import NAME, plain_name
from sweep_engine.model.events import event_tables
from sweep_engine.model.indexed.indexing import axes_of, is_indexed
from sweep_engine.options import as_table

_TABLES = ("parameters", "initial", "new_infections", "descriptions", "units", "series")


def by_name(table: Mapping[str, Any], section: str, convert: Callable[[Any], Any]) -> dict[str, Any]:
    out = {}
    for key, value in table.items():
        with located(f"{section}.{key}"):
            name = plain_name(key)
            name = name.removesuffix("(0)") if section == "initial" else name
            if not re.fullmatch(NAME, name) or name == "t":
                raise SweepError(
                    "a name is a letter followed by letters, digits or '_', and is not t (time)."
                )
            if name in out:
                raise SweepError("this is given twice.")
            out[name] = convert(value)
    return out


def checked_table(value: Any, what: str) -> Mapping[Any, Any]:
    """A pandas Series serves as a table."""
    if not isinstance(table := as_table(value), Mapping):
        raise SweepError(f"{what}: this is a table of names and values, but found {repr(value)[:60]}.")
    return table


def in_plain_types(fields: Mapping[str, Any]) -> dict[str, Any]:
    """With the equations as one text, `infected` as a list, and the series and events checked."""
    equations, infected, order = (fields[key] for key in ("equations", "infected", "order"))
    is_list = hasattr(equations, "__iter__") and not isinstance(equations, str | Mapping)
    lines = list(equations) if is_list else [equations]
    if not all(isinstance(line, str) for line in lines):
        raise SweepError(f"equations: expected text or a list of lines, found {repr(equations)[:60]}.")
    tables = {key: checked_table(fields[key], key) for key in _TABLES}
    return {
        **fields,
        **tables,
        "equations": "\n".join(lines),
        "infected": infected.split(",") if isinstance(infected, str) else list(infected),
        "order": as_table(order),
        "series": by_name(tables["series"], "series", tidy_series),
        "events": event_tables(fields["events"]),
    }


def is_ours(fields: Mapping[str, Any], indices: Mapping[str, Any]) -> bool:
    """Whether the equation language reads the equations, and finds a rate for each initial value.

    Such text never reaches the reader of pasted equations, so that reader cannot change its meaning.
    """
    if fields["function"]:
        return True
    text = fields["equations"]
    try:
        if is_indexed(fields):
            axes_of(fields, indices)
            statements = split_statements(text)
            if any(x.subscripts is not None for x in statements):
                return True
            states = {x.name for x in statements if x.is_rate}
        else:
            parameters = tuple(map(plain_name, fields["parameters"]))
            states = set(parse_equations(text, parameters, tuple(fields["series"])).rates)
    except SweepError:
        return False
    return all(
        is_array(x) or plain_name(key).removesuffix("(0)") in states for key, x in fields["initial"].items()
    )
