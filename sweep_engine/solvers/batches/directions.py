"""The direction in the inputs along which a derivative is taken, and the derivatives that are refused."""

import functools

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.conditions import compared
from sweep_engine.solvers.batches.task import direction_key
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.reductions import KINDS
from sweep_engine.system import System

_ASIDE = 1e-9  # of a direction


def moves_an_order(system: System, direction: Values) -> np.ndarray:
    moved = [direction.get(name, 0.0) != 0 for name in ex.names_in(system.orders or ())]
    return functools.reduce(np.logical_or, moved, np.array(False))


def with_direction(problem: Problem, batch: Batch, direction: Values) -> Batch:
    """The batch of a derivative. One that would miss the movement of a jump is refused."""
    system = problem.system
    if system.function and system.function.jumps:
        raise SweepError(
            "a local sensitivity would miss how the switches of this Python function move. "
            "Smooth them (tanh serves), write the model as equations, or use a global method."
        )
    if system.events and (
        problem.method.on_grid or problem.method.family is Family.CAPUTO and problem.conditions
    ):
        found = (
            f"events on the fixed steps of {problem.method.name}"
            if problem.method.on_grid
            else "an event's condition"
        )
        raise SweepError(
            f"a local sensitivity of a Caputo model cannot follow {found}. "
            "Use events at given times with no `step`, or a global method."
        )
    watched = [part for test in problem.conditions for part in compared(test) or ()]
    watched += [
        part
        for x in problem.reductions
        if x.windowed
        for part in (compared(x.expression) or () if KINDS[x.kind].of_a_test else [x.expression])
    ]
    if not problem.timeline.hidden_jumps.isdisjoint(ex.walk([*system.rates, *watched])):
        raise SweepError(
            "a local sensitivity needs equations that do not jump, except at times that are linear in t "
            "such as t > t_start. Smooth the switch (tanh serves), or use a global method."
        )
    changes = {direction_key(name): direction.get(name, 0.0) for name in system.inputs}
    if problem.timeline.switched or system.events or any(x.start or x.end for x in problem.reductions):
        # A hair's breadth off the point, so that a switch that moves parts from one that coincides with it.
        for name in system.inputs:
            x = batch.values[name]
            changes[name] = x + np.where(x == 0, _ASIDE, -_ASIDE * np.sign(x)) * direction.get(name, 0.0)
    return batch.with_values(changes)
