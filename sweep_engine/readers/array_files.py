"""Vectors and matrices from files, in the shape and the order that a model's indices ask for."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.equations.axes import Axes
from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.tables.arrays import Reading, are_counts, are_distinct
from sweep_engine.tables.margins import Margins, margins_of

_TOTALS = ("total", "totals", "sum", "grand total")
_MOST_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class ArrayFile:
    key: str  # such as parameters.C
    family: str
    path: Path
    readings: Sequence[Reading]
    decimal: str | None

    @property
    def place(self) -> str:
        return f"{self.key}: {self.path}"

    @functools.cached_property
    def margins(self) -> list[Margins | None]:
        """Of each reading."""
        return [margins_of(reading, self.decimal) for reading in self.readings]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(x[:30] for x in names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")


def _words(name: str) -> tuple[str, ...]:
    """`Age 0-4` is `age0_4`."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def _digits(name: str) -> tuple[str, ...]:
    """`0-4` is `age0_4` too, and so is R's `X0.4`."""
    return tuple(x.lstrip("0") for x in re.findall(r"\d+", name))


def _order(names: Sequence[str], wanted: Sequence[str], source: str) -> list[int] | None:
    """Where each wanted name is among the names. None if the two lists have nothing in common."""
    spellings: list[Callable[[str], Hashable]] = [str, _words]
    spellings += [] if are_counts(names) and all(map(str.isalnum, names)) else [_digits]
    for spelling in spellings:
        places = {spelling(name): k for k, name in enumerate(names)}
        if len(places) == len(names) == len(wanted) and places.keys() == set(map(spelling, wanted)):
            return [places[spelling(name)] for name in wanted]
    bands = {x for x in map(_digits, names) if len(x) > 1} & set(map(_digits, wanted))
    shared = set(map(_words, names)) & set(map(_words, wanted))
    if (shared or bands) and not (are_counts(names) and are_counts(wanted)):
        raise SweepError(
            f"the names {_listed(names)} match only in part those of {source} ({_listed(wanted)}). "
            "Make them agree."
        )
    return None


class _Need:
    """What the model asks of one array."""

    def __init__(self, axes: Axes, family: str) -> None:
        self.rank = axes.ranks.get(family)
        self.ranges = [axes.range_of((family, k)) for k in range(self.rank or 0)]
        self.square = self.rank == 2 and axes.root((family, 0)) == axes.root((family, 1))

    def shape_of(self, reading: Reading) -> tuple[int, ...]:
        rows, columns = reading.shape
        return (rows * columns,) if self.rank != 2 and 1 in reading.shape else (rows, columns)

    def is_met_by(self, reading: Reading) -> bool:
        shape = self.shape_of(reading)
        if self.rank not in (None, len(shape)) or self.square and shape[0] != shape[1]:
            return False
        return all(span is None or span.size == size for span, size in zip(self.ranges, shape))

    def __str__(self) -> str:
        sizes = [str(span.size) if span else "any number of" for span in self.ranges]
        sources = dict.fromkeys(span.source for span in self.ranges if span)
        why = f", to agree with {' and '.join(sources)}" if sources else ""
        if self.rank == 1:
            return f"{sizes[0]} entries in one row or one column{why}"
        if self.square and not why:
            return "a square matrix"
        if self.rank == 2:
            return f"{sizes[0]} rows and {sizes[1]} columns{why}"
        return f"{self.rank} subscripts, which a table cannot hold"


def _forms(reading: Reading, margins: Margins | None) -> list[Reading]:
    """With and without its sums, the likelier first."""
    if margins is None:
        return [reading]
    whole = dataclasses.replace(
        reading, caveat=f"{margins.where} may hold sums or means of the rest. If so, take them out."
    )
    inner = dataclasses.replace(margins.inner, caveat=f"the sums or means in {margins.where} are skipped.")
    return [inner, whole] if margins.is_sure else [whole, inner]


def _fitting(file: ArrayFile, axes: Axes) -> list[Reading]:
    need = _Need(axes, file.family)
    forms = map(_forms, file.readings, file.margins)
    fits = [fit for each in forms if (fit := next(filter(need.is_met_by, each), None))]
    # A reading that fits as it stands needs no story of margins that are in doubt.
    fits = [x for x in fits if not x.caveat] if any(not (x.caveat or x.guess) for x in fits) else fits
    if len(fits) > 1 and not fits[0].guess and fits[0].shape[0] == fits[0].shape[1]:
        fits = [x for x in fits if x.shape[0] == x.shape[1]]  # a square is no table that lacks a row
    return fits


