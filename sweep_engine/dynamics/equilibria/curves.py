"""Curves that pass through the roots of a face, so that these are met in turn and need not be hit.

This is tearing. Leave out the equation of one state, the tear variable, and the others define a curve that
holds every root. Where they are linear once that state is fixed, as in most models of one infection, the
curve is in one piece. With several tear variables, such as one for each patch, the curves form a net that is
followed from each root to the next.
"""

import functools

import numpy as np

from sweep_engine.dynamics.equilibria.laws import conservation_laws
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, one_sample
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold, is_affine
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr

_MOST_CURVES = 12


def _nonlinear_parts(system: AutonomousSystem, rates: dict[str, Expr]) -> list[list[str]]:
    """The states of each factor in a product of states, and of each argument of another function.

    The state that loses a product, as S loses b S I, is left out: its own equation is linear in it.
    """
    moving = ex.depending_on(rates.values(), rates)
    values = system.generic_values(np.random.default_rng(0)) | dict.fromkeys(rates, 0.5)

    def loses(factor: Expr, product: Expr) -> bool:
        if factor.op != "name":
            return False
        rate = rates[factor.value]
        whole, without = evaluate([rate, *ex.replaced([rate], product, ZERO)], values)
        return bool(whole < without)

    parts: list[Expr] = []
    for node in ex.walk(rates.values()):
        factors = [arg for arg in node.args if arg in moving]
        if node.op == "mul" and len(factors) > 1:
            parts += [x for x in factors if not loses(x, node)] or factors[:1]
        elif node.op not in ("mul", "add", "neg"):
            parts += factors
    return [[name for name in ex.names_in([part]) if name in rates] for part in dict.fromkeys(parts)]


def _on_face(system: AutonomousSystem, mask: tuple[bool, ...]) -> dict[str, Expr]:
    absent = {state: ZERO for state, present in zip(system.states, mask) if not present}
    rates = zip(system.states, fold(system.rates, absent))
    return {state: rate for state, rate in rates if state not in absent}


def _tear_variables(system: AutonomousSystem, mask: tuple[bool, ...]) -> list[int]:
    """The places of the states to tear at: one of each nonlinear part."""
    present = [state for state, is_there in zip(system.states, mask) if is_there]
    tears = present
    if not system.opaque:
        tears = []
        for states in sorted(_nonlinear_parts(system, _on_face(system, mask)), key=len):
            if set(states).isdisjoint(tears):
                tears.append(states[0])
    return [system.states.index(state) for state in tears[:_MOST_CURVES]]


@functools.lru_cache(maxsize=4096)
def roles(system: AutonomousSystem, mask: tuple[bool, ...]) -> np.ndarray:
    """The role of each equation on each curve, as (curves, states). `kernels.curve` defines the roles.

    Within a conserved total one rate follows from the others, so a second state gives up its equation too.
    """
    tears = _tear_variables(system, mask)
    found = np.zeros((len(tears), len(mask)))
    for row, tear in zip(found, tears):
        laws = conservation_laws(system, tuple(k for k in np.flatnonzero(mask).tolist() if k != tear))
        generic = system.generic_values(np.random.default_rng(0))
        row[np.array(laws.pivots, int)[laws.weights(one_sample(generic))[:, tear, 0] != 0]] = -1
        row[tear] = 1
    return found


@functools.lru_cache(maxsize=512)
def lie_on_one_curve(system: AutonomousSystem, mask: tuple[bool, ...]) -> bool:
    """Whether a face has one tear variable, or equations that are linear once one state is fixed."""
    rates = {} if system.opaque else _on_face(system, mask)
    linear_but_for_one = any(is_affine(list(rates.values()), set(rates) - {state}) for state in rates)
    return linear_but_for_one or len(_tear_variables(system, mask)) < 2
