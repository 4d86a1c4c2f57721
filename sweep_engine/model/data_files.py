"""Replaces each `{ file = ... }` of a model file by its numbers, so that a Model never refers to a file."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sweep_engine.equations.series import tidy_series
from sweep_engine.errors import MissingDataFile, SweepError, SweepWarning, located
from sweep_engine.expressions.tokens import plain_name
from sweep_engine.files import system_path
from sweep_engine.model.events import event_tables
from sweep_engine.model.indexed.indexing import axes_of
from sweep_engine.options import Schema, validate

if TYPE_CHECKING:
    from sweep_engine.tables.notes import Note

_ARRAY_SECTIONS = ("parameters", "initial")


class _FileTable(Schema):
    file: Path
    column: str | int | None = None
    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None


class _SeriesFileTable(_FileTable):
    time: str | int | None = None
    between: Any = "linear"
    repeat: Any = None


def names_a_file(entry: Any) -> bool:
    return isinstance(entry, Mapping) and any(str(key).strip().lower() == "file" for key in entry)


def _text(name: str | int | None) -> str | None:
    """A column or a sheet may be called 2020."""
    return None if name is None else str(name)


def _found(file: Path, folder: Path) -> Path:
    path = system_path(os.path.expanduser(file), folder)
    as_on_windows = system_path(str(file).replace("\\", "/"), folder)
    for candidate in (path, as_on_windows):
        if os.path.exists(candidate):
            return candidate
    raise MissingDataFile(
        f"there is no data file {path}. A relative path starts from the folder of the file that names it."
    )


def with_keys(message: str) -> str:
    """The table reader speaks of flags, where a model or a study has keys."""
    return re.sub(r"--decimal '(.)'", r'decimal = "\1"', message).replace("--sheet", "`sheet`")


@contextmanager
def speaking_of_keys() -> Iterator[None]:
    try:
        yield
    except SweepError as error:
        raise type(error)(with_keys(str(error))) from None


def _warn_of(place: str, notes: Sequence["Note"]) -> None:
    """A model has no notes, so each choice of a sheet, a row or a decimal mark is a warning."""
    for note in notes:
        if note.is_choice:
            sentence = note.worded(sheet="`sheet`", comma='decimal = ","')
            warnings.warn(f"{place}: {sentence}", SweepWarning, stacklevel=2)


def _series(key: str, entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    from sweep_engine.readers.series_files import series_in
    from sweep_engine.tables.reading import read_with_notes

    if {"times", "values"} & {str(x).lower() for x in entry}:
        raise SweepError("give either `file`, or `times` and `values`.")
    table = validate(_SeriesFileTable, entry)
    path = _found(table.file, folder)
    read = read_with_notes(path, _text(table.sheet), table.decimal)
    _warn_of(f"{key}: {path}", read.notes)
    with located(path):
        numbers = series_in(read.frame, read.places, _text(table.time), _text(table.column))
        return tidy_series({**numbers, "between": table.between, "repeat": table.repeat})


def _arrays(fields: Mapping[str, Any], folder: Path) -> dict[str, list[Any]]:
    """By key, such as parameters.C."""
    entries = [(x, name, y) for x in _ARRAY_SECTIONS for name, y in fields[x].items() if names_a_file(y)]
    if not entries:
        return {}
    from sweep_engine.readers.array_files import ArrayFile, fitted_arrays
    from sweep_engine.tables.arrays import readings

    files = []
    for section, name, entry in entries:
        with located(key := f"{section}.{name}"):
            table = validate(_FileTable, entry)
            path = _found(table.file, folder)
            with located(path):
                found, notes = readings(
                    path, sheet=_text(table.sheet), column=_text(table.column), decimal=table.decimal
                )
        _warn_of(f"{key}: {path}", notes)
        family = plain_name(name).removesuffix("(0)")
        files.append(ArrayFile(key=key, family=family, path=path, readings=found, decimal=table.decimal))
    tidy = {"series": list(map(plain_name, fields["series"])), "events": event_tables(fields["events"])}
    return fitted_arrays(files, axes_of({**fields, **tidy, "function": None}, fields["indices"]))


def with_numbers(fields: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The fields of a Model, with every file read. A relative path starts from `folder`."""
    out = {**fields, "series": dict(fields["series"])}
    with speaking_of_keys():
        for name, entry in fields["series"].items():
            if names_a_file(entry):
                with located(key := f"series.{name}"):
                    out["series"][name] = _series(key, entry, folder)
        arrays = _arrays(fields, folder)
    for section in _ARRAY_SECTIONS:
        out[section] = {name: arrays.get(f"{section}.{name}", x) for name, x in fields[section].items()}
    return out
