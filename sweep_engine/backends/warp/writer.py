"""Writes a scheduled scalar graph as the C of one thread. No text of a user's is in it.

Thread `j` of `count` reads input k at `given[layout[2k] + j * layout[2k + 1]]`, with a stride of 0 or 1.
Entry k of `scratch` and of `found` is at `k * count + j`, so neighbouring threads use neighbouring addresses.
Products are fused into sums exactly where lanes fuses them.
"""

import itertools
import math
import struct
from dataclasses import dataclass

from sweep_engine.backends.program import Shapes
from sweep_engine.scalar.graph import Node, Region, Storage
from sweep_engine.scalar.schedule import Schedule

_TYPES = {"f": "double", "i": "whole", "b": "bool"}
_COMPARISONS = {"lt": "{0} < {1}", "le": "{0} <= {1}", "eq": "{0} == {1}", "ne": "{0} != {1}"}
_BITWISE = {"and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}"}
# By the kind of the first argument. Integers are added as unsigned, which wraps where signed is undefined.
_FORMS = {
    "f": {
        **_COMPARISONS,
        **{"add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}"},
        **{"min": "least({0}, {1})", "max": "most({0}, {1})", "fma": "fused({0}, {1}, {2})"},
        **{name: f"::{name}({{0}})" for name in ("sqrt", "floor", "ceil", "round")},
        **{
            "abs": "::fabs({0})",
            "roundeven": "::rint({0})",
            "bits": "bits({0})",
            "truncate": "truncated({0})",
        },
    },
    "i": {
        **_COMPARISONS,
        **_BITWISE,
        **{"add": "(natural){0} + {1}", "sub": "(natural){0} - {1}", "mul": "(natural){0} * {1}"},
        **{"neg": "0 - (natural){0}", "abs": "{0} < 0 ? 0 - (natural){0} : {0}"},
        **{"min": "{0} < {1} ? {0} : {1}", "max": "{0} > {1} ? {0} : {1}"},
        **{"quotient": "quotient({0}, {1})", "remainder": "leftover({0}, {1})"},
        **{"wrap32": "(int){0}", "float": "(double){0}", "from_bits": "from_bits({0})"},
        "shift_left": "(natural){1} < 64 ? (natural){0} << ({1} & 63) : 0",
        "shift_right_logical": "(natural){1} < 64 ? (natural){0} >> ({1} & 63) : 0",
        "shift_right_arithmetic": "{0} >> ((natural){1} < 64 ? {1} : 63)",
    },
    "b": {
        **_COMPARISONS,
        **_BITWISE,
        **{"add": "{0} | {1}", "max": "{0} | {1}", "mul": "{0} & {1}", "min": "{0} & {1}"},
        **{"widen": "{0}", "select": "{0} ? {1} : {2}"},
    },
}
# Against a constant other than 0, neither the sign of a zero nor a second NaN needs care.
_AGAINST_A_CONSTANT = {"min": "{0} > {1} ? {1} : {0}", "max": "{0} < {1} ? {1} : {0}"}
# The C that every kernel starts with. Each helper has the value that lanes gives at the edges.
_PRELUDE = """
#if defined(__clang__)
#pragma clang diagnostic ignored "-Weverything"
#endif
typedef long long whole;
typedef unsigned long long natural;
auto from_bits = [](whole x) { union { whole i; double f; } u; u.i = x; return u.f; };
auto bits = [](double x) { union { whole i; double f; } u; u.f = x; return u.i; };
auto fused = [](double x, double y, double z) {
#if defined(__CUDA_ARCH__)
    return ::fma(x, y, z);
#elif defined(__FMA__) || defined(__aarch64__)
    return __builtin_fma(x, y, z);
#else
    return x * y + z;
#endif
};
auto least = [&](double x, double y) {
    return x == y ? from_bits(bits(x) | bits(y)) : x < y || x != x ? x : y;
};
auto most = [&](double x, double y) {
    return x == y ? from_bits(bits(x) & bits(y)) : x > y || x != x ? x : y;
};
auto truncated = [](double x) -> whole {
    const whole top = 0x7fffffffffffffffLL;
    return x != x ? 0 : x >= 0x1p63 ? top : x <= -0x1p63 ? -top - 1 : (whole)x;
};
auto quotient = [](whole x, whole y) -> whole { return y == 0 ? -1 : y == -1 ? 0 - (natural)x : x / y; };
auto leftover = [](whole x, whole y) -> whole { return y == 0 ? x : y == -1 ? 0 : x % y; };

// Warp's CPU device lacks much of the C library, so there the host hands over its addresses.
#if defined(__CUDA_ARCH__)
#define LIBRARY1(name, k) ::name
#define LIBRARY2(name, k) ::name
#else
#define LIBRARY1(name, k) ((double (*)(double))library.data[k])
#define LIBRARY2(name, k) ((double (*)(double, double))library.data[k])
#endif
"""


