"""Where the equations can hide something from error control, as read from their form.

A polynomial in the states and in time changes no faster than they do. Any other function can sharpen its
argument into a pulse, a pole or a step, where a sum inside it is zero or a wave inside it turns.
"""

import math
from collections.abc import Collection, Sequence

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS

_GENTLE = ("add", "neg", "mul", "where", "sin", "cos")
_SMALL_POWERS = (1, 2, 3, 4)


def difference(a: Expr, b: Expr) -> Expr:
    return Expr("add", [a, Expr("neg", [b])])


def quotient(node: Expr) -> Expr:
    return Expr("mul", [node.args[0], Expr("inv", [node.args[1]])])


def gaps_of(node: Expr) -> list[Expr]:
    """What crosses zero where the node jumps or bends."""
    if node.op in (*COMPARISONS, "min", "max"):
        return [difference(a, b) for k, a in enumerate(node.args) for b in node.args[:k]]
    return [node.args[0]] if node.op in ("heaviside", "sign", "abs") else []


def edges_of(gap: Expr) -> list[Expr]:
    """A gap such as abs(x - a) - b turns twice, at the two edges of a band. Each gets a gap of its own."""
    fold = next((node for node in ex.walk([gap]) if node.op == "abs"), None)
    if not fold:
        return [gap]
    sides = fold.args[0], Expr("neg", fold.args)
    return [gap, *(ex.replaced([gap], fold, side)[0] for side in sides)]


def is_small_power(node: Expr) -> bool:
    return node.op == "pow" and node.args[1].op == "number" and node.args[1].value in _SMALL_POWERS


def _phase(node: Expr, timed: Collection[Expr]) -> Expr | None:
    """An angle whose double has a sine of 0 wherever this wave, staircase or sawtooth turns."""
    if node.op in ("sin", "cos"):
        return node.args[0]
    if node.op in ("floor", "ceil", "mod") and node in timed:
        return ex.product([ex.number(math.pi / 2), quotient(node) if node.op == "mod" else node.args[0]])
    return None


class Landmarks:
    """Of expressions whose switches in time are already frozen. `clocks` are states that count time."""

    def __init__(
        self, roots: Sequence[Expr], states: Sequence[str], clocks: Collection[str], nonnegative: bool
    ) -> None:
        moving = ex.depending_on(roots, {"t", *states})
        sharpening = [
            node
            for node in ex.walk(roots)
            if node in moving and node.args and node.op not in _GENTLE and not is_small_power(node)
        ]
        inside = [x for x in ex.walk(arg for node in sharpening for arg in node.args) if x in moving]
        populations = {ex.name(state) for state in states if nonnegative}
        timed = ex.depending_on(roots, {"t", *clocks})

        self.sharpened = {node.value for node in inside if node.op == "name"} & set(states)
        self.phases = list(dict.fromkeys(filter(None, (_phase(node, timed) for node in inside))))
        sums = [node for node in inside if node.op == "add" and not populations.issuperset(node.args)]
        gaps = [gap for node in sharpening for gap in gaps_of(node) if gap.op != "name"]
        turns = [Expr("sin", [ex.product([ex.number(2), phase])]) for phase in self.phases]
        self.watched = list(dict.fromkeys([*sums, *gaps, *turns]))