def _chosen(file: ArrayFile, axes: Axes) -> Reading:
    fits = _fitting(file, axes)
    if len(fits) > 1:
        doubt = next((x.guess for x in reversed(fits) if x.guess), "the first line is taken for names")
        raise SweepError(
            f"this can be read in more than one way, such as that {doubt}. Write the names as words, give "
            'the number of groups under [indices], or say which is the decimal mark: decimal = ".".'
        )
    if not fits:
        plainest = file.readings[0]
        plainest.numbers(file.decimal)  # a faulty cell is the likelier cause
        rows, columns = plainest.shape
        advice = ' To take one column, add column = "NAME".' if axes.ranks[file.family] == 1 else ""
        raise SweepError(
            f"its numbers fill {rows} row{'s' * (rows > 1)} and {columns} column{'s' * (columns > 1)}, "
            f"but the model needs {_Need(axes, file.family)}.{advice * (min(rows, columns) > 1)}"
        )
    return fits[0]


class _Sorter:
    """Puts entries in the order of the groups, and sees that files which share an index agree."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.seen: dict[Hashable, tuple[Sequence[str], str]] = {}  # by axis: the first names, and their file

    def order(self, file: ArrayFile, position: int, names: Sequence[str]) -> list[int] | None:
        spans = [self.axes.range_of((file.family, k)) for k in range(self.axes.ranks[file.family])]
        span = spans[position]
        if span and span.names and (order := _order(names, span.names, span.source)):
            return order
        if totals := [x for x in names if x.casefold() in _TOTALS and len(names) > 1]:
            raise SweepError(f"'{totals[0]}' would be taken for a group. Take the totals out.")
        if are_counts(names) and all(map(str.isalnum, names)):
            return None
        for other in spans:
            if other and other is not span and set(map(_words, other.names)) == set(map(_words, names)):
                raise SweepError(f"{other.source} runs the other way here. Swap the rows and the columns.")
        first, source = self.seen.setdefault(self.axes.root((file.family, position)), (names, file.place))
        if (order := _order(names, first, source)) and order != sorted(order):
            raise SweepError(
                f"the names {_listed(names)} are in another order than in {source}. Put them in one order, "
                "or name the groups under [indices]."
            )
        if span and span.names and first is names and not any(map(_digits, names)):
            message = (
                f"{file.place}: the names {_listed(names)} are not those of {span.source}, "
                f"so they are taken in order for {_listed(span.names)}."
            )
            warnings.warn(message, SweepWarning, stacklevel=2)
        return None


def _in_order(file: ArrayFile, reading: Reading, sorter: _Sorter) -> np.ndarray:
    need = _Need(sorter.axes, file.family)
    array = reading.numbers(file.decimal).reshape(need.shape_of(reading))
    rows, columns = reading.row_names, reading.column_names
    labels = [rows, columns] if array.ndim == 2 else [rows if reading.shape[0] > 1 else columns]
    for names in labels:
        if names and not are_distinct(names):
            twice = next(x for x in names if names.count(x) > 1)
            raise SweepError(f"two rows or columns are named '{twice}'. Rename one.")
    if array.ndim == 2 and rows and columns and (need.square or sorted(rows) == sorted(columns)):
        if order := _order(columns, rows, "the rows"):
            array = array[:, order]
            labels = [rows, rows]
    elif need.square:  # names on one side serve for both
        labels = [rows or columns] * 2
    for position, names in enumerate(labels):
        if len(names) > 1 and (order := sorter.order(file, position, names)):
            array = array.take(order, axis=position)
    return array


def fitted_arrays(files: Sequence[ArrayFile], axes: Axes) -> dict[str, list[Any]]:
    """By key. A file that leaves no doubt goes first, since its size may settle how to read another."""

    def doubt(file: ArrayFile) -> tuple[bool, bool, bool]:
        fits = _fitting(file, axes)
        return len(fits) != 1, any(x and not x.is_sure for x in file.margins), any(x.guess for x in fits)

    arrays = {}
    sorter = _Sorter(axes)
    waiting = list(files)
    while waiting:
        waiting.remove(file := min(waiting, key=doubt))
        with located(file.place):
            reading = _chosen(file, axes)
            shape = _Need(axes, file.family).shape_of(reading)
            axes.add_array(file.family, shape, f"{file.key} ({file.path.name})")
            arrays[file.key] = _in_order(file, reading, sorter).tolist()
        guess = reading.guess and f"{reading.guess}, since only that gives the shape that the model needs."
        for note in filter(None, [guess, reading.caveat]):
            warnings.warn(f"{file.place}: {note}", SweepWarning, stacklevel=2)
    return arrays
