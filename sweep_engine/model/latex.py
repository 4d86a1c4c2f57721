"""Equations as LaTeX, in the order and grouping in which they were typed."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from sweep_engine.equations.greek import GREEK_LETTERS, likeness
from sweep_engine.equations.statements import ParsedEquations
from sweep_engine.equations.writing import Names, label_parts
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, OPERATIONS
from sweep_engine.model.events import times_of

# LaTeX has no command for a Greek letter that looks like a Latin one.
_LIKE_LATIN = "οΑΒΕΖΗΙΚΜΝΟΡΤΧ"
_GREEK = {name for name, letter in GREEK_LETTERS.items() if letter not in _LIKE_LATIN}
# For each key of an event that is written only where it differs from its default.
EVENT_NOTES = {
    "at_start": "also at the start",
    "from_trigger": "with the values at its trigger",
    "persistent": "unless another event ends the condition first",
}
_MOST_TIMES_SHOWN = 5


def _greek(letter: str) -> str:
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    name = words[-1].capitalize() if "CAPITAL" in words else "".join(words[-1:]).lower()
    return rf"{{\{name}}}" if words[:1] == ["GREEK"] and name in _GREEK else letter


def _word(word: str) -> str:
    if word in _GREEK:
        return "\\" + word
    letters = "".join(map(_greek, word)).replace("_", r"\_")
    return letters.strip("{}") if len(word) == 1 else letters if word.isdigit() else rf"\mathrm{{{letters}}}"


def symbol(name: str) -> str:
    r"""`alpha1` is \alpha_{1}, and `C_1_2` is C_{1,2}."""
    name, bracket, moment = name.partition("(")
    first, *rest = name.split("_")
    if not (first and all(rest)):
        return _word(name) + bracket + moment
    if not rest and (stem := first.rstrip("0123456789")) != first:
        first, rest = stem, [first.removeprefix(stem)]
    return _word(first) + (f"_{{{','.join(map(_word, rest))}}}" if rest else "") + bracket + moment


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", ex.format_number(value))


class Written(Protocol):
    """What is needed of a model."""

    @property
    def written(self) -> ParsedEquations: ...
    @property
    def parameters(self) -> Mapping[str, float]: ...
    @property
    def order(self) -> float | str | Mapping[str, float | str] | None: ...
    @property
    def series(self) -> Mapping[str, Mapping[str, Any]]: ...
    @property
    def events(self) -> Sequence[Mapping[str, Any]]: ...
    def parse(self, text: str) -> Expr: ...


def _clashing(model: Written) -> set[str]:
    """Names that print alike, such as `a1` and `a_1`."""
    names = [*model.written.lines, *model.parameters, *model.series]
    names += {x for function in model.written.functions.values() for x in function.arguments} - set(names)
    counts = Counter(map(likeness, names))
    if any(node.op == "gamma_fn" for node in ex.walk(model.written.formulas)):
        counts["Gamma"] += 1
    return {name for name in names if counts[likeness(name)] > 1}


def _needs_a_dot(before: str, factor: str) -> bool:
    """Without one, it would look like a longer number, a mixed one, a unit, or a state at another time."""
    if re.match(r"\{?[0-9]", factor):
        return True
    if before[-1].isdigit() and re.match(r"\{?(?:\\frac|\\mathrm|[dhsy](?!_))", factor):
        return True
    is_bracket = re.match(r"\{?\\left[(\[]", factor) and not before.endswith((r"\right)", r"\right]"))
    return bool(is_bracket and re.search(r"(?<![\w\\])t(?!\w)", factor))


class _Writer:
    def __init__(self, clashing: set[str], labels: Mapping[Expr, str] | None = None) -> None:
        self.clashing = clashing
        self.labels = labels or {}

    def symbol(self, name: str) -> str:
        stem, bracket, moment = name.partition("(")
        if stem not in self.clashing:
            return symbol(name)
        letters = "".join(map(_greek, stem)).replace("_", r"\_")
        return rf"\mathtt{{{letters}}}{bracket}{moment}"

    def call(self, name: str, arguments: Sequence[str]) -> str:
        return self.symbol(name) + rf"\left({', '.join(arguments)}\right)"

    def part(self, node: Expr, bracketed: Sequence[str] = ()) -> str:
        if node in self.labels:
            return self.symbol(self.labels[node])
        text = self.whole(node)
        kind = "mul" if node.op == "number" and "times" in text else node.op
        return rf"\left({text}\right)" if kind in bracketed else text

    def factors(self, nodes: Sequence[Expr], *, alone: bool) -> str:
        if len(nodes) == 1 and alone:
            return self.part(nodes[0])
        texts = [self.part(node, ("add", "neg")) for node in nodes]
        signs = (r" \cdot " if _needs_a_dot(*pair) else r"\," for pair in zip(texts, texts[1:]))
        return texts[0] + "".join(sign + text for sign, text in zip(signs, texts[1:]))

    def whole(self, node: Expr) -> str:
        op = node.op
        args = node.args
        if op == "Rt":
            return "R_{t}"
        if not args:
            return self.symbol(node.value) if op == "name" else _number(node.value)
        if op == "add":
            signed = [
                self.part(x) if x.op == "neg" and x not in self.labels else "+ " + self.part(x) for x in args
            ]
            return " ".join(signed).removeprefix("+ ").replace("+ - ", "- ")
        if op == "neg":
            return "- " + self.part(args[0], ("add", "neg"))
        if op == "mul":
            below = [x.args[0] for x in args if x.op == "inv"]
            above = self.factors([x for x in args if x.op != "inv"], alone=bool(below))
            return rf"\frac{{{above}}}{{{self.factors(below, alone=True)}}}" if below else above
        if op == "pow":
            return f"{{{self.part(args[0], ('add', 'neg', 'mul', 'pow'))}}}^{{{self.part(args[1])}}}"
        texts = [self.part(arg) for arg in args]
        if op == "call":
            return self.call(node.value, texts)
        operation = OPERATIONS[op]
        if op in COMPARISONS:
            return rf"\left[{texts[0]} {operation.latex} {texts[1]}\right]"
        if op == "where":
            cases = rf"{texts[1]} & \text{{if }} {texts[0]} \\ {{}}{texts[2]} & \text{{otherwise}}"
            return rf"\left(\begin{{cases}} {cases} \end{{cases}}\right)"
        if operation.fences:
            return texts[0].join(operation.fences)
        operator = operation.latex or rf"\operatorname{{{op}}}"
        if op == "gamma_fn" and not self.clashing.isdisjoint(["Gamma", "Γ"]):
            operator = r"\operatorname{gamma\_fn}"
        return operator + rf"\left({', '.join(texts)}\right)"


def _derivative(model: Written, state: str, writer: _Writer) -> str:
    order = model.order.get(state) if isinstance(model.order, Mapping) else model.order
    if order is None:
        return rf"\frac{{d{writer.symbol(state)}}}{{dt}}"
    power = writer.part(model.parse(order)) if isinstance(order, str) else _number(order)
    return rf"{{}}^{{C}}\!D^{{{power}}} {writer.symbol(state)}"


def _formula(model: Written, value: float | str) -> str:
    """On its own, with no part named: a function's arguments mean nothing outside it."""
    return _Writer(_clashing(model)).whole(model.parse(value) if isinstance(value, str) else ex.number(value))


