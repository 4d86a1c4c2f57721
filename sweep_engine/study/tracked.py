"""Which columns of a study's trajectories are an incidence, and which are Rt."""

from sweep_engine.evaluation import quantities
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse
from sweep_engine.model import Model
from sweep_engine.study.study import Study

_SPELLINGS_OF_RT = ("Rt", "R_t")


def tracked(study: Study) -> dict[str, Expr]:
    """As typed, by name."""
    signatures = {**quantities.SIGNATURES, "incidence": (1, 1)}
    return {name: parse(text, signatures, study.model.arities) for name, text in study.solve.track.items()}


def saved_names(study: Study) -> list[str]:
    """What was asked for by name comes first, since figures show only the first few."""
    return [*study.solve.track, *study.model.states] if study.solve.save else []


def incidences(study: Study) -> list[str]:
    return [name for name, x in tracked(study).items() if any(n.op == "incidence" for n in ex.walk([x]))]


def is_computed_rt(model: Model, node: Expr) -> bool:
    return (
        node.op == "Rt"
        or node.op == "name"
        and node.value in _SPELLINGS_OF_RT
        and not model.defines(node.value)
    )


def effective_numbers(study: Study) -> list[str]:
    """Rt as it is computed, or what the model itself calls Rt."""
    return [
        name
        for name, x in tracked(study).items()
        if x.op == "Rt" or x.op == "name" and x.value in _SPELLINGS_OF_RT
    ]
