"""A value as people type it: a number, or arithmetic that comes to one."""

import numbers
from typing import Any, cast

from sweep_engine.equations.statements import CONSTANTS
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.misprints import mended_aloud
from sweep_engine.expressions.parser import parse


def as_number(value: Any) -> float:
    """A finite number, or text such as "1/70" that needs no names."""
    if isinstance(value, str):
        expression = ex.substitute([parse(mended_aloud(value))], CONSTANTS)[0]
        if ex.names_in([expression]):
            raise SweepError(f"{value[:60]!r} is not a number.")
        value = float(evaluate([expression], {})[0])
    if getattr(value, "shape", None) == ():
        value = value.item()
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not abs(cast(float, value)) < 1.79e308
    ):
        raise SweepError(f"expected a finite number, found {repr(value)[:60]}.")
    return float(value)
