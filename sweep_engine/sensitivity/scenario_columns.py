"""A table of scenarios is known by its columns `status[name]`, one for each scenario."""

import re
from typing import Any

import pandas as pd

from sweep_engine.tables import BOOKKEEPING, measurements

_STATUS = re.compile(r"status\[(.+)\]")


def scenarios_of(frame: pd.DataFrame) -> tuple[str, ...]:
    matches = (_STATUS.fullmatch(str(name)) for name, kind in frame.dtypes.items() if kind.kind == "O")
    return tuple(match[1] for match in matches if match)


def scenario_diagnostics(frame: pd.DataFrame) -> set[str]:
    return {f"{name}[{scenario}]" for name in BOOKKEEPING for scenario in scenarios_of(frame)}


def measured(frame: pd.DataFrame) -> list[Any]:
    """The names of the columns that may be inputs or outputs."""
    diagnostics = scenario_diagnostics(frame)
    return [name for name in measurements(frame) if name not in diagnostics]