@dataclass(frozen=True, kw_only=True)
class Source:
    text: str
    tables: bytes  # of float64
    library: list[str]  # the C functions that it calls, in the order of their addresses
    scratch: int  # numbers for each thread
    shapes: Shapes


def _whole(number: int) -> str:
    """Written plainly, the lowest integer would be unsigned."""
    return f"{number}LL" if number >= 0 else f"((whole){number % 2**64}ULL)"


def _constant(node: Node) -> str:
    if node.kind == "b":
        return "true" if node.attr else "false"
    if node.kind == "i":
        return _whole(int(node.attr))
    if math.isfinite(node.attr):
        return f"({float(node.attr).hex()})"
    return f"from_bits({_whole(struct.unpack('q', struct.pack('d', node.attr))[0])})"


class _Writer:
    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.lines = [_PRELUDE]
        self.names: dict[Node, str] = {}
        self.counter = itertools.count()
        self.tables: dict[bytes, int] = {}  # where each starts
        self.library: dict[str, int] = {}

    def value(self, node: Node) -> str:
        return _constant(node) if node.op == "const" else self.names[node]

    def define(self, kind: str, text: str) -> str:
        name = f"v{next(self.counter)}"
        self.lines.append(f"{_TYPES[kind]} {name} = {text};")
        return name

    def region(self, region: Region) -> None:
        for node in self.schedule.order[region]:
            if node.op == "loop":
                self.loop(node.attr)
            elif node.op == "store":
                self.store(node)
            elif node.op in ("pin", "result"):
                self.names[node] = self.value(node.args[0])
            elif node not in self.schedule.fused:
                self.names[node] = self.define(node.kind, self.expression(node))

    def loop(self, body: Region) -> None:
        """All next values are taken before any is assigned, since carried values may change places."""
        phis = self.schedule.carried(body)
        self.names.update({phi: self.define(phi.kind, self.value(body.starts[phi.attr])) for phi in phis})
        running = self.names[phis[0]]
        test = f"__builtin_expect({running}, 0)" if body.rare else running
        self.lines.append(f"while ({test}) {{")
        self.region(body)
        following = [self.define(phi.kind, self.value(body.nexts[phi.attr])) for phi in phis]
        self.lines += [*(f"{self.names[phi]} = {x};" for phi, x in zip(phis, following)), "}"]

    def place(self, storage: Storage, index: str) -> str:
        return f"scratch.data[({self.schedule.offsets[storage]} + {index}) * count + j]"

    def store(self, node: Node) -> None:
        index, value, mask = map(self.value, node.args)
        stored = value if node.args[1].kind == "f" else f"from_bits({value})"
        self.lines.append(f"if ({mask}) {self.place(node.attr, index)} = {stored};")

    def sum_with_product(self, node: Node, product: Node) -> str:
        second = product is node.args[1]
        x, y, z = map(self.value, (*product.args, node.args[not second]))
        if node.op == "add":
            return f"fused({x}, {y}, {z})"
        return f"fused(-{x}, {y}, {z})" if second else f"fused({x}, {y}, -{z})"

    def expression(self, node: Node) -> str:
        if product := self.schedule.product_in(node):
            return self.sum_with_product(node, product)
        args = [self.value(arg) for arg in node.args]
        match node.op:
            case "input":
                return f"given.data[layout.data[{2 * node.attr}] + j * layout.data[{2 * node.attr + 1}]]"
            case "load":
                place = self.place(node.attr, args[0])
                return place if node.kind == "f" else f"bits({place})"
            case "table":
                if node.attr not in self.tables:
                    self.tables[node.attr] = sum(map(len, self.tables)) // 8
                return f"tables.data[{self.tables[node.attr]} + {args[0]}]"
            case "library":
                good, value, *given = args
                number = self.library.setdefault(node.attr, len(self.library))
                return f"{good} ? {value} : LIBRARY{len(given)}({node.attr}, {number})({', '.join(given)})"
            case "min" | "max" if (
                node.kind == "f" and node.args[1].op == "const" and abs(node.args[1].attr) > 0
            ):
                return _AGAINST_A_CONSTANT[node.op].format(*args)
        return _FORMS[node.args[0].kind][node.op].format(*args)

    def outputs(self) -> None:
        for row, output in self.schedule.outputs:
            if isinstance(output, Node):
                self.lines.append(f"found.data[{row} * count + j] = {self.value(output)};")
            else:
                self.lines.append(f"for (whole k = 0; k < {output.size}; k++)")
                self.lines.append(f"found.data[({row} + k) * count + j] = {self.place(output, 'k')};")


def write_source(schedule: Schedule, shapes: Shapes) -> Source:
    writer = _Writer(schedule)
    writer.region(schedule.root)
    writer.outputs()
    return Source(
        text="\n".join(writer.lines),
        tables=b"".join(writer.tables),
        library=list(writer.library),
        scratch=schedule.scratch,
        shapes=shapes,
    )
