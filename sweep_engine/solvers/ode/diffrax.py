"""Any ODE solver of diffrax as a method of our own loop, with the same stops, outputs and statuses."""

from typing import Any

import diffrax
import jax.numpy as jnp

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Attempt
from sweep_engine.solvers.adaptive.stepper import OneStepMethod, Rates
from sweep_engine.solvers.diffrax_names import find_solver
from sweep_engine.solvers.methods import DIFFRAX


class Diffrax(OneStepMethod):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        kind = find_solver(flow.problem.method.name.removeprefix(DIFFRAX))
        arguments: dict[str, Any] = {}
        if issubclass(kind, diffrax.AbstractImplicitSolver):
            arguments["root_finder"] = diffrax.VeryChord(rtol=self.settings.rtol, atol=self.settings.atol)
        if issubclass(kind, diffrax.AbstractRungeKutta):
            arguments["scan_kind"] = "lax"  # its default loop has no forward derivative
        self.solver = kind(**arguments)
        self.error_order = self.solver.error_order(diffrax.ODETerm(lambda t, y, _: y))

    def step(self, f: Rates, t: Array, y: Array, slope: Array, h: Array) -> Attempt:
        term = diffrax.ODETerm(lambda theta, u, _: h * f(t + theta * h, u))  # time is the share of the step
        zero = jnp.zeros(())
        one = jnp.ones(())
        state = self.solver.init(term, zero, one, y, None)
        end, error, dense, _, result = self.solver.step(term, zero, one, y, None, state, False)
        end_slope = f(t + h, end)
        error = jnp.where(result == diffrax.RESULTS.successful, 0.0 if error is None else error, jnp.inf)
        return Attempt(y=end, slope=end_slope, error=error + 0 * end_slope, dense=lambda: dense)

    def interpolate(self, dense: Any, theta: Array) -> Any:
        return self.solver.interpolation_cls(t0=jnp.zeros(()), t1=jnp.ones(()), **dense).evaluate(theta)