def _series(table: Mapping[str, Any]) -> str:
    times = table["times"]
    kind = "linear" if table["between"] == "linear" else "constant"
    text = rf"\text{{piecewise {kind}, from {len(times)} values at }} "
    text += rf"t = {_number(times[0])}, \ldots, {_number(times[-1])}"
    return text + (rf" \text{{, with period }} {_number(table['repeat'])}" if "repeat" in table else "")


def _cause(model: Written, event: Mapping[str, Any]) -> str:
    if "when" in event:
        test = _formula(model, event["when"])
        if model.parse(event["when"]).op in COMPARISONS:
            test = test.removeprefix(r"\left[").removesuffix(r"\right]")
        return rf"\text{{when }} {test}"
    given = times_of(event)
    is_long = len(given) > _MOST_TIMES_SHOWN
    times = [_formula(model, x) for x in ([*given[:2], given[-1]] if is_long else given)]
    times[2:2] = [r"\ldots"] * is_long
    text = rf"\text{{at }} t = {', '.join(times)}"
    for key, words in (("every", ", then every"), ("until", " until")):
        text += rf" \text{{{words} }} {_formula(model, event[key])}" if key in event else ""
    return text


def _event_rows(model: Written, event: Mapping[str, Any]) -> list[tuple[str, str]]:
    """S(t+) is the value just after the event. An event that sets nothing only counts."""
    cause = _cause(model, event)
    cause += "".join(rf" \text{{, {note}}}" for key, note in EVENT_NOTES.items() if key in event)
    changes = [
        (_Writer(_clashing(model)).symbol(target), _formula(model, x))
        for target, x in event.get("set", {}).items()
    ]
    if "name" in event:
        name = _word(event["name"])
        cause += rf" \quad ({name})" if changes else ""
        changes = changes or [(rf"n_{{{name}}}", rf"n_{{{name}}} + 1")]
    return [(f"{left}(t^{{+}})", rf"{right} \qquad {cause}") for left, right in changes]


def to_latex(model: Written) -> str:
    """An `aligned` environment, for display mathematics with amsmath. Each line is `left &= right`."""
    written = model.written
    orders = model.order.values() if isinstance(model.order, Mapping) else [model.order]
    roots = [*written.rates.values(), *written.helpers.values()]
    roots += [model.parse(order) for order in set(orders) if isinstance(order, str)]
    writer = _Writer(
        _clashing(model), label_parts(roots, Names([*written.lines, *model.parameters, *model.series]))
    )
    rows = [(_derivative(model, state, writer), writer.part(rate)) for state, rate in written.rates.items()]
    rows += [(writer.symbol(helper), writer.part(node)) for helper, node in written.helpers.items()]
    rows += [(symbol(label), writer.whole(node)) for node, label in writer.labels.items()]
    for name, (arguments, formula) in written.functions.items():
        rows.append(
            (writer.call(name, list(map(writer.symbol, arguments))), _Writer(writer.clashing).whole(formula))
        )
    rows += [(writer.call(name, ["t"]), _series(table)) for name, table in model.series.items()]
    rows += [row for event in model.events for row in _event_rows(model, event)]
    body = " \\\\\n".join(f"{left} &= {right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
