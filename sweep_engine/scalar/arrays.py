"""Arrays of scalar nodes: small ones as NumPy object arrays, large indexed ones in scratch memory."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.scalar.graph import Graph, Node, Storage, Unsupported

MAX_IN_REGISTERS = 128  # a larger array that is indexed goes to memory
MAX_CARRIED = 4096  # and so does a larger one that a loop carries
MAX_UNROLLED = 250_000


@dataclass
class Buffer:
    """An array in memory. Updates happen in place, so an older version may not be read again."""

    storage: Storage
    version: int
    shape: tuple[int, ...]
    kind: str
    mirror: np.ndarray | None = None  # the same values as nodes, while nothing has changed them

    def current(self) -> Storage:
        if self.version != self.storage.version:
            raise Unsupported("it reads a large array after an update of it")
        return self.storage

    def changed(self) -> "Buffer":
        self.storage.version += 1
        return Buffer(self.storage, self.storage.version, self.shape, self.kind)


Value = np.ndarray | Buffer


def boxed(value: Any) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else np.array(value, dtype=object)


def from_nodes(nodes: Sequence[Node], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(nodes, object, len(nodes)).reshape(shape)


def each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    if all(isinstance(array, np.ndarray) and not array.ndim for array in arrays):
        return boxed(function(*(array.item() for array in arrays)))
    if max(np.size(array) for array in arrays) > MAX_UNROLLED:
        raise Unsupported(f"it computes on an array of more than {MAX_UNROLLED:,} values")
    with np.errstate(all="ignore"):  # folding a constant such as 1/0 is no cause for a warning
        return boxed(np.frompyfunc(function, len(arrays), 1)(*arrays))


def load(g: Graph, buffer: Buffer, index: Node) -> Node:
    return g.effect("load", buffer.kind, [index], buffer.current())


def store(g: Graph, storage: Storage, index: Node, value: Node, mask: Node | None = None) -> None:
    g.effect("store", "", [index, value, mask or g.const(True)], storage)


def unrolled(g: Graph, value: Value) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    if value.mirror is not None:
        return value.mirror
    positions = np.arange(math.prod(value.shape)).reshape(value.shape)
    return each(lambda k: load(g, value, g.const(k)), positions)


def write(g: Graph, storage: Storage, value: Value, mask: Node | None = None) -> None:
    """Fills the storage with a whole array."""
    if isinstance(value, Buffer):
        g.repeat(storage.size, lambda k: store(g, storage, k, load(g, value, k), mask))
    elif not any(stride for stride, length in zip(value.strides, value.shape) if length > 1):
        g.repeat(storage.size, lambda k: store(g, storage, k, value.flat[0], mask))
    elif table := g.table_of(value):
        g.repeat(storage.size, lambda k: store(g, storage, k, g.op("table", k, attr=table), mask))
    else:
        each(lambda k, x: store(g, storage, g.const(k), x, mask), np.arange(value.size), value.ravel())


def copied(g: Graph, value: Value) -> Buffer:
    """The array in fresh memory of its own."""
    storage = Storage(math.prod(value.shape))
    kind, mirror = (value.kind, value.mirror) if isinstance(value, Buffer) else (value.flat[0].kind, value)
    write(g, storage, value if mirror is None else mirror)
    return Buffer(storage, 0, value.shape, kind, mirror)


def indexable(g: Graph, value: Value) -> Value:
    return copied(g, value) if isinstance(value, np.ndarray) and value.size > MAX_IN_REGISTERS else value


class Window:
    """A block of an array at a position that may differ by lane, moved inside the array as XLA does."""

    def __init__(self, g: Graph, shape: Sequence[int], starts: Sequence[Node], sizes: Sequence[int]) -> None:
        self.g = g
        self.sizes = tuple(sizes)
        self.base = g.const(0)
        self.inside = g.const(True)
        self.choices = []
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        for start, size, length, stride in zip(starts, sizes, shape, strides):
            room = length - size
            moved = g.op("min", g.op("max", start, 0), room) if room else g.const(0)
            self.inside = g.op("and", self.inside, g.op("eq", moved, start))
            self.base = g.op("add", self.base, g.op("mul", moved, stride))
            places = [int(moved.attr)] if moved.op == "const" else range(room + 1)
            self.choices.append([place * stride for place in places])
        self.offsets = [sum(k * s for k, s in zip(index, strides)) for index in np.ndindex(*sizes)]

    def _positions(self) -> list[tuple[int, Node]]:
        return [(k, self.g.op("eq", self.base, k)) for k in map(sum, itertools.product(*self.choices))]

    def read(self, array: Value) -> np.ndarray:
        g = self.g
        nodes = array.mirror if isinstance(array, Buffer) else array
        if self.base.op == "const":
            array = array if nodes is None else nodes
        elif table := g.table_of(nodes):
            entries = [g.op("table", g.op("add", self.base, k), attr=table) for k in self.offsets]
            return from_nodes(entries, self.sizes)
        else:
            array = indexable(g, array)
        if isinstance(array, Buffer):
            return from_nodes([load(g, array, g.op("add", self.base, k)) for k in self.offsets], self.sizes)
        flat = array.ravel()
        positions = self._positions()
        block = [flat[positions[0][0] + k] for k in self.offsets]
        for position, here in positions[1:]:
            block = [g.op("select", here, flat[position + k], old) for k, old in zip(self.offsets, block)]
        return from_nodes(block, self.sizes)

    def written(self, array: Value, block: np.ndarray) -> Value:
        g = self.g
        array = array if self.base.op == "const" else indexable(g, array)
        if isinstance(array, Buffer):
            array = copied(g, array) if array.storage.frozen else array
            for k, value in zip(self.offsets, block.flat):
                store(g, array.current(), g.op("add", self.base, k), value, g.mask)
            return array.changed()
        flat = array.flatten()
        for position, here in self._positions():
            for k, value in zip(self.offsets, block.flat):
                flat[position + k] = g.op("select", here, value, flat[position + k])
        return flat.reshape(array.shape)
