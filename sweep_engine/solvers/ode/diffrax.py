"""Any ODE solver of diffrax as a method of our own loop, with the same stops, outputs and statuses."""

from typing import Any

import diffrax
import jax.numpy as jnp

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.solvers.ode.method import Attempt, Method, Rates

# These need terms of another kind: split, paired or stochastic.
_OTHER_KINDS = (diffrax.AbstractSRK, diffrax.AbstractFosterLangevinSRK, diffrax.AbstractWrappedSolver)
_MULTISTEP = ("LeapfrogMidpoint",)


def _solvers() -> dict[str, Any]:
    return {
        name: kind
        for name, kind in vars(diffrax).items()
        if isinstance(kind, type)
        and issubclass(kind, diffrax.AbstractSolver)
        and not issubclass(kind, _OTHER_KINDS)
        and not name.startswith("Abstract")
        and name not in _MULTISTEP
        and kind.term_structure is diffrax.AbstractTerm
    }


def find_solver(name: str) -> Any:
    solvers = _solvers()
    if name not in solvers:
        raise SweepError(f"diffrax has no one-step ODE solver '{name}'.{did_you_mean(name, solvers)}")
    return solvers[name]


def is_adaptive(name: str) -> bool:
    return issubclass(find_solver(name), diffrax.AbstractAdaptiveSolver)


def diffrax_method(name: str, rtol: Any, atol: Any) -> Method:
    kind = find_solver(name)
    implicit = issubclass(kind, diffrax.AbstractImplicitSolver)
    solver = kind(root_finder=diffrax.VeryChord(rtol=rtol, atol=atol)) if implicit else kind()

    def attempt(f: Rates, t: Any, y: Any, slope: Any, h: Any) -> Attempt:
        term = diffrax.ODETerm(lambda theta, u, _: h * f(t + theta * h, u))  # time is the share of the step
        zero = jnp.zeros(())
        one = jnp.ones(())
        state = solver.init(term, zero, one, y, None)
        end, error, dense, _, result = solver.step(term, zero, one, y, None, state, False)
        end_slope = f(t + h, end)
        error = jnp.where(result == diffrax.RESULTS.successful, 0.0 if error is None else error, jnp.inf)
        return Attempt(y=end, slope=end_slope, error=error + 0 * end_slope, dense=lambda: dense)

    def interpolate(dense: Any, theta: Any) -> Any:
        return solver.interpolation_cls(t0=jnp.zeros(()), t1=jnp.ones(()), **dense).evaluate(theta)

    order = solver.error_order(diffrax.ODETerm(lambda t, y, _: y))
    return Method(attempt, error_order=order, interpolate=interpolate)
