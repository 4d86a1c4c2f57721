"""The model file: TOML to Model and back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep_engine.errors import SweepError, located
from sweep_engine.model.data_files import names_a_file, with_numbers
from sweep_engine.model.model import Model
from sweep_engine.options import Schema, validate
from sweep_engine.toml import parse_toml


class _Described(Schema):
    value: Any
    description: str = ""
    unit: str = ""


class _ModelTable(Schema):
    name: str = ""
    description: str = ""
    equations: str | list[str]
    indices: dict[str, Any] = {}
    infected: list[str] | str = []
    order: Any = None
    nonnegative: bool = True
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    new_infections: dict[str, Any] = {}
    series: dict[str, Any] = {}
    events: Any = ()


def _described(entry: Mapping[str, Any]) -> _Described:
    """The keys of a file stand beside the description and the unit, and together are the value."""
    if not names_a_file(entry):
        return validate(_Described, entry)
    notes = {key: x for key, x in entry.items() if str(key).lower() in ("description", "unit")}
    return validate(_Described, {**notes, "value": {key: x for key, x in entry.items() if key not in notes}})


def from_table(table: Mapping[str, Any], default_name: str = "model", folder: Path = Path()) -> Model:
    """The paths of data files start from `folder`."""
    keys = {str(key).lower(): value for key, value in table.items()}
    if "equations" not in keys and {"model", "vary"} & keys.keys():
        raise SweepError("this is a study file, not a model file. Run it with `sweep run`.")
    for section in ("parameters", "initial"):
        entries = keys.get(section)
        for key in ("equations", "infected"):
            if isinstance(entries, Mapping) and key in entries and key not in keys:
                raise SweepError(f"`{key}` stands under [{section}]. Move it above the first [table].")
    fields = dict(validate(_ModelTable, table))
    described = {}
    for name, entry in fields["parameters"].items():
        if isinstance(entry, Mapping):
            with located(f"parameters.{name}"):
                described[name] = _described(entry)
    fields["parameters"] = fields["parameters"] | {name: x.value for name, x in described.items()}
    fields["descriptions"] = {name: x.description for name, x in described.items() if x.description}
    fields["units"] = {name: x.unit for name, x in described.items() if x.unit}
    fields["name"] = fields["name"] or default_name
    return Model(**with_numbers(fields, folder))


def to_table(model: Model) -> dict[str, Any]:
    """The model as the tables of a model file, which JSON can hold too."""
    parameters: dict[str, Any] = {}
    for name, value in model.parameters.items():
        notes = {"description": model.descriptions.get(name), "unit": model.units.get(name)}
        notes = {key: text for key, text in notes.items() if text}
        parameters[name] = {"value": value, **notes} if notes else value
    table = {
        "name": model.name,
        "description": model.description,
        "equations": model.equations,
        "infected": list(model.infected),
        "order": dict(model.order) if isinstance(model.order, Mapping) else model.order,
        "nonnegative": model.nonnegative,
        "parameters": parameters,
        "initial": dict(model.initial),
        "new_infections": dict(model.new_infections),
        "series": {name: dict(table) for name, table in model.series.items()},
        "events": [dict(event) for event in model.events],
    }
    return {key: value for key, value in table.items() if value or key == "nonnegative"}


def read_model_text(text: str, default_name: str = "model", folder: Path = Path()) -> Model:
    return from_table(parse_toml(text), default_name, folder)
