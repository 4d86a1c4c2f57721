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

from sweep_engine.backends.lanes.frames import EACH_LANE, KERNEL
from sweep_engine.scalar.graph import Node, Region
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


def table_text(name: str, data: bytes) -> str:
    escaped = "\\" * bool(data) + data.hex("\\")
    return f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 8'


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
        self.library: set[str] = set()
        self.tables: dict[bytes, str] = {}

    def emit(self, text: str) -> str:
        name = f"%v{next(self.counter)}"
        self.lines.append(f"{name} = {text}")
        return name

    def label(self) -> str:
        return f"b{next(self.counter)}"

    def enter(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def go_to(self, label: str) -> str:
        """Ends the present block with a jump into a new one. Returns the label of the block that it left."""
        before = self.block
        self.lines.append(f"br label %{label}")
        self.enter(label)
        return before

    def branch(self, test: str, yes: str, no: str, weights: str = "") -> None:
        self.lines.append(f"br i1 {test}, label %{yes}, label %{no}{weights}")

    def address(self, element: str, start: str, index: int | str) -> str:
        return self.emit(f"getelementptr {element}, ptr {start}, i64 {index}")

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
        overload = f"llvm.{name}.v{self.width}{_SUFFIXES[kind]}"
        return self.call(overload, vector, *((vector, x) for x in values))

    def select(self, kind: str, test: str, yes: str, no: str) -> str:
        vector = self.types[kind]
        return self.emit(f"select {self.types['b']} {test}, {vector} {yes}, {vector} {no}")

    def any_lane(self, mask: str) -> str:
        return self.call(f"llvm.vector.reduce.or.v{self.width}i1", "i1", (self.types["b"], mask))

    def region(self, region: Region) -> None:
        for node in self.schedule.order[region]:
            if node.op == "loop":
                self.loop(node.attr)
            elif node.op == "store":
                _, value, mask = node.args
                self.store(self._places_of(node), value, mask if mask in self.schedule.varying else None)
            elif node not in self.schedule.fused:
                self.names[node] = self.expression(node)

    def fused(self, op: str, product_is_second: bool, x: str, y: str, z: str) -> str:
        """The sum or the difference of x y and z, rounded once."""
        if op == "sub" and product_is_second:
            x = self.emit(f"fneg {self.types['f']} {x}")
        elif op == "sub":
            z = self.emit(f"fneg {self.types['f']} {z}")
        return self.intrinsic("fmuladd", "f", x, y, z)

    def expression(self, node: Node) -> str:
        op = node.op
        args = node.args
        whole = self.types["i"]
        if product := self.schedule.product_in(node):
            second = product is args[1]
            return self.fused(op, second, *map(self.value, (*product.args, args[not second])))
        if op == "input":
            return self.input(node.attr)
        if op == "load":
            return self.load(self._places_of(node), node.kind)
        if op in ("library", "select", "table"):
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
        negated = self._integer("neg", x)
        quotient = self.select("i", minus_one, negated, self.emit(f"sdiv {whole} {x}, {safe}"))
        return self.select("i", zero, "splat (i64 -1)", quotient)

    def _select(self, node: Node) -> str:
        test, yes, no = node.args
        if test.op == "phi" and test.attr == 0 and test not in self.schedule.varying:
            return self.value(yes)  # inside a loop that all lanes leave together
        return self.select(node.kind, self.value(test), self.value(yes), self.value(no))

    def input(self, number: int | str) -> str:
        column = self.emit(f"load ptr, ptr {self.address('ptr', '%columns', number)}")
        stride = self.emit(f"load i64, ptr {self.address('i64', '%strides', number)}")
        place = self.address("double", column, self.emit(f"mul i64 %sample, {stride}"))
        return self.emit(f"load {self.types['f']}, ptr {place}, align 8")

    def _table(self, node: Node) -> str:
        if node.attr not in self.tables:
            name = self.tables[node.attr] = f"@table{next(self.counter)}"
            self.declarations[name] = table_text(name, node.attr)
        return self.table_entry(self.tables[node.attr], node.args[0], node.args[0] in self.schedule.varying)

    def _lanes_of(self, index: Node, varying: bool) -> list[str]:
        """One number where the lanes agree on it, otherwise one a lane."""
        lanes = range(self.width if varying else 1)
        return [self.emit(f"extractelement {self.typed(index)}, i32 {k}") for k in lanes]

    def table_entry(self, start: str, index: Node, varying: bool) -> str:
        places = [self.address("double", start, k) for k in self._lanes_of(index, varying)]
        return self.read(places if varying else places * self.width, "f")

    def _library(self, node: Node) -> str:
        good, value, *args = node.args
        if good.equals(True):
            return self.value(value)
        bad = self.emit(f"xor {self.typed(good)}, splat (i1 true)")
        before = self.block
        slow = self.label()
        after = self.label()
        self.branch(self.any_lane(bad), slow, after, _RARELY)
        self.enter(slow)
        self.library.add(node.attr)
        for slot, arg in zip(("%first", "%second"), args):
            self.lines.append(f"store {self.typed(arg)}, ptr {slot}")
        self.lines.append(f"call void @each.{node.attr}(ptr %first, ptr %second)")
        mixed = self.select("f", bad, self.emit(f"load {self.types['f']}, ptr %first"), self.value(value))
        self.go_to(after)
        return self.emit(f"phi {self.types['f']} [{self.value(value)}, %{before}], [{mixed}, %{slow}]")

    def slot(self, offset: int | str, index: str) -> str:
        return self.address(self.types["f"], self.address(self.types["f"], "%scratch", offset), index)

    def places(self, offset: int | str, index: Node, varying: bool) -> list[str]:
        """The address of the whole vector at this index of an array, or of each lane's own entry."""
        slots = [self.slot(offset, k) for k in self._lanes_of(index, varying)]
        return [self.address("double", slot, k) for k, slot in enumerate(slots)]

    def _places_of(self, access: Node) -> list[str]:
        offset = self.schedule.offsets[access.attr]
        index = access.args[0]
        if index.op == "const":
            return [self.address(self.types["f"], "%scratch", offset + int(index.attr))]
        return self.places(offset, index, index in self.schedule.varying)

    def read(self, places: Sequence[str], kind: str) -> str:
        if len(places) == 1:
            return self.emit(f"load {self.types[kind]}, ptr {places[0]}, align 8")
        vector = "poison"
        element = _ELEMENTS[kind]
        for k, place in enumerate(places):
            one = self.emit(f"load {element}, ptr {place}")
            vector = self.emit(f"insertelement {self.types[kind]} {vector}, {element} {one}, i32 {k}")
        return vector

    def load(self, places: Sequence[str], kind: str) -> str:
        value = self.read(places, "f" if kind == "f" else "i")
        return self.emit(f"trunc {self.types['i']} {value} to {self.types['b']}") if kind == "b" else value

    def store(self, places: Sequence[str], node: Node, mask: Node | None) -> None:
        kind = "f" if node.kind == "f" else "i"
        vector = self.types[kind]
        value = self.emit(f"zext {self.typed(node)} to {vector}") if node.kind == "b" else self.value(node)
        if mask:
            value = self.select(kind, self.value(mask), value, self.read(places, kind))
        if len(places) == 1:
            self.lines.append(f"store {vector} {value}, ptr {places[0]}, align 8")
            return
        for k, place in enumerate(places):
            one = self.emit(f"extractelement {vector} {value}, i32 {k}")
            self.lines.append(f"store {_ELEMENTS[kind]} {one}, ptr {place}")

    def loop(self, body: Region) -> None:
        phis = self.schedule.carried(body)
        head = self.label()
        inside = self.label()
        after = self.label()
        before = self.go_to(head)
        first = len(self.lines)
        self.names.update((phi, self.emit(f"phi {self.types[phi.kind]}")) for phi in phis)
        self.branch(self.any_lane(self.names[phis[0]]), inside, after, _RARELY if body.rare else "")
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
        place = self.address("double", "%out", offset)
        self.lines.append(f"store {self.types['f']} {value}, ptr {place}, align 8")

    def output_array(self, offset: int | str, size: int | str, first_row: int | str) -> None:
        body = self.label()
        after = self.label()
        before = self.go_to(body)
        index = self.emit(f"phi i64 [0, %{before}], [%{body}.next, %{body}]")
        self.output(self.read([self.slot(offset, index)], "f"), self.emit(f"add i64 {index}, {first_row}"))
        self.lines.append(f"%{body}.next = add i64 {index}, 1")
        self.branch(self.emit(f"icmp slt i64 %{body}.next, {size}"), body, after)
        self.enter(after)

    def module(self) -> str:
        body = "\n".join(self.lines)
        parts = [KERNEL.format(vector=self.types["f"], width=self.width, body=body, last=self.block)]
        for name in sorted(self.library):
            is_binary = name in ("pow", "atan2", "fmod", "nextafter")
            arguments = "double %x, double %y" if is_binary else "double %x"
            parts.append(EACH_LANE.format(name=name, arguments=arguments, width=self.width))
        return "\n".join([*parts, *self.declarations.values()])


def write_module(schedule: Schedule, width: int) -> str:
    writer = Writer(schedule, width)
    writer.region(schedule.root)
    for row, output in schedule.outputs:
        if isinstance(output, Node):
            writer.output(writer.value(output), str(row))
        else:
            writer.output_array(schedule.offsets[output], output.size, row)
    return writer.module()
