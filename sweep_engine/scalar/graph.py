"""The scalar graph. Building it folds constants, shares equal nodes and hoists loop invariants."""

from __future__ import annotations

import operator
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

MAX_NODES = 2_000_000


class Unsupported(Exception):
    """The function holds something that the scalar graph cannot express."""


@dataclass(eq=False)
class Region:
    """The kernel's top level, or the body of a loop that repeats while any lane of `phis[0]` is true."""

    depth: int = 0
    effects: list[Node] = field(default_factory=list)  # loads, stores and loops, in program order
    phis: list[Node] = field(default_factory=list)
    starts: list[Node] = field(default_factory=list)
    nexts: list[Node] = field(default_factory=list)
    masked: bool = False  # it changes only its live lanes, which are among those of the loop around it
    rare: bool = False


@dataclass(eq=False)
class Storage:
    """Scratch memory for one array, in units of one value for each lane."""

    size: int
    version: int = 0
    frozen: int = 0  # how many enclosing loops read it as a constant


class Node:
    """One value a lane. `kind` is f (float64), i (int64), b (bool), or empty for a statement."""

    __slots__ = ("op", "kind", "args", "attr", "region")

    def __init__(self, op: str, kind: str, args: Sequence[Node], attr: Any, region: Region) -> None:
        self.op = op
        self.kind = kind
        self.args = tuple(args)
        self.attr = attr
        self.region = region

    def equals(self, value: float) -> bool:
        return self.op == "const" and self.attr == value


_FOLDS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq", "ne", "xor")},
    **{"and": operator.and_, "or": operator.or_, "div": operator.truediv, "abs": abs, "sqrt": np.sqrt},
    **{"min": np.minimum, "max": np.maximum, "float": np.float64, "wrap32": lambda x: x.astype(np.int32)},
    "widen": np.int64,
}
_TYPES: dict[str, Any] = {"f": np.float64, "i": np.int64, "b": np.bool_}
_RESULT_KINDS = {"lt": "b", "le": "b", "eq": "b", "ne": "b", "float": "f", "from_bits": "f"}
_RESULT_KINDS |= {"truncate": "i", "widen": "i", "bits": "i", "table": "f"}


class Graph:
    def __init__(self) -> None:
        self.root = self.region = Region()
        self.known: dict[tuple[Any, ...], Node] = {}
        self._tables: dict[int, tuple[np.ndarray, bytes | None]] = {}  # each holds its array, and so its id
        self.mask = self.const(True)  # the lanes that are running at this point
        self.sparse = False  # inside a Jacobian, where a constant zero is structural: 0 * inf is 0

    def const(self, value: Any) -> Node:
        kind = (
            "b" if isinstance(value, bool | np.bool_) else "i" if isinstance(value, int | np.integer) else "f"
        )
        key = (kind, struct.pack("d", value) if kind == "f" else int(value))
        if key not in self.known:
            self.known[key] = Node("const", kind, (), _TYPES[kind](value), self.root)
        return self.known[key]

    def table_of(self, array: np.ndarray | None) -> bytes | None:
        """The numbers of an array of nodes, if all are constant floats."""
        if array is None:
            return None
        if id(array) not in self._tables:
            constant = all(x.op == "const" and x.kind == "f" for x in array.flat)
            table = np.array([x.attr for x in array.flat]).tobytes() if constant else None
            self._tables[id(array)] = array, table
        return self._tables[id(array)][1]

    def op(self, name: str, *operands: Node | float, attr: Any = None) -> Node:
        """A pure operation, placed in the outermost region that has all its operands."""
        args = [x if isinstance(x, Node) else self.const(x) for x in operands]
        if name in _FOLDS and all(x.op == "const" for x in args):
            with np.errstate(all="ignore"):
                return self.const(_FOLDS[name](*(x.attr for x in args)))
        if simpler := self._simplify(name, args):
            return simpler
        key = (name, attr, *args)
        if key not in self.known:
            if len(self.known) > MAX_NODES:
                raise Unsupported(f"it unrolls to more than {MAX_NODES:,} operations")
            region = max((x.region for x in args), key=lambda r: r.depth)
            self.known[key] = Node(name, _RESULT_KINDS.get(name, args[-1].kind), args, attr, region)
        return self.known[key]

    def _simplify(self, name: str, args: list[Node]) -> Node | None:
        if name == "select":
            return self._simplify_select(*args)
        if name in ("float", "wrap32") and args[0].op == "widen":
            return self.op("select", args[0].args[0], 1.0, 0.0) if name == "float" else args[0]
        if len(args) != 2:
            return None
        x, y = args
        exact_zero = self.sparse or x.kind == "i"
        for a, b in ((x, y), (y, x)):
            if name == "mul" and b.equals(1) or name == "add" and exact_zero and b.equals(0):
                return a
            if name == "mul" and exact_zero and b.equals(0):
                return b
            if name in ("and", "or") and b.kind == "b" and b.op == "const":
                return a if b.attr == (name == "and") else b
        if name == "div" and (y.equals(1) or exact_zero and x.equals(0)):
            return x
        if name == "sub" and exact_zero and y.equals(0):
            return x
        return None

    def _simplify_select(self, test: Node, yes: Node, no: Node) -> Node | None:
        if test.op == "const":
            return yes if test.attr else no
        if yes is no:
            return yes
        if yes.op == "select" and yes.args[2] is no:
            return self.op("select", self.op("and", test, yes.args[0]), yes.args[1], no)
        return None

    def effect(self, name: str, kind: str, args: Sequence[Node], attr: Any) -> Node:
        node = Node(name, kind, args, attr, self.region)
        self.region.effects.append(node)
        return node

    def pin(self, value: Node) -> Node:
        """The same value, but what is computed from it stays inside the current region."""
        return value if value.op == "const" else Node("pin", value.kind, [value], None, self.region)

    @contextmanager
    def loop(self, live: Node, starts: Sequence[Node], *, masked: bool) -> Iterator[Region]:
        """Opens a loop; the caller fills `nexts`. A masked loop runs only its live lanes."""
        outer = self.region
        mask = self.mask
        body = Region(outer.depth + 1, starts=[live, *starts], masked=masked)
        body.phis = [Node("phi", x.kind, (), k, body) for k, x in enumerate(body.starts)]
        self.region = body
        self.mask = body.phis[0] if masked else mask
        yield body
        self.region = outer
        self.mask = mask
        self.effect("loop", "", (), body)

    def results(self, body: Region) -> list[Node]:
        """The values that a loop, just closed, carries out."""
        return [Node("result", phi.kind, [phi], None, self.region) for phi in body.phis[1:]]

    def repeat(self, count: int, action: Callable[[Node], object]) -> None:
        with self.loop(self.const(count > 0), [self.const(0)], masked=False) as body:
            action(body.phis[1])
            following = self.op("add", body.phis[1], 1)
            body.nexts = [self.op("lt", following, count), following]
