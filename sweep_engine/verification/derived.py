"""The terms whose first argument is itself an output: `change` and `sensitivity`."""

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.reading import NEVER, Reading
from sweep_engine.verification.sample import Sample

# Differences of second order: the weight of the output at each number of steps from the input.
_CENTRAL = {1: 0.5, -1: -0.5}
_FORWARD = {2: -0.5, 1: 2.0, 0: -1.5}
_BACKWARD = {-2: 0.5, -1: -2.0, 0: 1.5}
_CAPUTO_STEP = 5  # times that of an ODE, since the solves whose difference is taken err by more
_FLAT = 0.1  # of the output's own slack, per unit of the input: an elasticity near 0 is gains less losses


def change(sample: Sample, term: Expr, claim: float) -> Reading:
    """100 (output - baseline) / |baseline|."""
    output, *settings = term.args
    changes = {sample.model.input_name(x.value): sample.constant(x.args[0]) for x in settings}
    actual = sample.read(output)
    base = sample.with_values(changes).read(output)
    doubt = actual.doubt or base.doubt
    if actual.never or base.never:
        return NEVER._replace(doubt=doubt)
    if base.value == 0:
        raise CannotCheck("the baseline of a change is 0")
    slack = actual.slack + base.slack * abs(actual.value / base.value)
    percentage = 100 * (actual.value - base.value) / abs(base.value)
    return Reading(percentage, 100 * slack / abs(base.value), doubt=doubt)


def sensitivity(sample: Sample, term: Expr, claim: float) -> Reading:
    """By differences. At the edge of what can be solved, as at an order of 1, they are taken inwards."""
    output, parameter = term.args
    name = sample.model.input_name(parameter.value)
    value = sample.constant(ex.name(name))
    here = sample.read(output)
    if here.never:
        return here
    precision = sample.problem.precision
    size = abs(value) or 1.0
    step = size * precision.difference * (_CAPUTO_STEP if sample.model.orders else 1)

    def slope(weights: dict[int, float]) -> Reading:
        moved = {k: sample.with_values({name: value + k * step}).read(output) if k else here for k in weights}
        total = sum(weight * (moved[k].value - here.value) for k, weight in weights.items())
        doubt = next((x.doubt for x in (here, *moved.values()) if x.doubt), "")
        return Reading(total / step, _FLAT * here.slack / size, doubt=doubt)

    try:
        return slope(_CENTRAL if precision.central and value else _FORWARD)
    except CannotCheck:
        return slope(_BACKWARD)
