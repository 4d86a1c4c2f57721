"""Which method solves a model, and which methods are refused.

The choice follows from the equations, the outputs, the options and the backend, never from the samples or
their number. So a sample's bits do not depend on what it is solved with.
"""

import dataclasses
import functools

import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.errors import SweepError
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.solvers.batches import taylor_cost
from sweep_engine.solvers.batches.directions import moves_an_order
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.methods import METHODS, TAYLOR, Family, Method, find, names_of
from sweep_engine.solvers.options import DEFAULT_RTOL, SolveOptions
from sweep_engine.system import System, features

_HIGH_ORDER_RTOL = 1e-8  # from here down, DOP853 is faster than Tsit5


def choose_method(request: Request, *, at_order_one: bool = False) -> Method:
    """The method that is tried first. `at_order_one` is for the samples of a Caputo model that are ODEs."""
    options = request.options
    is_auto = options.method == "auto"
    if not (is_auto or options.method == TAYLOR.name):
        return find(options.method)
    if is_auto and request.system.orders is not None and not at_order_one:
        return METHODS["trapezoid" if options.step or options.memory == "direct" else "l123"]
    runge_kutta = METHODS["dop853" if (options.rtol or DEFAULT_RTOL) <= _HIGH_ORDER_RTOL else "tsit5"]
    problem = request.task(runge_kutta).problem
    if not taylor_cost.has_series(problem) or is_auto and not taylor_cost.pays(problem, options):
        return runge_kutta
    return dataclasses.replace(TAYLOR, order=taylor_cost.degree(options), fallback=runge_kutta)


def first_method(system: System, options: SolveOptions) -> Method:
    """The choice where the outputs are not known. They can change it only among the explicit ODE methods."""
    return choose_method(Request(system=system, options=options.without_taylor()))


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
