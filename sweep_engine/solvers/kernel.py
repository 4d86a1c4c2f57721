"""A Problem as a program for the backends. This is where a method's name finds its code."""

from typing import Any

from sweep_engine.backends import Program, SampleFunction
from sweep_engine.solvers.problem import Problem, Settings

ODE_METHODS = ("tsit5", "dop853", "rosenbrock")
CAPUTO_METHODS = ("gl", "pece", "trapezoid")
DIFFRAX = "diffrax:"


def _ode_method(problem: Problem, settings: Settings) -> Any:
    name = problem.method
    if name.startswith(DIFFRAX):
        from sweep_engine.solvers.ode.diffrax import diffrax_method

        return diffrax_method(name.removeprefix(DIFFRAX), settings.rtol, settings.atol)
    if name == "dop853":
        from sweep_engine.solvers.ode.dop853 import DOP853

        return DOP853
    if name == "rosenbrock":
        from sweep_engine.solvers.ode.rosenbrock import rosenbrock

        return rosenbrock(problem.model)
    from sweep_engine.solvers.ode.tsit5 import TSIT5

    return TSIT5


def _build(problem: Problem) -> SampleFunction:
    import jax

    from sweep_engine.solvers.equations import System
    from sweep_engine.solvers.fractional.loop import FractionalIntegration
    from sweep_engine.solvers.ode.loop import Integration

    def solve(shared: Any, inputs: Any, direction: Any = None) -> dict[str, Any]:
        system = System(problem, Settings(*shared), inputs)
        if problem.method in CAPUTO_METHODS:
            return FractionalIntegration(system).solve()
        return Integration(system, _ode_method(problem, system.settings), direction).solve()

    def differentiate(shared: Any, both: Any) -> dict[str, Any]:
        inputs, direction = both.reshape(2, -1)

        def values(x: Any) -> tuple[Any, dict[str, Any]]:
            out = solve(shared, x, direction)
            return out["values"], out

        _, derivatives, out = jax.jvp(values, (inputs,), (direction,), has_aux=True)
        return {**out, "derivatives": derivatives}

    return differentiate if problem.derivative else solve


def program(problem: Problem) -> Program:
    """Inputs: the Settings, the model's values, and for a derivative one direction for each value.

    Results: `values` (one for each reduction), `status`, `steps`, `reached` (the time of a failure),
    for ODEs `trough` (a careful solve is called for), and where asked for, `saved` and `derivatives`.
    """
    shared = len(Settings._fields)
    return Program(
        key=problem.key,
        inputs=shared + len(problem.model.values) * (1 + problem.derivative),
        shared=shared,
        build=lambda: _build(problem),
        portable=problem.model.function is None,
        needs_xla="diffrax solvers run on xla" if problem.method.startswith(DIFFRAX) else None,
    )
