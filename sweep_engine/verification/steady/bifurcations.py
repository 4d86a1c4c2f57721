"""The terms `hopf`, `fold` and `branch_point`: the lowest such point of a scan."""

import math

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.reading import Reading, promise_of
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.steady.dial import Dial
from sweep_engine.verification.steady.scan import Scan, edge_gaps, zero_gaps
from sweep_engine.verification.steady.stability import require_one_order, spectra
from sweep_engine.verification.steady.system import System

_CONFIRMED = 1e-6  # a stored value this near to a point of the plain scan needs no closer one around it
_DIP = 0.5  # a gap that shrinks to this share towards the stored value may well close there
_MISSED = "the check's scan may have missed the point that the run found"


def _rules_out(scan: Scan, kind: str, claim: float) -> bool:
    """Whether a thorough search shows every equilibrium passing the stored value with nothing happening."""
    system = scan.system
    near = system.dial.around(claim)
    if not (system.problem.precision.thorough and len(near)):
        return False
    reach = promise_of(system.problem.model) * system.dial.size_of(claim)
    if any(abs(point.value - claim) < reach and not point.kind for point in scan.points):
        return False
    roots = scan.roots.where(np.isin(scan.roots.p, near))
    found = spectra(system, roots.x, roots.p)
    gaps = np.full(len(near), np.inf)
    np.minimum.at(gaps, np.searchsorted(near, roots.p), (edge_gaps if kind == "hopf" else zero_gaps)(found))
    covered = scan.searched.where(np.isin(scan.searched.p, near)).well_covered
    return covered and bool(found.hyperbolic.all()) and gaps.min() > _DIP * gaps.max()


def lowest_point(sample: Sample, term: Expr, claim: float) -> Reading:
    """A point below the stored value is a witness against it. Finding none there may be the scan's fault."""
    dial = Dial(*sample.model.input_range(*map(ex.to_text, term.args)))
    system = sample.once(dial, lambda: System(sample.problem, dial))
    if term.op == "hopf":
        require_one_order(np.ptp(system.orders(np.array([dial.low, dial.high])), axis=1) > 0)
    scan = sample.once(("scan", dial), lambda: Scan(system, np.zeros(0)))
    lowest = scan.lowest(term.op)
    if math.isfinite(claim) and not math.isclose(lowest, claim, rel_tol=_CONFIRMED):
        scan = Scan(system, dial.around(claim))
        lowest = min(lowest, scan.lowest(term.op))
    doubt = "" if lowest <= claim or _rules_out(scan, term.op, claim) else _MISSED
    return dial.reading(lowest, doubt)
