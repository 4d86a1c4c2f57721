"""Which method solves a model, and what is refused before anything is solved."""

import functools

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.conditions import compared
from sweep_engine.solvers.batches import ode_choice
from sweep_engine.solvers.batches.task import direction_key
from sweep_engine.solvers.methods import METHODS, TAYLOR, Family, Method, find, names_of
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.reductions import KINDS
from sweep_engine.system import System, features

_ASIDE = 1e-9  # of a direction


def first_method(system: System, options: SolveOptions) -> Method:
    """For an ODE under `auto`, Runge-Kutta. Given the outputs, `ode_choice.fastest` may replace it."""
    if options.method == TAYLOR.name:
        return ode_choice.taylor(system, options)
    if options.method != "auto":
        return find(options.method)
    if system.orders is None:
        return ode_choice.runge_kutta(options)
    return METHODS["trapezoid" if options.step or options.memory == "direct" else "l123"]


def has_given_step(system: System, options: SolveOptions) -> bool:
    return bool(options.step) and not first_method(system, options).adaptive


def is_refined(system: System, options: SolveOptions) -> bool:
    """Whether every sample is solved ever more finely, until its error is known to be small."""
    method = first_method(system, options)
    return method.family is Family.CAPUTO if method.adaptive else options.step is None


def is_fractional(system: System, values: Values) -> np.ndarray:
    """For each sample, or for all at once: whether an order is below 1."""
    orders = evaluate(dict.fromkeys(system.orders or ()), values)
    return functools.reduce(np.logical_or, [order < 1 for order in orders], np.array(False))


def moves_an_order(system: System, direction: Values) -> np.ndarray:
    moved = [direction.get(name, 0.0) != 0 for name in ex.names_in(system.orders or ())]
    return functools.reduce(np.logical_or, moved, np.array(False))


def check_method(
    system: System, options: SolveOptions, values: Values, direction: Values | None = None
) -> None:
    """An ODE method would ignore an order, so it is refused wherever one below 1 can matter."""
    method = first_method(system, options)
    method.support.require(system, f"the method {method.name}")
    if direction is not None:
        features.DERIVATIVES.require(system)
    if method.family is Family.CAPUTO:
        if method.adaptive and options.memory == "direct":
            raise SweepError(
                f'memory: {method.name} has no direct sum. Use "modes", or a method with fixed steps.'
            )
        return
    others = ", ".join(["auto", *names_of(Family.CAPUTO)])
    if is_fractional(system, values).any():
        raise SweepError(
            f"method: {method.name} solves ODEs, but {system.name} has a Caputo order below 1. "
            f"Use one of {others}, or set the order to 1."
        )
    if direction and moves_an_order(system, direction).any():
        raise SweepError(
            f"method: {method.name} solves ODEs, so it has no derivative with respect to the Caputo order of "
            f"{system.name}. Use one of {others}, or leave the order out of the inputs."
        )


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
