"""Which solvers of diffrax can serve as a method."""

from typing import Any

import diffrax

from sweep_engine.errors import SweepError, did_you_mean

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
