"""The table of the functions that outputs are made of. To add one, write its `Terms` and list it here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sweep_engine.evaluation.bifurcation_terms import BifurcationTerms
from sweep_engine.evaluation.derived import Change, Sensitivity
from sweep_engine.evaluation.equilibrium_terms import EquilibriumTerms
from sweep_engine.evaluation.likelihood.terms import Misfit
from sweep_engine.evaluation.terms import Terms
from sweep_engine.evaluation.time_terms import TimeTerms
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.solvers.reductions import KINDS, SUMMED
from sweep_engine.status import Status
from sweep_engine.system import features


@dataclass(frozen=True, kw_only=True)
class OutputFunction:
    arguments: tuple[int, float]  # the fewest and the most, without keywords
    terms: type[Terms]  # computes its calls
    support: features.Support
    absence: Status | None = None  # the status which says that the thing sought does not exist
    never_is_last: bool = False  # a time that never comes lies beyond all values, so it can be ranked
    wraps_output: bool = False  # its first argument is itself an output
    reads_data: bool = False


def _over_time(name: str) -> OutputFunction:
    kind = KINDS[name]
    # With two or more arguments, max and min are plain arithmetic; see `is_term`.
    most = math.inf if name in ("max", "min") else 1
    return OutputFunction(
        arguments=(2, 2) if kind.timed else (1, most),
        terms=TimeTerms,
        support=features.OVER_TIME,
        absence=Status.NEVER if kind.of_a_test else None,
        never_is_last=kind.is_first_passage,
    )


_BIFURCATION = OutputFunction(
    arguments=(3, 3), terms=BifurcationTerms, support=features.CONTINUATION, absence=Status.NO_BIFURCATION
)
_MISFIT = OutputFunction(arguments=(0, 0), terms=Misfit, support=features.LIKELIHOOD, reads_data=True)

FUNCTIONS = {
    **{name: _over_time(name) for name in KINDS if name != SUMMED},
    "change": OutputFunction(arguments=(1, 1), terms=Change, support=features.OVER_TIME, wraps_output=True),
    "sensitivity": OutputFunction(
        arguments=(2, 2), terms=Sensitivity, support=features.DERIVATIVES, wraps_output=True
    ),
    "log_likelihood": _MISFIT,
    "sse": _MISFIT,
    "R0": OutputFunction(arguments=(0, 0), terms=EquilibriumTerms, support=features.R0),
    "elasticity": OutputFunction(arguments=(1, 1), terms=EquilibriumTerms, support=features.R0),
    "threshold": OutputFunction(
        arguments=(3, 3), terms=EquilibriumTerms, support=features.R0, absence=Status.NO_THRESHOLD
    ),
    "alpha_star": OutputFunction(
        arguments=(0, math.inf),
        terms=EquilibriumTerms,
        support=features.EQUILIBRIA,
        absence=Status.NO_EQUILIBRIUM,
    ),
    "equilibrium": OutputFunction(
        arguments=(1, math.inf),
        terms=EquilibriumTerms,
        support=features.EQUILIBRIA,
        absence=Status.NO_EQUILIBRIUM,
    ),
    "stable_count": OutputFunction(arguments=(0, 0), terms=EquilibriumTerms, support=features.EQUILIBRIA),
    "hopf": _BIFURCATION,
    "fold": _BIFURCATION,
    "branch_point": _BIFURCATION,
}


def is_term(node: Expr) -> bool:
    if node.op in ("max", "min"):
        return sum(arg.op != "keyword" for arg in node.args) == 1
    return node.op in FUNCTIONS


def functions_in(outputs: Iterable[Expr]) -> list[OutputFunction]:
    """Of every term in these outputs, at any depth."""
    return [FUNCTIONS[node.op] for node in ex.walk(outputs) if is_term(node)]


def never_is_last(output: Expr) -> bool:
    """Whether the output is one such term and no more."""
    return is_term(output) and FUNCTIONS[output.op].never_is_last
