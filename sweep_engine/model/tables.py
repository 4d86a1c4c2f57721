"""TOML as people write it, checked against a schema. Model files and study files share this."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from sweep_engine.errors import SweepError, did_you_mean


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


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        match = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        shown = f"\n    {lines[int(match[1]) - 1][:100]}" if match and int(match[1]) <= len(lines) else ""
        raise SweepError(f"this is not valid TOML: {error}.{shown}") from None
    except (RecursionError, ValueError):
        raise SweepError("this TOML is nested too deeply, or holds a number that is too long.") from None
