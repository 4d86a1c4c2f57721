"""Expressions of a model that may hold Rt or the count of an event, and the system that is solved."""

import functools
from collections.abc import Callable

from sweep_engine.dynamics.r0.disease_free import infection_of
from sweep_engine.dynamics.r0.per_infective import effective_number
from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tabulated import in_pieces
from sweep_engine.model import Model
from sweep_engine.solvers.events.hybrid import counter, for_solving, with_rt
from sweep_engine.system import System

SIGNATURES = {"Rt": (0, 0), "count": (1, 1)}


def _rt_of(model: Model) -> Callable[[], Expr]:
    return lambda: effective_number(model, infection_of(model))


def _as_leaf(model: Model, node: Expr) -> Expr:
    """The name of an event is no name of a quantity, so it is kept from the check of those."""
    if node.op != "count":
        return node
    named = [event.name for event in model.event_list if event.name]
    if len(node.args) > 1:
        raise SweepError("count takes after= and before= only where it is an output of its own.")
    if (name := ex.to_text(node.args[0])) not in named:
        hint = did_you_mean(name, named) or ' Give an event a name: name = "close".'
        raise SweepError(f"count: no event is called '{name}'.{hint}")
    return Expr("counter", value=name)


def quantity(model: Model, source: Expr) -> Expr:
    """In terms of time, the inputs and the states of the solved system."""
    expression = model.expression(ex.rewrite([source], functools.partial(_as_leaf, model))[0])
    roots = ex.rewrite([expression], lambda x: ex.name(counter(x.value)) if x.op == "counter" else x)
    return with_rt(roots, _rt_of(model))[0]


def over_time(model: Model, source: Expr) -> Expr:
    """A quantity as the solvers take it."""
    return in_pieces([quantity(model, source)])[0]


@functools.lru_cache(maxsize=64)
def solved_system(model: Model) -> System:
    return for_solving(model.system, _rt_of(model))
