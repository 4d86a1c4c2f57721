"""An output as arithmetic over terms, and the table of the terms that can be checked.

To add a family of terms, write a function (sample, term, claim) -> Reading in a file of its own, and list it
in TERMS. `claim` is the run's value, for a term that has several right answers and must choose one.
"""

import math
from collections.abc import Callable

from sweep_engine.evaluation import grammar
from sweep_engine.evaluation.time_terms import to_reduction
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification import derived, over_time
from sweep_engine.verification.effort import Endless
from sweep_engine.verification.reading import NEVER, Reading
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.solving.carrying import own_quantity
from sweep_engine.verification.steady import bifurcations, equilibria, periodic, reproduction


def _over_time(sample: Sample, term: Expr, claim: float) -> Reading:
    """Beyond events that pile up there is no value, as the status `endless_events` says."""
    source = next(x for x in term.args if x.op != "keyword")
    reduction = to_reduction(sample.model, term)._replace(expression=own_quantity(sample.model, source))
    try:
        watch = over_time.Watch(sample.course, reduction, claim)
    except Endless as failure:
        return NEVER._replace(doubt=f"{failure} in the check")
    return over_time.KINDS[term.op](watch)._replace(doubt=watch.doubt)


TERMS: dict[str, Callable[[Sample, Expr, float], Reading]] = {
    **dict.fromkeys(over_time.KINDS, _over_time),
    "R0": reproduction.r0,
    "elasticity": reproduction.elasticity,
    "threshold": reproduction.threshold,
    "alpha_star": equilibria.alpha_star,
    "equilibrium": equilibria.equilibrium,
    "stable_count": equilibria.stable_count,
    **dict.fromkeys(("hopf", "fold", "branch_point"), bifurcations.lowest_point),
    "change": derived.change,
    "sensitivity": derived.sensitivity,
}


# The same terms with `period=`.
PERIODIC_TERMS = {"R0": periodic.r0, "elasticity": periodic.elasticity, "threshold": periodic.threshold}


def _read_term(sample: Sample, term: Expr, claim: float) -> Reading:
    is_periodic = term.op in PERIODIC_TERMS and any(x.op == "keyword" for x in term.args)
    return (PERIODIC_TERMS if is_periodic else TERMS)[term.op](sample, term, claim)


def unknown_term(output: Expr) -> str | None:
    """The name of a term in the output that cannot be checked, if there is one."""
    return next((x.op for x in ex.walk([output]) if grammar.is_term(x) and x.op not in TERMS), None)


def read_output(sample: Sample, output: Expr, claim: float) -> Reading:
    """The slack of a formula is the sum of what the slack of each term can do to it."""
    if grammar.is_term(output):
        reading = _read_term(sample, output, claim)
        return reading._replace(value=float(reading.value), slack=float(reading.slack))
    formula, terms = grammar.split(sample.model, output)
    readings = {grammar.label(term): _read_term(sample, term, math.nan) for term in terms}
    doubt = next((reading.doubt for reading in readings.values() if reading.doubt), "")
    if any(reading.never for reading in readings.values()):
        return NEVER._replace(doubt=doubt)
    known = {**sample.problem.values, **{label: reading.value for label, reading in readings.items()}}

    def value_with(changes: dict[str, float]) -> float:
        return float(evaluate([formula], known | changes)[0])

    value = value_with({})
    moves = [abs(value_with({label: x.value + x.slack}) - value) for label, x in readings.items()]
    return Reading(value, sum(filter(math.isfinite, moves)), doubt=doubt)
