"""Any ODE solver of diffrax as a method of our own loop, with the same stops, outputs and statuses."""

from typing import Any

import diffrax
import jax.numpy as jnp

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.adaptive.stepper import Attempt, Rates, Stepper
from sweep_engine.solvers.diffrax_names import find_solver
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.methods import DIFFRAX


def build(equations: Equations) -> Stepper:
    kind = find_solver(equations.problem.method.name.removeprefix(DIFFRAX))
    rtol = equations.settings.rtol
    atol = equations.settings.atol
    implicit = issubclass(kind, diffrax.AbstractImplicitSolver)
    arguments: dict[str, Any] = {"root_finder": diffrax.VeryChord(rtol=rtol, atol=atol)} if implicit else {}
    if issubclass(kind, diffrax.AbstractRungeKutta):
        arguments["scan_kind"] = "lax"  # its default loop has no forward derivative
    solver = kind(**arguments)

    def attempt(f: Rates, t: Array, y: Array, slope: Array, h: Array) -> Attempt:
        term = diffrax.ODETerm(lambda theta, u, _: h * f(t + theta * h, u))  # time is the share of the step
        zero = jnp.zeros(())
        one = jnp.ones(())
        state = solver.init(term, zero, one, y, None)
        end, error, dense, _, result = solver.step(term, zero, one, y, None, state, False)
        end_slope = f(t + h, end)
        error = jnp.where(result == diffrax.RESULTS.successful, 0.0 if error is None else error, jnp.inf)
        return Attempt(y=end, slope=end_slope, error=error + 0 * end_slope, dense=lambda: dense)

    def interpolate(dense: Any, theta: Array) -> Any:
        return solver.interpolation_cls(t0=jnp.zeros(()), t1=jnp.ones(()), **dense).evaluate(theta)

    order = solver.error_order(diffrax.ODETerm(lambda t, y, _: y))
    return Stepper(attempt, error_order=order, interpolate=interpolate)
