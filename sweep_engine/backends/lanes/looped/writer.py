"""Writes the LLVM IR that carries out a tape: one short loop for each form of instruction."""

from collections.abc import Sequence

from sweep_engine.backends.lanes.codegen import Writer, table_text
from sweep_engine.backends.lanes.looped.encoding import FINISH, Encoded, encode
from sweep_engine.backends.lanes.looped.tape import AGAIN, BEGIN, Form, Tape
from sweep_engine.scalar.graph import Node, Region
from sweep_engine.scalar.schedule import Schedule


class _LoopWriter(Writer):
    """The arithmetic is `Writer`'s own, on operands that are read from memory."""

    def word(self, position: str, offset: int) -> str:
        place = self.address("i32", position, offset)
        return self.emit(f"zext i32 {self.emit(f'load i32, ptr {place}, align 4')} to i64")

    def place(self, doubles: str) -> str:
        return self.address("double", "%scratch", doubles)

    def operand(self, kind: str, doubles: str) -> Node:
        """A truth value is kept with all 64 bits alike."""
        node = Node("operand", kind, (), None, Region())
        self.names[node] = self.read([self.place(doubles)], "f" if kind == "f" else "i")
        if kind == "b":
            self.names[node] = self.emit(f"icmp slt {self.types['i']} {self.names[node]}, zeroinitializer")
        return node

    def keep(self, kind: str, value: str, doubles: str) -> None:
        if kind == "b":
            value = self.emit(f"sext {self.types['b']} {value} to {self.types['i']}")
        vector = self.types["f" if kind == "f" else "i"]
        self.lines.append(f"store {vector} {value}, ptr {self.place(doubles)}, align 8")

    def _constant(self, low: str, high: str) -> str:
        bits = self.emit(f"or i64 {low}, {self.emit(f'shl i64 {high}, 32')}")
        whole = self.types["i"]
        one = self.emit(f"insertelement {whole} poison, i64 {bits}, i32 0")
        return self.emit(f"shufflevector {whole} {one}, {whole} poison, <{self.width} x i32> zeroinitializer")

    def _result(self, form: Form, args: Sequence[Node], numbers: Sequence[str]) -> str:
        match form.op:
            case "copy":
                return self.value(args[0])
            case "constant":
                return self._constant(*numbers)
            case "fused":
                return self.fused(*form.detail, *map(self.value, args))
            case "input":
                return self.input(numbers[0])
            case "table":
                return self.table_entry(self.address("double", "@tables", numbers[0]), args[0], form.detail)
            case "load":
                return self.load(self.places(numbers[0], args[0], form.detail), form.kind)
        return self.expression(Node(form.op, form.kind, args, form.detail, Region()))

    def _carry_out(self, form: Form, words: list[str]) -> None:
        target = words.pop(0) if form.kind else ""
        args = [self.operand(kind, word) for kind, word in zip(form.reads, words)]
        numbers = words[len(args) :]
        if form.op == "store":
            self.store(self.places(numbers[0], args[0], form.detail), args[1], args[2])
        elif form.op == "output":
            self.output(self.value(args[0]), numbers[0])
        elif form.op == "output_array":
            self.output_array(*numbers)
        else:
            self.keep(form.kind, self._result(form, args, numbers), target)

    def _run_of(self, form: Form, size: int, first: str, count: str) -> str:
        """A loop over `count` instructions. Returns where the next run begins."""
        body = self.label()
        after = self.label()
        before = self.go_to(body)
        self.lines.append(f"%{body}.at = phi ptr [{first}, %{before}], [%{body}.next, %{body}.end]")
        self.lines.append(f"%{body}.left = phi i64 [{count}, %{before}], [%{body}.fewer, %{body}.end]")
        self._carry_out(form, [self.word(f"%{body}.at", k) for k in range(size)])
        self.go_to(f"{body}.end")
        self.lines.append(f"%{body}.next = getelementptr i32, ptr %{body}.at, i64 {size}")
        self.lines.append(f"%{body}.fewer = sub i64 %{body}.left, 1")
        self.branch(self.emit(f"icmp ne i64 %{body}.fewer, 0"), body, after)
        self.enter(after)
        return f"%{body}.next"

    def _case(self, form: Form, size: int, first: str, second_word: str) -> str:
        """The code of a form. Returns where to go on."""
        if form not in (BEGIN, AGAIN):
            return self._run_of(form, size, first, second_word)
        target = self.address("i32", "@words", second_word)
        if form is AGAIN:
            return target
        live = self.any_lane(self.value(self.operand("b", self.word(first, 0))))
        inside = self.address("i32", first, 1)
        return self.emit(f"select i1 {live}, ptr {inside}, ptr {target}")

    def dispatch(self, encoded: Encoded) -> None:
        self.go_to("dispatch")
        head = len(self.lines)
        self.lines.append("%at = phi ptr [@words, %tile]")
        number = self.word("%at", 0)
        second_word = self.word("%at", 1)
        first = self.address("i32", "%at", 2)
        cases = {k: form for k, form in enumerate(encoded.forms) if form is not FINISH}
        targets = " ".join(f"i64 {k}, label %form{k}" for k in cases)
        self.lines.append(f"switch i64 {number}, label %finish [{targets}]")
        for k, form in cases.items():
            self.enter(f"form{k}")
            following = self._case(form, encoded.forms[form], first, second_word)
            self.lines[head] += f", [{following}, %{self.block}]"
            self.lines.append("br label %dispatch")
        self.enter("finish")


def write_looped(schedule: Schedule, width: int) -> tuple[str, int]:
    """The module's text, and how many vectors of scratch memory a thread needs."""
    tape = Tape(schedule)
    encoded = encode(tape.instructions, schedule.scratch, width)
    writer = _LoopWriter(schedule, width)
    writer.declarations["@words"] = table_text("@words", encoded.words.tobytes())
    writer.declarations["@tables"] = table_text("@tables", bytes(tape.tables))
    writer.dispatch(encoded)
    return writer.module(), encoded.scratch
