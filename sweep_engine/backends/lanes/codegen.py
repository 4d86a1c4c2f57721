"""Writes a scheduled scalar graph as LLVM IR text.

The kernel's C signature is

    void kernel(double **columns, int64 *strides, double *out, int64 row, double *scratch,
                int64 *counter, int64 tiles, int64 batch)

Input k of sample j is `columns[k][j * strides[k]]` with a stride of 0 or 1; output k is
`out[k * row + j]`. Threads share `counter`, and take `batch` tiles from it at a time.
No fast-math flag is set, and products are fused into sums here, not by LLVM, so that every lane
runs the same arithmetic.
"""

import itertools
import struct
from collections.abc import Sequence

import numpy as np

from sweep_engine.scalar.graph import Node, Region, Storage
from sweep_engine.scalar.schedule import Schedule

_ELEMENTS = {"f": "double", "i": "i64", "b": "i1"}
_SUFFIXES = {"f": "f64", "i": "i64", "b": "i1"}
_INSTRUCTIONS = {
    "f": {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
    | {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq", "ne": "fcmp une"},
    "i": {"add": "add", "sub": "sub", "mul": "mul", "and": "and", "or": "or", "xor": "xor"}
    | {"lt": "icmp slt", "le": "icmp sle", "eq": "icmp eq", "ne": "icmp ne"},
    "b": {"and": "and", "or": "or", "xor": "xor", "ne": "xor", "eq": "icmp eq", "min": "and", "max": "or"}
    | {"add": "or", "mul": "and", "lt": "icmp ult", "le": "icmp ule"},
}
_INTRINSICS = {
    "f": {"abs": "fabs", "min": "minimum", "max": "maximum", "fma": "fmuladd"}
    | {name: name for name in ("sqrt", "floor", "ceil", "round", "roundeven")},
    "i": {"min": "smin", "max": "smax"},
    "b": {},
}
_CASTS = {"float": "sitofp", "widen": "zext", "bits": "bitcast", "from_bits": "bitcast"}
_SHIFTS = {"shift_left": "shl", "shift_right_logical": "lshr", "shift_right_arithmetic": "ashr"}
_RARELY = ', !prof !{!"branch_weights", i32 1, i32 200}'


class Writer:
    def __init__(self, schedule: Schedule, width: int) -> None:
        self.schedule = schedule
        self.width = width
        self.types = {kind: f"<{width} x {element}>" for kind, element in _ELEMENTS.items()}
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self.names: dict[Node, str] = {}
        self.counter = itertools.count()
        self.block = "tile"
        sizes = [storage.size for storage in schedule.storages]
        self.offsets = dict(zip(schedule.storages, itertools.accumulate(sizes, initial=0)))
        self.scratch = sum(sizes)
        self.library: set[str] = set()
        self.fused = {self._product_in(node) for nodes in schedule.order.values() for node in nodes}

    def emit(self, text: str) -> str:
        name = f"%v{next(self.counter)}"
        self.lines.append(f"{name} = {text}")
        return name

    def label(self) -> str:
        return f"b{next(self.counter)}"

    def enter(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def value(self, node: Node) -> str:
        if node.op != "const":
            return self.names[node]
        text = "0x" + struct.pack(">d", node.attr).hex() if node.kind == "f" else str(node.attr).lower()
        return f"splat ({_ELEMENTS[node.kind]} {text})"

    def typed(self, node: Node) -> str:
        return f"{self.types[node.kind]} {self.value(node)}"

    def call(self, name: str, result: str, *args: tuple[str, str]) -> str:
        self.declarations[name] = f"declare {result} @{name}({', '.join(kind for kind, _ in args)})"
        return self.emit(f"call {result} @{name}({', '.join(map(' '.join, args))})")

    def intrinsic(self, name: str, kind: str, *values: str) -> str:
        vector = self.types[kind]
        return self.call(
            f"llvm.{name}.v{self.width}{_SUFFIXES[kind]}", vector, *((vector, x) for x in values)
        )

    def select(self, kind: str, test: str, yes: str, no: str) -> str:
        return self.emit(
            f"select {self.types['b']} {test}, {self.types[kind]} {yes}, {self.types[kind]} {no}"
        )

    def any_lane(self, mask: str) -> str:
        return self.call(f"llvm.vector.reduce.or.v{self.width}i1", "i1", (self.types["b"], mask))

    def region(self, region: Region) -> None:
        for node in self.schedule.order[region]:
            if node.op == "loop":
                self.loop(node.attr)
            elif node.op == "store":
                self.store(node.attr, *node.args)
            elif node not in self.fused:
                self.names[node] = self.expression(node)

    def _product_in(self, node: Node) -> Node | None:
        """The product that this sum absorbs as a fused multiply-add."""
        if node.kind == "f" and node.op in ("add", "sub"):
            for arg in reversed(node.args):
                if arg.op == "mul" and self.schedule.uses[arg] == 1 and arg.region is node.region:
                    return arg
        return None

    def _fused(self, node: Node, product: Node) -> str:
        second = product is node.args[1]
        x, y, z = *map(self.value, product.args), self.value(node.args[not second])
        if node.op == "sub" and second:
            x = self.emit(f"fneg {self.types['f']} {x}")
        elif node.op == "sub":
            z = self.emit(f"fneg {self.types['f']} {z}")
        return self.intrinsic("fmuladd", "f", x, y, z)

    def expression(self, node: Node) -> str:
        op = node.op
        args = node.args
        whole = self.types["i"]
        if product := self._product_in(node):
            return self._fused(node, product)
        if op in ("input", "load", "library", "select", "table"):
            return getattr(self, f"_{op}")(node)
        kind = args[0].kind
        values = [self.value(arg) for arg in args]
        if op in ("pin", "result"):
            return values[0]
        if op in _INSTRUCTIONS[kind]:
            return self.emit(f"{_INSTRUCTIONS[kind][op]} {self.typed(args[0])}, {values[1]}")
        if op in _INTRINSICS[kind]:
            return self.intrinsic(_INTRINSICS[kind][op], kind, *values)
        if op in _CASTS:
            return self.emit(f"{_CASTS[op]} {self.typed(args[0])} to {self.types[node.kind]}")
        if op == "truncate":
            suffix = f"v{self.width}i64.v{self.width}f64"
            return self.call(f"llvm.fptosi.sat.{suffix}", whole, (self.types["f"], values[0]))
        if op == "neg" and kind == "f":
            return self.emit(f"fneg {self.typed(args[0])}")
        return self._integer(op, *values)

    def _integer(self, op: str, x: str, y: str = "") -> str:
        """Integer operations that LLVM leaves undefined at the edges take XLA's values there."""
        whole = self.types["i"]
        if op in ("neg", "abs"):
            negated = self.emit(f"sub {whole} zeroinitializer, {x}")
            return negated if op == "neg" else self.intrinsic("smax", "i", x, negated)
        if op == "wrap32":
            short = f"<{self.width} x i32>"
            return self.emit(f"sext {short} {self.emit(f'trunc {whole} {x} to {short}')} to {whole}")
        if op in _SHIFTS:
            fits = self.emit(f"icmp ult {whole} {y}, splat (i64 64)")
            shifted = self.emit(f"{_SHIFTS[op]} {whole} {x}, {self.select('i', fits, y, 'splat (i64 63)')}")
            return shifted if _SHIFTS[op] == "ashr" else self.select("i", fits, shifted, "zeroinitializer")
        zero, minus_one = (self.emit(f"icmp eq {whole} {y}, splat (i64 {k})") for k in (0, -1))
        safe = self.select("i", self.emit(f"or {self.types['b']} {zero}, {minus_one}"), "splat (i64 1)", y)
        if op == "remainder":
            return self.select("i", zero, x, self.emit(f"srem {whole} {x}, {safe}"))
        quotient = self.select(
            "i", minus_one, self._integer("neg", x), self.emit(f"sdiv {whole} {x}, {safe}")
        )
        return self.select("i", zero, "splat (i64 -1)", quotient)

    def _select(self, node: Node) -> str:
        test, yes, no = node.args
        if test.op == "phi" and test.attr == 0 and test not in self.schedule.varying:
            return self.value(yes)  # inside a loop that all lanes leave together
        return self.select(node.kind, self.value(test), self.value(yes), self.value(no))

    def _input(self, node: Node) -> str:
        column = self.emit(f"load ptr, ptr {self.emit(f'getelementptr ptr, ptr %columns, i64 {node.attr}')}")
        stride = self.emit(f"load i64, ptr {self.emit(f'getelementptr i64, ptr %strides, i64 {node.attr}')}")
        place = self.emit(
            f"getelementptr double, ptr {column}, i64 {self.emit(f'mul i64 %sample, {stride}')}"
        )
        return self.emit(f"load {self.types['f']}, ptr {place}, align 8")

    def _table(self, node: Node) -> str:
        """An entry of a constant array, at an index that all lanes share."""
        name = f"@table{next(self.counter)}"
        entries = np.frombuffer(node.attr, np.int64)
        values = ", ".join(f"i64 {bits}" for bits in entries)
        self.declarations[name] = f"{name} = private constant [{len(entries)} x i64] [{values}]"
        index = self.emit(f"extractelement {self.typed(node.args[0])}, i32 0")
        return self._read([self.emit(f"getelementptr double, ptr {name}, i64 {index}")] * self.width, "f")

    def _library(self, node: Node) -> str:
        good, value, *args = node.args
        if good.equals(True):
            return self.value(value)
        bad = self.emit(f"xor {self.typed(good)}, splat (i1 true)")
        before = self.block
        slow = self.label()
        after = self.label()
        self.lines.append(f"br i1 {self.any_lane(bad)}, label %{slow}, label %{after}{_RARELY}")
        self.enter(slow)
        self.library.add(node.attr)
        for slot, arg in zip(("%first", "%second"), args):
            self.lines.append(f"store {self.typed(arg)}, ptr {slot}")
        self.lines.append(f"call void @each.{node.attr}(ptr %first, ptr %second)")
        mixed = self.select("f", bad, self.emit(f"load {self.types['f']}, ptr %first"), self.value(value))
        self.lines.append(f"br label %{after}")
        self.enter(after)
        return self.emit(f"phi {self.types['f']} [{self.value(value)}, %{before}], [{mixed}, %{slow}]")

    def slot(self, storage: Storage, index: str) -> str:
        start = self.emit(f"getelementptr {self.types['f']}, ptr %scratch, i64 {self.offsets[storage]}")
        return self.emit(f"getelementptr {self.types['f']}, ptr {start}, i64 {index}")

    def _places(self, storage: Storage, index: Node) -> list[str]:
        """One address for the whole vector where the lanes agree on the index, otherwise one a lane."""
        if index.op == "const":
            offset = self.offsets[storage] + int(index.attr)
            return [self.emit(f"getelementptr {self.types['f']}, ptr %scratch, i64 {offset}")]
        lanes = range(self.width if index in self.schedule.varying else 1)
        slots = [self.slot(storage, self.emit(f"extractelement {self.typed(index)}, i32 {k}")) for k in lanes]
        return [self.emit(f"getelementptr double, ptr {slot}, i64 {k}") for k, slot in enumerate(slots)]

    def _read(self, places: Sequence[str], kind: str) -> str:
        if len(places) == 1:
            return self.emit(f"load {self.types[kind]}, ptr {places[0]}, align 8")
        vector = "poison"
        element = _ELEMENTS[kind]
        for k, place in enumerate(places):
            one = self.emit(f"load {element}, ptr {place}")
            vector = self.emit(f"insertelement {self.types[kind]} {vector}, {element} {one}, i32 {k}")
        return vector

    def _load(self, node: Node) -> str:
        value = self._read(self._places(node.attr, node.args[0]), "f" if node.kind == "f" else "i")
        return (
            self.emit(f"trunc {self.types['i']} {value} to {self.types['b']}") if node.kind == "b" else value
        )

    def store(self, storage: Storage, index: Node, node: Node, mask: Node) -> None:
        places = self._places(storage, index)
        kind = "f" if node.kind == "f" else "i"
        vector = self.types[kind]
        value = self.emit(f"zext {self.typed(node)} to {vector}") if node.kind == "b" else self.value(node)
        if mask in self.schedule.varying:
            value = self.select(kind, self.value(mask), value, self._read(places, kind))
        if len(places) == 1:
            self.lines.append(f"store {vector} {value}, ptr {places[0]}, align 8")
            return
        for k, place in enumerate(places):
            one = self.emit(f"extractelement {vector} {value}, i32 {k}")
            self.lines.append(f"store {_ELEMENTS[kind]} {one}, ptr {place}")

    def loop(self, body: Region) -> None:
        phis = [phi for phi in body.phis if phi in self.schedule.needed]
        before = self.block
        head = self.label()
        inside = self.label()
        after = self.label()
        self.lines.append(f"br label %{head}")
        self.enter(head)
        first = len(self.lines)
        self.names.update((phi, self.emit(f"phi {self.types[phi.kind]}")) for phi in phis)
        weights = _RARELY if body.rare else ""
        self.lines.append(
            f"br i1 {self.any_lane(self.names[phis[0]])}, label %{inside}, label %{after}{weights}"
        )
        self.enter(inside)
        self.region(body)
        for line, phi in enumerate(phis, first):
            start = self.value(body.starts[phi.attr])
            following = self.value(body.nexts[phi.attr])
            self.lines[line] += f" [{start}, %{before}], [{following}, %{self.block}]"
        self.lines.append(f"br label %{head}")
        self.enter(after)

    def output(self, value: str, row: str) -> None:
        offset = self.emit(f"add i64 %sample, {self.emit(f'mul i64 %row, {row}')}")
        place = self.emit(f"getelementptr double, ptr %out, i64 {offset}")
        self.lines.append(f"store {self.types['f']} {value}, ptr {place}, align 8")

    def output_storage(self, storage: Storage, first_row: int) -> None:
        before = self.block
        body = self.label()
        after = self.label()
        self.lines.append(f"br label %{body}")
        self.enter(body)
        index = self.emit(f"phi i64 [0, %{before}], [%{body}.next, %{body}]")
        self.output(self._read([self.slot(storage, index)], "f"), self.emit(f"add i64 {index}, {first_row}"))
        self.lines.append(f"%{body}.next = add i64 {index}, 1")
        more = self.emit(f"icmp slt i64 %{body}.next, {storage.size}")
        self.lines.append(f"br i1 {more}, label %{body}, label %{after}")
        self.enter(after)


_KERNEL = """
define void @kernel(ptr noalias %columns, ptr noalias %strides, ptr noalias %out, i64 %row,
                    ptr noalias %scratch, ptr %counter, i64 %tiles, i64 %batch) #0 {{
entry:
%first = alloca {vector}
%second = alloca {vector}
br label %claim
claim:
%begin = atomicrmw add ptr %counter, i64 %batch monotonic
%wanted = add i64 %begin, %batch
%fits = icmp slt i64 %wanted, %tiles
%end = select i1 %fits, i64 %wanted, i64 %tiles
%work = icmp slt i64 %begin, %tiles
br i1 %work, label %tile, label %done
tile:
%index = phi i64 [%begin, %claim], [%next, %{last}]
%sample = mul i64 %index, {width}
{body}
%next = add i64 %index, 1
%more = icmp slt i64 %next, %end
br i1 %more, label %tile, label %claim
done:
ret void
}}
attributes #0 = {{ nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" }}
"""

_EACH_LANE = """
declare double @{name}({signature})
define internal void @each.{name}(ptr %xs, ptr %ys) noinline nounwind {{
entry:
br label %lane
lane:
%k = phi i64 [0, %entry], [%next, %lane]
%px = getelementptr double, ptr %xs, i64 %k
%py = getelementptr double, ptr %ys, i64 %k
%x = load double, ptr %px
%y = load double, ptr %py
%result = call double @{name}({arguments})
store double %result, ptr %px
%next = add i64 %k, 1
%more = icmp slt i64 %next, {width}
br i1 %more, label %lane, label %done
done:
ret void
}}
"""


def write_module(root: Region, outputs: Sequence[Node | Storage], width: int, shared: int) -> tuple[str, int]:
    """The module's text, and how many vectors of scratch memory a thread needs."""
    nodes = [x for x in outputs if isinstance(x, Node)]
    storages = [x for x in outputs if isinstance(x, Storage)]
    writer = Writer(Schedule(root, nodes, storages, shared), width)
    writer.region(root)
    row = 0
    for output in outputs:
        if isinstance(output, Node):
            writer.output(writer.value(output), str(row))
        else:
            writer.output_storage(output, row)
        row += output.size if isinstance(output, Storage) else 1
    body = "\n".join(writer.lines)
    parts = [_KERNEL.format(vector=writer.types["f"], width=width, body=body, last=writer.block)]
    for name in sorted(writer.library):
        arguments = ["double %x", "double %y"][: 2 if name in ("pow", "atan2", "fmod", "nextafter") else 1]
        signature = ", ".join(["double"] * len(arguments))
        parts.append(
            _EACH_LANE.format(name=name, signature=signature, arguments=", ".join(arguments), width=width)
        )
    return "\n".join([*parts, *writer.declarations.values()]), writer.scratch
