"""The periodic R0 of one model: what is refused, and why a number is missing."""

from typing import Any

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.system import one_sample
from sweep_engine.dynamics.r0.disease_free import Infection
from sweep_engine.dynamics.r0.periodic.sweep import PeriodicNumbers, is_periodic, periodic_numbers
from sweep_engine.dynamics.r0.periodic.system import Periodic, periodic
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.model.model import as_number
from sweep_engine.status import HINTS, NAMES, Status
from sweep_engine.system import features

_WHY = {
    Status.NO_DISEASE_FREE: "without disease the model settles on no stable solution of this period",
    Status.UNRESOLVED: "the disease-free solution, or the growth of infection near it, could not be resolved",
    Status.R0_CONDITIONS: (
        "infection appears where there is none, a rate of infection or transfer is negative at some time, or "
        "the infected do not die out even without new infections"
    ),
}


def checked_periodic(model: Model, infection: Infection, period: Any) -> Periodic:
    """`period` is a number, or a formula of parameters as text or as an expression."""
    with located("period"):
        formula = model.expression(period if isinstance(period, str | Expr) else ex.number(as_number(period)))
        names = ex.names_in([formula])
        if moving := [x for x in names if x not in model.values or x in model.changed_parameters]:
            raise SweepError(f"'{moving[0]}' changes with time. Use numbers and fixed parameters.")
        if (
            any(node.op == "Rt" for node in ex.walk([formula]))
            or not evaluate([formula], model.values)[0] > 0
        ):
            raise SweepError(f"found {ex.to_text(formula)}, but a period is a time above 0.")
    if model.orders and any(x is not ex.number(1) for x in model.orders):
        raise SweepError(
            "a Caputo model has no periodic solutions, and so no periodic R0. Leave out `order`."
        )
    features.PERIODIC_R0.require(model.system)
    return periodic(model, infection, formula)


def require_periodic(system: Periodic, batch: Batch) -> None:
    if not is_periodic(system, batch).any():
        raise SweepError(
            f"the model does not repeat after {ex.to_text(system.period)}. Give the time after which every "
            "term in t, series and event does. A series repeats only with `repeat`."
        )


def explained(system: Periodic) -> PeriodicNumbers:
    """At the model's own values, or a SweepError that says why there is none."""
    batch = one_sample(system.model.values)
    require_periodic(system, batch)
    found = periodic_numbers(system, batch)
    if status := Status(int(found.status[0])):
        why = (
            _WHY.get(status)
            or f"a solve over one period ends with {NAMES[status]}. {HINTS[NAMES[status]][:-1]}"
        )
        raise SweepError(f"the periodic R0 is undefined: {why}.")
    return found


def start_of_period(system: Periodic, found: PeriodicNumbers) -> dict[str, float]:
    """NaN for a state that infection does not depend on, since its solution is not sought."""
    known = dict(zip(system.free.states, found.start[:, 0].tolist())) | dict.fromkeys(
        system.infection.infected, 0.0
    )
    return {state: known.get(state, np.nan) for state in system.model.states}
