"""A scheduled graph as a flat list of instructions, in which like operations stand together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from sweep_engine.scalar.graph import Node, Region, Storage
from sweep_engine.scalar.schedule import Schedule

Value = Hashable  # a node, or a stand-in for one that must outlive it


class Form(NamedTuple):
    """What instructions have in common that share their machine code."""

    op: str
    kind: str = ""  # of the result, if there is one
    reads: tuple[str, ...] = ()  # the kinds of the operands
    detail: Any = None


class Instruction(NamedTuple):
    form: Form
    writes: Value | None = None
    reads: Sequence[Value] = ()
    numbers: Sequence[int] = ()  # such as an input's place, or the halves of a constant


COPY = Form("copy", "i", ("i",))
CONSTANT = Form("constant", "i")
BEGIN = Form("begin", "", ("b",))  # of a loop, which is left when no lane of the operand is true
AGAIN = Form("again")  # the end of that loop
_OUTPUT = Form("output", "", ("f",))
_ALIASES = ("pin", "result")


def _source(node: Node) -> Node:
    while node.op in _ALIASES or node.op == "library" and node.args[0].equals(True):
        node = node.args[node.op == "library"]
    return node


def _bits(constant: Node) -> int:
    return -int(constant.attr) if constant.kind == "b" else int(constant.attr.view("int64"))


class Tape:
    """Arrays take the first places of the scratch memory; `tables` holds the constant ones, end to end."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.tables = bytearray()
        self.instructions: list[Instruction] = []
        self._region(schedule.root)
        for row, output in schedule.outputs:
            if isinstance(output, Node):
                self.instructions.append(Instruction(_OUTPUT, reads=[_source(output)], numbers=[row]))
            else:
                numbers = [schedule.offsets[output], output.size, row]
                self.instructions.append(Instruction(Form("output_array"), numbers=numbers))
        read = dict.fromkeys(x for instruction in self.instructions for x in instruction.reads)
        constants = [x for x in read if isinstance(x, Node) and x.op == "const"]
        self.instructions[:0] = [
            Instruction(CONSTANT, x, numbers=[_bits(x), _bits(x) >> 32]) for x in constants
        ]

    def _region(self, region: Region) -> None:
        straight: list[Node] = []
        for node in self.schedule.order[region]:
            if node.op == "loop":
                self._straight(straight)
                straight = []
                self._loop(node.attr)
            elif node not in self.schedule.fused and _source(node) is node:
                straight.append(node)
        self._straight(straight)

    def _loop(self, body: Region) -> None:
        phis = self.schedule.carried(body)
        self.instructions += [Instruction(COPY, phi, [_source(body.starts[phi.attr])]) for phi in phis]
        self.instructions.append(Instruction(BEGIN, reads=[phis[0]]))
        self._region(body)
        nexts: dict[Node, Value] = {phi: x for phi in phis if (x := _source(body.nexts[phi.attr])) is not phi}
        # One carried value may become another, so those are put aside before any is overwritten.
        for phi in [phi for phi, x in nexts.items() if x in nexts]:
            self.instructions.append(Instruction(COPY, ("aside", phi), [nexts[phi]]))
            nexts[phi] = ("aside", phi)
        self.instructions += [Instruction(COPY, phi, [x]) for phi, x in nexts.items()]
        self.instructions.append(Instruction(AGAIN))

    def _instruction(self, node: Node) -> Instruction:
        op = node.op
        args = node.args
        detail: Any = None
        numbers = []
        if product := self.schedule.product_in(node):
            second = product is args[1]
            op = "fused"
            args = (*product.args, args[not second])
            detail = (node.op, second) if node.op == "sub" else (node.op, True)
        elif op in ("load", "store"):
            detail = args[0] in self.schedule.varying
            numbers = [self.schedule.offsets[node.attr]]
        elif op == "input":
            numbers = [node.attr]
        elif op == "table":
            detail = args[0] in self.schedule.varying
            numbers = [len(self.tables) // 8]
            self.tables += node.attr
        elif op == "library":
            detail = node.attr
        form = Form(op, node.kind, tuple(x.kind for x in args), detail)
        return Instruction(form, node if node.kind else None, [_source(x) for x in args], numbers)

    def _straight(self, nodes: Sequence[Node]) -> None:
        """Takes all that are ready of one form, then of the form with most. An array keeps its order."""
        made = {node: self._instruction(node) for node in nodes}
        waits_for = dict.fromkeys(nodes, 0)
        followers: dict[Value, list[Node]] = defaultdict(list)
        latest: dict[Storage, Node] = {}
        ready: dict[Form, list[Node]] = defaultdict(list)
        for node, instruction in made.items():
            before = [x for x in instruction.reads if x in made]
            if node.op in ("load", "store"):
                before += [latest[node.attr]] if node.attr in latest else []
                latest[node.attr] = node
            waits_for[node] = len(before)
            for x in before:
                followers[x].append(node)
            if not before:
                ready[instruction.form].append(node)
        while ready:
            form = max(ready, key=lambda x: len(ready[x]))
            for node in ready[form]:  # it grows as its own members free others
                self.instructions.append(made[node])
                for follower in followers[node]:
                    waits_for[follower] -= 1
                    if not waits_for[follower]:
                        ready[made[follower].form].append(follower)
            del ready[form]
