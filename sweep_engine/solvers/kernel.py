"""A Problem as a program for the backends."""

from typing import Any

from sweep_engine.backends import Program, SampleFunction
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.problem import Problem, Settings


def _build(problem: Problem) -> SampleFunction:
    import jax

    from sweep_engine.solvers.adaptive.loop import Integration
    from sweep_engine.solvers.equations import Equations
    from sweep_engine.solvers.fractional.loop import GridIntegration

    def solve(shared: Any, inputs: Any, direction: Any = None) -> dict[str, Any]:
        equations = Equations(problem, Settings(*shared), inputs)
        if problem.method.on_grid:
            return GridIntegration(equations, problem.method.build(equations)).solve()
        # The error of a Caputo derivative is told by solving twice, so the loop need not watch it.
        watched = direction if problem.method.family is Family.ODE else None
        return Integration(equations, watched).solve()

    def differentiate(shared: Any, both: Any) -> dict[str, Any]:
        inputs, direction = both.reshape(2, -1)

        def values(x: Any) -> tuple[Any, dict[str, Any]]:
            out = solve(shared, x, direction)
            return {"derivatives": out["values"], **({"slopes": out["saved"]} if problem.rows else {})}, out

        _, derivatives, out = jax.jvp(values, (inputs,), (direction,), has_aux=True)
        return {**out, **derivatives}

    return differentiate if problem.derivative else solve


def program(problem: Problem) -> Program:
    """Inputs: the Settings, the model's values, and for a derivative one direction for each value.

    The results are named as the fields of `batches.outcome.Outcome`.
    """
    shared = len(Settings._fields)
    return Program(
        key=problem.key,
        inputs=shared + len(problem.system.inputs) * (1 + problem.derivative),
        shared=shared,
        build=lambda: _build(problem),
        portable=problem.system.function is None,
        needs_xla=problem.method.needs_xla,
    )
