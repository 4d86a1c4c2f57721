"""The range of every index, found from declarations, from arrays, and from where each index is used."""

import itertools
import math
import numbers
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sweep_engine.equations.statements import check_operation_count
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.tokens import NAME, element_name, plain_name

MAX_DIMENSIONS = 8
MAX_ENTRIES = 100_000


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def unpack(array: Any) -> tuple[tuple[int, ...], list[Any]]:
    """The shape and the entries, row by row, of nested lists or a NumPy or pandas array."""
    shape = list[int]()
    entries = [getattr(array, "values", array) if hasattr(array, "to_numpy") else array]
    while any(map(is_array, entries)):
        lengths = {len(row) if is_array(row) else 0 for row in entries}
        if len(lengths) > 1 or 0 in lengths:
            raise SweepError("the rows of an array must have one length, and not be empty.")
        shape.append(lengths.pop())
        if len(shape) > MAX_DIMENSIONS or math.prod(shape) > MAX_ENTRIES:
            raise SweepError(f"the limits are {MAX_DIMENSIONS} dimensions and {MAX_ENTRIES:,} entries.")
        entries = [entry for row in entries for entry in row]
    return tuple(shape), entries


@dataclass(frozen=True)
class Range:
    size: int
    source: str  # where the size was given, for messages
    names: tuple[str, ...] = ()

    def label(self, position: int) -> str:
        return self.names[position - 1] if self.names else str(position)


def declared_range(index: str, value: Any) -> Range:
    """From `i = 3` or `i = ["child", "adult"]`."""
    with located(f"indices.{index}"):
        if not re.fullmatch(NAME, index) or index == "t":
            raise SweepError("an index is a name other than t, such as i or age.")
        is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if is_whole and 1 <= int(value) <= MAX_ENTRIES:
            return Range(int(value), f"indices.{index}")
        names = tuple(map(plain_name, value)) if is_array(value) else ()
        if not names or len(set(names)) < len(names) or not all(re.fullmatch(NAME, x) for x in names):
            raise SweepError(
                f'expected a count from 1 to {MAX_ENTRIES:,} or different names, such as ["child", '
                f'"age5_17"], but found {repr(value)[:60]}.'
            )
        return Range(len(names), f"indices.{index}", names)


class Axes:
    """Sets of axes that share one range. An axis is (family, position), or the key of an index."""

    def __init__(self) -> None:
        self.ranks: dict[str, int] = {}
        self._parents: dict[Hashable, Hashable] = {}
        self._ranges: dict[Hashable, Range] = {}

    def root(self, axis: Hashable) -> Hashable:
        """The same for all axes that share a range."""
        while axis in self._parents:
            parent = self._parents[axis]
            self._parents[axis] = self._parents.get(parent, parent)
            axis = parent
        return axis

    def range_of(self, axis: Hashable) -> Range | None:
        return self._ranges.get(self.root(axis))

    def give(self, axis: Hashable, new: Range) -> None:
        old = self.range_of(axis) or new
        if old.size != new.size:
            raise SweepError(
                f"one index runs over both {old.source}, with {old.size} entries, "
                f"and {new.source}, with {new.size}. Make them agree."
            )
        if old.names and new.names and old.names != new.names:
            raise SweepError(f"one index runs over both {old.source} and {new.source}, whose names differ.")
        self._ranges[self.root(axis)] = old if old.names else new

    def join(self, one: Hashable, other: Hashable) -> None:
        one = self.root(one)
        other = self.root(other)
        if one != other:
            self._parents[one] = other
            if one in self._ranges:
                self.give(other, self._ranges.pop(one))

    def set_rank(self, family: str, rank: int) -> None:
        if self.ranks.setdefault(family, rank) != rank:
            raise SweepError(f"'{family}' has {self.ranks[family]} subscript(s) elsewhere, but {rank} here.")

    def add_array(self, family: str, shape: Sequence[int], source: str) -> None:
        self.set_rank(family, len(shape))
        for position, size in enumerate(shape):
            self.give((family, position), Range(size, source))

    def elements(self, family: str) -> Iterator[str]:
        """The plain name of each entry, row by row; none if the size is not known."""
        ranges = [self.range_of((family, k)) for k in range(self.ranks[family])]
        check_operation_count(10 * math.prod(span.size if span else 0 for span in ranges))
        labels = [map(span.label, range(1, span.size + 1)) if span else () for span in ranges]
        return (element_name(family, each) for each in itertools.product(*labels))


def flatten(table: Mapping[str, Any], section: str, axes: Axes | None = None) -> dict[str, Any]:
    """The table with each array written out as its entries."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        with located(f"{section}.{key}"):
            entries = {key: value}
            if is_array(value):
                shape, values = unpack(value)
                known = axes or Axes()
                family = plain_name(key).removesuffix("(0)")
                known.add_array(family, shape, f"{section}.{key}")
                entries = dict(zip(known.elements(family), values))
            if twice := entries.keys() & flat.keys():
                raise SweepError(f"'{min(twice)}' is given twice.")
            flat.update(entries)
    return flat
