"""Checks of options, shared by every table, argument and flag that takes one."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from sweep_engine.errors import SweepError, did_you_mean

_MOST_SECONDS = 86_400
_LARGEST_EXACT = 2**53  # beyond it, a float may not be the whole number that was typed
_DEEPEST_TABLE = 3  # as in vary.beta.values


def _is_series(value: Any) -> bool:
    """Asked without importing pandas."""
    return hasattr(value, "iloc") and getattr(value, "ndim", None) == 1


def as_plain(value: Any) -> Any:
    """A NumPy number as one of Python, and an array, Index or Series as a list. All else stays as it is."""
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind in tuple("biufUOT") and hasattr(value, "tolist"):
        return value.tolist()
    return value


def as_table(value: Any) -> Any:
    """As `as_plain`, but a Series whose labels are names is a dict."""
    if _is_series(value) and all(isinstance(label, str) for label in value.index):
        if value.index.has_duplicates:
            raise SweepError(f"the Series has the label '{value.index[value.index.duplicated()][0]}' twice.")
        return dict(zip(value.index, value.tolist()))
    return as_plain(value)


def as_tables(value: Any, depth: int = _DEEPEST_TABLE) -> Any:
    """`as_table`, of the value and of the tables and lists inside it."""
    value = as_table(value)
    if depth and isinstance(value, Mapping):
        return {key: as_tables(x, depth - 1) for key, x in value.items()}
    if depth and type(value) in (list, tuple):
        return type(value)(as_tables(x, depth - 1) for x in value)
    return value


def as_whole(value: Any) -> Any:
    """1e4 as 10000. What is not a whole number stays as it is, for the caller to refuse."""
    value = as_plain(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT
    return int(value) if is_whole else value


class Schema(BaseModel):
    """A frozen table whose keys may have any letter case, and which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, table: Any) -> Any:
        table = as_table(table)
        if not isinstance(table, Mapping):
            return table
        tidy = {}
        for key, value in table.items():
            name = str(key).strip().lower().replace("-", "_")
            if name not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'.{did_you_mean(name, cls.model_fields)}")
            if name in tidy:
                raise ValueError(f"the key '{name}' is given twice.")
            if get_origin(cls.model_fields[name].annotation) is dict:
                value = as_table(value)
            tidy[name] = as_plain(value) if getattr(value, "shape", None) == () else value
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
    elif fault["type"] == "int_from_float":
        message = f"should be a whole number, but found {fault['input']}."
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
    """A whole number within these bounds, of Python or NumPy, as 10000 or 1e4. True and False are refused."""
    value = as_whole(value)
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
