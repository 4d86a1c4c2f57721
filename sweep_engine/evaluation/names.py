"""The name of a column in a scenario: `peak[masks]`. The name of a scenario has no brackets of its own."""

import re

_IN_SCENARIO = re.compile(r"(.+)\[([^\[\]]+)\]", re.DOTALL)


def column_name(name: str, scenario: str) -> str:
    """Where there are no scenarios, `scenario` is empty."""
    return f"{name}[{scenario}]" if scenario else name


def name_and_scenario(column: str) -> tuple[str, str]:
    match = _IN_SCENARIO.fullmatch(column)
    return (match[1], match[2]) if match else (column, "")
