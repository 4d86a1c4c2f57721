"""Switches in the equations, for the questions about a model's structure that are asked at trial values.

Trial values prove an identity only where no switch makes them special. So a switch on parameters is set to
the side that the sample has, and whatever else is not rational becomes an unknown of its own.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, fold
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import ARITHMETIC, COMPARISONS, NOT_SMOOTH
from sweep_engine.numerics.arrays import Array

Sides = tuple[tuple[Expr, int], ...]  # each switch, and the number of the side that it is on

_WITH_SIDES = (*COMPARISONS, "heaviside", "sign", "where", "min", "max", "abs")


def on_parameters(rates: Sequence[Expr], states: Collection[str]) -> list[Expr]:
    """The switches whose side the inputs alone decide."""
    moving = ex.depending_on(rates, {"t", *states})
    return [
        node
        for node in ex.walk(rates)
        if node.op in _WITH_SIDES and (node.args[0] if node.op == "where" else node) not in moving
    ]


def deciders(switch: Expr) -> Sequence[Expr]:
    """What `side` needs the values of."""
    return switch.args[:1] if switch.op == "where" else (switch, *switch.args)


def side(switch: Expr, known: Mapping[Expr, Array]) -> Array:
    """The argument that it takes, or else its value; for abs, the sign."""
    if switch.op == "where":
        return np.where(known[switch.args[0]] != 0, 1, 2)
    if switch.op in ("min", "max"):
        return np.argmax(np.broadcast_arrays(*(known[arg] == known[switch] for arg in switch.args)), axis=0)
    if switch.op == "abs":
        return np.where(known[switch.args[0]] < 0, -1, 1)
    return np.nan_to_num(known[switch]).astype(int)


def on_sides(rates: Sequence[Expr], sides: Sides) -> list[Expr]:
    """The rates with these switches set."""
    chosen = dict(sides)
    new: dict[Expr, Expr] = {}
    for node in ex.walk(rates):
        args = [new[arg] for arg in node.args]
        if node not in chosen:
            new[node] = Expr(node.op, args, node.value)
        elif node.op in ("where", "min", "max"):
            new[node] = args[chosen[node]]
        else:
            new[node] = ex.product([ex.number(chosen[node]), *(args if node.op == "abs" else ())])
    return fold([new[rate] for rate in rates], {})


def with_unknowns(rates: Sequence[Expr], states: Collection[str], unturned: Collection[Expr]) -> list[Expr]:
    """The rates with a name of its own for each part that trial values could make special.

    Those are the functions of parameters alone, and the switches on states that no trial has `unturned`.
    """
    moving = ex.depending_on(rates, states)
    new: dict[Expr, Expr] = {}
    for k, node in enumerate(ex.walk(rates)):
        args = [new[arg] for arg in node.args]
        unknown = ex.name(f"unknown {k}")
        rest = ex.total([ONE, Expr("neg", [unknown])])
        rational = node.op in ARITHMETIC and (node.op != "pow" or node.args[1].op == "number")
        if node.args and node not in moving and not rational:
            new[node] = unknown
        elif node not in unturned:
            new[node] = Expr(node.op, args, node.value)
        elif node.op in ("where", "min", "max"):
            new[node] = ex.total([ex.product([unknown, args[-2]]), ex.product([rest, args[-1]])])
        else:
            new[node] = ex.product([unknown, *(args if node.op == "abs" else ())])
    return [new[rate] for rate in rates]


def unturned(rates: Sequence[Expr], known: Mapping[Expr, Array]) -> set[Expr]:
    """The switches that are on one side at all the points where the nodes have these values."""
    found = set()
    for node in ex.walk(rates):
        if (
            node.op in NOT_SMOOTH
            and np.ptp(side(node, known) if node.op in _WITH_SIDES else known[node]) == 0
        ):
            found.add(node)
    return found
