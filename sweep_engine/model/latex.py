"""Equations as LaTeX, in the order and grouping in which they were typed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Protocol

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, OPERATIONS
from sweep_engine.expressions.parser import parse
from sweep_engine.model.equations import Equations
from sweep_engine.model.writing import Names, label_parts

_GREEK = {
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"),
    *("nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega", "Gamma", "Delta"),
    *("Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"),
}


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
    def written(self) -> Equations: ...
    @property
    def parameters(self) -> Mapping[str, float]: ...
    @property
    def order(self) -> float | str | Mapping[str, float | str] | None: ...


class _Writer:
    def __init__(self, labels: Mapping[Expr, str]) -> None:
        self.labels = labels

    def part(self, node: Expr, bracketed: Sequence[str] = ()) -> str:
        if node in self.labels:
            return symbol(self.labels[node])
        text = self.whole(node)
        kind = "mul" if node.op == "number" and "times" in text else node.op
        return rf"\left({text}\right)" if kind in bracketed else text

    def factors(self, nodes: Sequence[Expr], *, alone: bool) -> str:
        if len(nodes) == 1 and alone:
            return self.part(nodes[0])
        texts = [self.part(node, ("add", "neg")) for node in nodes]
        return texts[0] + "".join((r" \cdot " if x[0].isdigit() else r"\,") + x for x in texts[1:])

    def whole(self, node: Expr) -> str:
        op = node.op
        args = node.args
        if not args:
            return symbol(node.value) if op == "name" else _number(node.value)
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
        operation = OPERATIONS[op]
        if op in COMPARISONS:
            return rf"\left[{texts[0]} {operation.latex} {texts[1]}\right]"
        if op == "where":
            cases = rf"{texts[1]} & \text{{if }} {texts[0]} \\ {{}}{texts[2]} & \text{{otherwise}}"
            return rf"\left(\begin{{cases}} {cases} \end{{cases}}\right)"
        if operation.fences:
            return texts[0].join(operation.fences)
        operator = operation.latex or rf"\operatorname{{{op}}}"
        return operator + rf"\left({', '.join(texts)}\right)"


def _derivative(model: Written, state: str, writer: _Writer) -> str:
    order = model.order.get(state) if isinstance(model.order, Mapping) else model.order
    if order is None:
        return rf"\frac{{d{symbol(state)}}}{{dt}}"
    power = writer.part(parse(order)) if isinstance(order, str) else _number(order)
    return rf"{{}}^{{C}}\!D^{{{power}}} {symbol(state)}"


def to_latex(model: Written) -> str:
    """An `aligned` environment, for use inside display mathematics with amsmath."""
    written = model.written
    orders = model.order.values() if isinstance(model.order, Mapping) else [model.order]
    roots = [*written.rates.values(), *written.helpers.values()]
    roots += [parse(order) for order in set(orders) if isinstance(order, str)]
    writer = _Writer(label_parts(roots, Names([*written.lines, *model.parameters])))
    rows = [(_derivative(model, state, writer), writer.part(rate)) for state, rate in written.rates.items()]
    rows += [(symbol(helper), writer.part(node)) for helper, node in written.helpers.items()]
    rows += [(symbol(label), writer.whole(node)) for node, label in writer.labels.items()]
    body = " \\\\\n".join(f"{left} &= {right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
