"""Checks of options, shared by every table, argument and flag that takes one."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from sweep_engine.errors import SweepError, did_you_mean

_MOST_SECONDS = 86_400


class Schema(BaseModel):
    """A frozen table whose keys may have any letter case, and which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        tidy = {}
        for key, value in table.items():
            name = str(key).strip().lower().replace("-", "_")
            if name not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'.{did_you_mean(name, cls.model_fields)}")
            if name in tidy:
                raise ValueError(f"the key '{name}' is given twice.")
            tidy[name] = value
        return tidy


S = TypeVar("S", bound=Schema)


def validate(schema: type[S], table: Any) -> S:
    """The first fault becomes one message that names its key."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        fault = error.errors()[0]
    place = ".".join(str(part) for part in fault["loc"][:2])
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        message = "this key is missing."
    else:
        wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
        message = f"{wanted[0].lower()}{wanted[1:]}, but found {repr(fault['input'])[:60]}."
    raise SweepError(f"{place}: {message}" if place else message)


def _not_a_flag(wanted: str) -> BeforeValidator:
    """Python counts True as 1, but `samples = true` is a slip."""

    def check(value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"should be {wanted}, but found {str(value).lower()}.")
        return value

    return BeforeValidator(check)


Whole = Annotated[int, _not_a_flag("a whole number")]
Number = Annotated[float, _not_a_flag("a number")]


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """An integer of Python or NumPy within these bounds. True and False are refused."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and value >= least and (most is None or value <= most)):
        upper = "up" if most is None else f"to {most:,}"
        raise SweepError(f"{name} is {repr(value)[:60]}; give a whole number from {least:,} {upper}.")
    return int(value)


def seconds(name: str, value: float) -> float:
    """A time limit."""
    if not 0 < value <= _MOST_SECONDS:
        raise SweepError(
            f"{name}: found {value:g}; give a number of seconds above 0, at most {_MOST_SECONDS}."
        )
    return value
