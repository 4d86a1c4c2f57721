"""States that sit just below a ceiling, as p does in p' = s p (1 - p).

There the small quantity is the room that is left, 1 - p, and it decides when the state comes down again. So
the room is solved for as one more state, and gets the relative accuracy of any other.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO, fold, is_affine
from sweep_engine.expressions.cancellation import is_proportional, subtracts
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.numerics.arrays import Array
from sweep_engine.system import System

_NEVER_NEGATIVE = ("name", "exp", "abs", "sqrt", "heaviside", *COMPARISONS)


class Ceilings(NamedTuple):
    system: System  # with a last state for each room
    reopens: bool  # whether a room can grow although no input is negative
    signed: tuple[str, ...]  # the inputs that let one grow if they are negative

    def matter(self, values: Mapping[str, Array], count: int) -> np.ndarray:
        """The samples in which a room can grow. An error in one that only shrinks is forgotten."""
        negative = (np.less(values[name], 0) for name in self.signed)
        return functools.reduce(np.logical_or, negative, np.full(count, self.reopens))


def _sign(node: Expr) -> int:
    """Where every name is positive; 0 if that does not settle it."""
    signs: dict[Expr, int] = {}
    for part in ex.walk([node]):
        inner = [signs[arg] for arg in part.args]
        if part.op == "number":
            signs[part] = -1 if part.value < 0 else 1
        elif part.op in ("mul", "inv", "neg"):
            signs[part] = math.prod(inner) * (-1 if part.op == "neg" else 1)
        elif part.op in ("add", "min", "max", "where"):
            branches = inner[1:] if part.op == "where" else inner
            signs[part] = branches[0] if len(set(branches)) == 1 else 0
        else:
            signs[part] = int(part.op in _NEVER_NEGATIVE or part.op == "pow" and inner[0] == 1)
    return signs[node]


def _rate_of(room: Expr, rates: Mapping[str, Expr]) -> Expr:
    moving = ex.depending_on([room], rates)
    return ex.total(ex.substitute([term for term in room.args if term in moving], rates))


def _rooms(system: System) -> list[Expr]:
    """The differences whose own rate is proportional to them, and which no event changes."""
    states = system.states
    moving = ex.depending_on(system.rates, states)
    at_zero = dict.fromkeys(states, ZERO)
    changed = {name for event in system.events for name, _ in event.changes}
    rooms = []
    for node in ex.walk(system.rates):
        if node.op != "add" or node not in moving or not is_affine([node], states):
            continue
        names = set(ex.names_in([node]))
        if (
            "t" in names
            or not changed.isdisjoint(names)
            or not subtracts(node, states)
            or node in system.rates
        ):
            continue
        own = {state: rate for state, rate in zip(states, system.rates) if state in names}
        marked = dict(zip(own, ex.replaced(own.values(), node, ex.name("the room"))))
        homogeneous = all(x is ZERO for x in fold([term for term in node.args if term in moving], at_zero))
        if homogeneous and is_proportional(_rate_of(node, marked), "the room"):
            rooms.append(node)
    return rooms


@functools.lru_cache(maxsize=64)
def ceilings_of(system: System) -> Ceilings | None:
    if not (rooms := _rooms(system)):
        return None
    rates = dict(zip(system.states, system.rates))
    starts = list(system.starts)
    growths = []
    for number, room in enumerate(rooms):
        name = f"room {number}"
        (start,) = ex.substitute([room], dict(zip(system.states, system.starts)))
        side = Expr("where", [Expr("lt", [start, ZERO]), ex.number(-1), ONE])
        unsigned = dict(zip(system.states, ex.replaced(system.rates, room, ex.name(name))))
        growths.append(_rate_of(room, unsigned))
        rates = dict(zip(rates, ex.replaced(rates.values(), room, ex.product([side, ex.name(name)]))))
        rates[name] = ex.product([side, _rate_of(room, rates)])
        starts.append(ex.product([side, start]))
    return Ceilings(
        system=dataclasses.replace(
            system, states=tuple(rates), rates=tuple(rates.values()), starts=tuple(starts)
        ),
        reopens=not system.nonnegative
        or bool(ex.depending_on(growths, system.carried))
        or any(_sign(growth) >= 0 for growth in growths),
        signed=tuple(name for name in ex.names_in(growths) if name in system.inputs),
    )
