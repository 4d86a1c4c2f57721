"""An output as arithmetic over terms, and the table of the terms that can be checked.

To add a family of terms, write a function (sample, term, claim) -> Reading in a file of its own, and list it
in VERIFIERS. `claim` is the run's value, for a term that must choose among right answers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sweep_engine.evaluation import grammar
from sweep_engine.evaluation.functions import is_term
from sweep_engine.evaluation.time_terms import to_reduction
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.system import System, features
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


Read = Callable[[Sample, Expr, float], Reading]


class Verifier(NamedTuple):
    read: Read
    support: features.Support
    periodic: Read | None = None  # for the same term with `period=`


VERIFIERS = {
    **dict.fromkeys(over_time.KINDS, Verifier(_over_time, features.VERIFY_OVER_TIME)),
    "R0": Verifier(reproduction.r0, features.VERIFY_STEADY, periodic.r0),
    "elasticity": Verifier(reproduction.elasticity, features.VERIFY_STEADY, periodic.elasticity),
    "threshold": Verifier(reproduction.threshold, features.VERIFY_STEADY, periodic.threshold),
    "alpha_star": Verifier(equilibria.alpha_star, features.VERIFY_STEADY),
    "equilibrium": Verifier(equilibria.equilibrium, features.VERIFY_STEADY),
    "stable_count": Verifier(equilibria.stable_count, features.VERIFY_STEADY),
    **dict.fromkeys(
        ("hopf", "fold", "branch_point"), Verifier(bifurcations.lowest_point, features.VERIFY_STEADY)
    ),
    "change": Verifier(derived.change, features.VERIFY_OVER_TIME),
    "sensitivity": Verifier(derived.sensitivity, features.VERIFY_OVER_TIME),
}


def _read_term(sample: Sample, term: Expr, claim: float) -> Reading:
    verifier = VERIFIERS[term.op]
    if verifier.periodic and any(x.op == "keyword" for x in term.args):
        return verifier.periodic(sample, term, claim)
    return verifier.read(sample, term, claim)


def unknown_term(output: Expr, system: System) -> str | None:
    """The name of a term in the output that cannot be checked for this system, if there is one."""
    names = (node.op for node in ex.walk([output]) if is_term(node))
    return next((x for x in names if x not in VERIFIERS or VERIFIERS[x].support.lacks(system)), None)


def read_output(sample: Sample, output: Expr, claim: float) -> Reading:
    """The slack of a formula is the sum of what the slack of each term can do to it."""
    if is_term(output):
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
