"""Expressions as a graph of shared nodes. Equal expressions are the same object, and nothing recurses."""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

from sweep_engine.expressions.operations import COMPARISONS


class Expr:
    """One node. `op` is a function's name, a comparison, or one of these.

    number, name: leaves that hold `value`.  add, neg, mul, pow: arithmetic.  inv: 1/x, as a rule inside mul.
    keyword: `value=args[0]` in a call.  call: of the model's own function or series whose name is `value`.
    """

    __slots__ = ("op", "args", "value", "__weakref__")
    _known: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
    _lock = threading.Lock()
    op: str
    args: tuple[Expr, ...]
    value: Any

    def __new__(cls, op: str, args: Iterable[Expr] = (), value: Any = None) -> Expr:
        args = tuple(args)
        key = (op, value, *map(id, args))
        with cls._lock:
            node = cls._known.get(key)
            if node is None:
                node = cls._known[key] = super().__new__(cls)
                node.op = op
                node.args = args
                node.value = value
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        """Every node once, so the length is linear however much is shared. `to_text` is for people."""
        order = {node: k for k, node in enumerate(walk([self]))}
        return ";".join(f"{node.op}:{node.value}{[order[arg] for arg in node.args]}" for node in order)


def number(value: float) -> Expr:
    return Expr("neg", [number(-value)]) if value < 0 else Expr("number", value=float(value) + 0.0)


def name(text: str) -> Expr:
    return Expr("name", value=text)


def total(terms: Iterable[Expr]) -> Expr:
    args = list(terms)
    return Expr("add", args) if len(args) > 1 else args[0] if args else number(0)


def product(factors: Iterable[Expr]) -> Expr:
    args = list(factors)
    if not args or args[0].op == "inv":
        args.insert(0, number(1))
    return Expr("mul", args) if len(args) > 1 else args[0]


def truth(node: Expr) -> Expr:
    """1 where the value is not zero, else 0."""
    return node if node.op in COMPARISONS else Expr("ne", [node, number(0)])


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Each node once, after its arguments."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack += [(node, True), *((arg, False) for arg in reversed(node.args))]


def names_in(roots: Iterable[Expr]) -> list[str]:
    return [node.value for node in walk(roots) if node.op == "name"]


def depending_on(roots: Iterable[Expr], names: Collection[str]) -> set[Expr]:
    """The nodes whose value involves any of the names."""
    found: set[Expr] = set()
    for node in walk(roots):
        if node.op == "name" and node.value in names or not found.isdisjoint(node.args):
            found.add(node)
    return found


def rewrite(roots: Iterable[Expr], change: Callable[[Expr], Expr]) -> list[Expr]:
    """Rebuilds from the leaves up, passing each rebuilt node through `change`."""
    roots = list(roots)
    new = dict[Expr, Expr]()
    for node in walk(roots):
        new[node] = change(Expr(node.op, [new[arg] for arg in node.args], node.value) if node.args else node)
    return [new[root] for root in roots]


def substitute(roots: Iterable[Expr], by_name: Mapping[str, Expr]) -> list[Expr]:
    return rewrite(roots, lambda node: by_name.get(node.value, node) if node.op == "name" else node)


def replaced(roots: Iterable[Expr], part: Expr, by: Expr) -> list[Expr]:
    return rewrite(roots, lambda node: by if node is part else node)


def format_number(value: float) -> str:
    if not math.isfinite(value):
        return "(0/0)" if math.isnan(value) else f"({math.copysign(1, value):g}/0)"
    return repr(float(value)).removesuffix(".0")


_BINDING = {**dict.fromkeys(COMPARISONS, 0), "add": 1, "neg": 2, "mul": 3, "inv": 3, "pow": 4}


def to_text(root: Expr, labels: Mapping[Expr, str] | None = None) -> str:
    """Text that parses back to the same arithmetic. A part with a label is written as that label."""
    texts: dict[Expr, str] = {}
    labels = labels or {}

    def named(node: Expr) -> bool:
        return node is not root and node in labels

    def part(node: Expr, binding: int) -> str:
        return texts[node] if named(node) or _BINDING.get(node.op, 5) >= binding else f"({texts[node]})"

    def chain(node: Expr, inverse: str, signs: tuple[str, str], binding: int) -> str:
        pieces = [part(node.args[0], _BINDING[node.op])]
        for arg in node.args[1:]:
            inverted = arg.op == inverse and not named(arg)
            pieces += [signs[inverted], part(arg.args[0] if inverted else arg, binding)]
        return "".join(pieces)

    stack = [(root, False)]
    while stack:
        node, ready = stack.pop()
        if node in texts:
            continue
        if named(node):
            texts[node] = labels[node]
        elif node.op in ("number", "name"):
            texts[node] = node.value if node.op == "name" else format_number(node.value)
        elif not ready:
            stack += [(node, True), *((arg, False) for arg in node.args)]
        elif node.op == "add":
            texts[node] = chain(node, "neg", (" + ", " - "), 3)
        elif node.op == "mul":
            texts[node] = chain(node, "inv", ("*", "/"), 4)
        elif node.op in ("neg", "inv"):
            texts[node] = "-" + part(node.args[0], 3) if node.op == "neg" else "1/" + part(node.args[0], 4)
        elif node.op == "pow":
            texts[node] = f"{part(node.args[0], 5)}^{part(node.args[1], 5)}"
        elif node.op in COMPARISONS:
            texts[node] = f"{part(node.args[0], 1)} {COMPARISONS[node.op]} {part(node.args[1], 1)}"
        elif node.op == "keyword":
            texts[node] = f"{node.value}={texts[node.args[0]]}"
        else:
            function = getattr(node.value, "name", node.value) or node.op
            texts[node] = f"{function}({', '.join(texts[arg] for arg in node.args)})"
    return texts[root]
