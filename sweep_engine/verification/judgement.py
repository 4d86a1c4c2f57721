"""Judges one sample's stored values. The check's own error is its change from one precision to the next."""

import math
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.verification.effort import LADDER, CannotCheck, Work
from sweep_engine.verification.reading import Reading, promise_of
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.solving.course import Problem
from sweep_engine.verification.terms import read_output

# No stored number is infinite, so these can stand for nulls.
CLAIMS_NEVER = math.inf  # its status says that there is no such time, threshold, equilibrium or bifurcation
MAY_CLAIM_NEVER = -math.inf  # it may mean that or a failure, since the status is an earlier output's
_UNDERFLOW = 1e-295  # values this small are all zero, as far as floats can say
_CAUTION = 2  # a disagreement must exceed the promise by this many of the check's own errors
_CONVERGED = 0.02  # of its value; a check that moves by more than this may be nothing but noise
_UNSETTLED = "the check's own error is too large to judge by"


class Verdict(Enum):
    AGREES = "agrees"
    DISAGREES = "disagrees"
    NOT_CHECKED = "not checked"


class Finding(NamedTuple):
    verdict: Verdict
    value: float = math.nan  # the check's; NaN for never
    difference: float = math.nan  # relative to that, or to the parts of a difference that cancels
    reason: str = ""  # why it was not checked


def _not_checked(reason: str) -> Finding:
    return Finding(Verdict.NOT_CHECKED, reason=reason)


def _compare(stored: float, rough: Reading, fine: Reading, promise: float) -> Finding:
    if rough.never != fine.never:
        return _not_checked(_UNSETTLED)
    if fine.never:
        agrees = stored == CLAIMS_NEVER
        return Finding(Verdict.AGREES, difference=0.0) if agrees else Finding(Verdict.DISAGREES)
    error = abs(fine.value - rough.value)
    if not math.isfinite(error):
        return _not_checked("the check's own value is not finite")
    slack = min(rough.slack, fine.slack) if math.isfinite(rough.slack + fine.slack) else 0.0
    allowed = max(promise * abs(fine.value), slack, _UNDERFLOW)
    gap = abs(stored - fine.value)
    difference = promise * gap / allowed
    if gap + error <= allowed:
        return Finding(Verdict.AGREES, fine.value, difference)
    if gap > allowed + _CAUTION * error and error <= max(_CONVERGED * abs(fine.value), allowed):
        return Finding(Verdict.DISAGREES, fine.value, difference)
    return _not_checked(_UNSETTLED)


def judge(stored: float, rough: Reading, fine: Reading, promise: float) -> Finding:
    """A difference is no disagreement where the check, or the meaning of a null, is in doubt."""
    unexplained = stored == MAY_CLAIM_NEVER
    finding = _compare(CLAIMS_NEVER if unexplained else stored, rough, fine, promise)
    doubt = "the check finds a value, and the status does not say why the run has none" if unexplained else ""
    if finding.verdict is Verdict.DISAGREES and (doubt or fine.doubt):
        return _not_checked(doubt or fine.doubt)
    return finding


def check_sample(
    model: Model,
    values: Mapping[str, float],
    t_end: float,
    claims: Mapping[str, tuple[Expr, float]],
    work: Work,
) -> dict[str, Finding]:
    """`claims` has each output's formula and stored value. The precision rises until each is judged."""
    findings = dict.fromkeys(claims, _not_checked(_UNSETTLED))
    earlier = dict[str, Reading]()
    for precision in LADDER:
        problem = Problem(model=model, values=values, t_end=t_end, precision=precision, work=work)
        sample = Sample(problem=problem, reader=read_output)
        for name, (output, stored) in claims.items():
            if findings[name].verdict is not Verdict.NOT_CHECKED:
                continue
            try:
                with np.errstate(all="ignore"):
                    reading = sample.read(output, CLAIMS_NEVER if math.isinf(stored) else stored)
            except CannotCheck as failure:
                findings[name] = _not_checked(str(failure))
                continue
            if name in earlier:
                findings[name] = judge(stored, earlier[name], reading, promise_of(model))
            earlier[name] = reading
    return findings
