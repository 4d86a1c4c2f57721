"""Points that pass for roots only because the rounding error of some terms hides the others."""

import functools
from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.expression import Expr


class _Risks(NamedTuple):
    divisors: list[Expr]  # that can cancel
    sums: list[Expr]
    exponents: list[Expr]
    sizes: dict[Expr, Expr]


@functools.lru_cache(maxsize=512)
def _risks(system: AutonomousSystem) -> _Risks:
    moving = ex.depending_on(system.rates, system.states)
    nodes = [x for x in ex.walk(system.rates) if x in moving]
    divisors = [
        x.args[0]
        for x in nodes
        if x.op == "inv" and (not system.outline.nonnegative or any(y.op == "neg" for y in ex.walk([x])))
    ]
    sums = [x for x in nodes if x.op == "add"]
    sized = [*divisors, *sums, *(term for x in sums for term in x.args)]
    exponents = [x.args[0] for x in nodes if x.op in ("exp", "cos", "cosh")]
    return _Risks(divisors, sums, exponents, dict(zip(sized, magnitudes(sized, system.states))))


def _hides_a_term(system: AutonomousSystem, risks: _Risks, x: np.ndarray, values: Values) -> np.ndarray:
    size = dict(zip(risks.sizes, system.at(list(risks.sizes.values()), x, values)))
    exponents = abs(system.at(risks.exponents, x, values))
    found = ((exponents > 0) & (exponents < TOLERANCE.lost_exponent)).any(0)
    for node, value in zip(risks.sums, system.at(risks.sums, x, values)):
        lost = [(size[term] > 0) & (size[term] < TOLERANCE.lost_term * size[node]) for term in node.args]
        found |= (abs(value) < TOLERANCE.cancelling_sum * size[node]) & np.any(lost, 0)
    return found


def artefacts(system: AutonomousSystem, x: np.ndarray, batch: Batch, singular: np.ndarray) -> np.ndarray:
    """Which points lie on a 0/0, as in (v + 40)/(1 - exp(-v - 40)), or are `singular` and have lost a term.

    The term that a cancelling sum has lost is the one that would have moved such a point on.
    """
    risks = _risks(system)
    found = np.zeros(len(singular), bool)
    if risks.divisors:
        sizes = system.at([risks.sizes[node] for node in risks.divisors], x, batch.values)
        found = (abs(system.at(risks.divisors, x, batch.values)) < TOLERANCE.lost_term * sizes).any(0)
    if len(rows := np.flatnonzero(singular)):
        found[rows] |= _hides_a_term(system, risks, x[:, rows], batch.take(rows).values)
    return found
