"""Tests that hold, or fail, for an instant only. Rounding would decide whether a solver meets it."""

import numpy as np

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, is_affine
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.conditions import flows
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import STEPS
from sweep_engine.solvers.landmarks import gaps_of
from sweep_engine.system import System
from sweep_engine.system.event import with_plain_mod

_ROUNDING = 1e-13  # of a gap away from its zero
_ANY = ex.name("any value")


def _can_rest_at_zero(test: Expr, system: System) -> bool:
    """Whether an equality can hold for a while, as I == 0 does once I is empty, or max(x - 1, 0) == 0."""
    if any(node.op in ("min", "max") for node in ex.walk([test])):
        return True
    is_a_sum_of_populations = all(
        node.op in ("name", "add", "mul") for node in ex.walk(set(test.args) - {ZERO})
    )
    return system.nonnegative and is_a_sum_of_populations and "t" not in ex.names_in([test])


def _bounds(node: Expr) -> tuple[Expr, ...]:
    """Those that a wave, a sawtooth or a staircase meets for an instant."""
    if node.op in ("sin", "cos"):
        return ex.number(-1), ex.number(1)
    if node.op == "mod":
        return ZERO, node.args[1]
    return node.args if node.op in ("floor", "ceil") else ()


def _touches_zero(gap: Expr, names: set[str]) -> bool:
    """As mod(t, 7), t - floor(t) and 1 - cos(t) do. That is an identity, so arbitrary values show it."""
    for node in (x for x in ex.walk([gap]) if _bounds(x) and flows(x.args[0], names)):
        forms = [ex.replaced([gap], node, x)[0] for x in (_ANY, *_bounds(node))]
        random = np.random.default_rng(0)
        between, *there = evaluate(forms, {name: 1 + random.random() for name in ex.names_in(forms)})
        if is_affine(forms[:1], [_ANY.value]) and np.abs(there).min() < _ROUNDING * abs(between):
            return True
    return False


def refuse_instants(system: System) -> None:
    """An equality that only chooses a formula, as in where(N == 0, 0, I/N), may stay."""
    names = {"t", *system.states} - {x for x, rate in zip(system.states, system.rates) if rate is ZERO}
    for event in system.events:
        tests = [x for x in ex.walk([with_plain_mod(event.when or ZERO)]) if x.op in STEPS]
        choices = {x.args[0] for x in ex.walk(tests) if x.op == "where"}
        for test, gap in ((x, gap) for x in tests for gap in gaps_of(x) if flows(gap, names)):
            is_brief = test.op == "eq" and test not in choices and not _can_rest_at_zero(test, system)
            if is_brief or _touches_zero(gap, names):
                raise SweepError(
                    f"{event.place}.when: a test in this turns for an instant only, which a solver can miss. "
                    "For times, give `at` or `every` in place of `when`, and move any other test into `set`, "
                    'as in S = "where(I > 10, 0.8*S, S)". For a state, compare it with a level by >= or <=.'
                )
