"""The start of a closed population without disease: the infected and recovered count as susceptible.

Who belongs to which population is read from the conservation laws, and who becomes what from the Jacobian.
"""

from collections.abc import Sequence

import numpy as np

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.expressions.expression import Expr
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.steady.system import System

_FEW = 1e-6  # infected, as a share of each state's size, where the signs of the flows are read
_UNCLEAR = "the check cannot tell how this closed population is made susceptible again"


def _shared_out(starts: dict[str, Expr], gone: Sequence[str], takers: Sequence[str]) -> dict[str, Expr]:
    """In proportion to what the takers have."""
    whole = ex.total(starts[state] for state in (*gone, *takers))
    if len(takers) == 1:
        return {takers[0]: whole}
    present = Expr("inv", [ex.total(starts[state] for state in takers)])
    return {state: ex.product([starts[state], whole, present]) for state in takers}


def _roles(whole: System, infected: np.ndarray, terms: Sequence[Expr]) -> tuple[np.ndarray, np.ndarray]:
    """The susceptible states, which new infections grow with, and the others that infection leads to."""
    x = whole.size * np.where(infected, _FEW, 1)
    J = whole.rates(x[None], whole.middle)[1][0]
    new, slopes = whole.slopes(terms, whole.states)(np.append(x, whole.middle)[None], len(x))
    drained = (J[:, infected] < 0).any(1)
    susceptible = ~infected & drained & (slopes[0] * x > _FEW * new.T).any(0)
    gone = infected.copy()
    for _ in whole.states:
        gone |= ~susceptible & (J[:, gone] * x[gone] > 0).any(1)
    return susceptible, gone


def starts_without_disease(
    whole: System, infected: Sequence[str], terms: Sequence[Expr]
) -> tuple[dict[str, Expr], str]:
    """Each state's start, and a doubt unless conserved head counts leave no other choice."""
    model = whole.problem.model
    names = np.array(whole.states)
    is_infected = np.isin(names, infected)
    susceptible, gone = _roles(whole, is_infected, terms)
    counts = whole.laws[np.isin(whole.laws, (0, 1)).all(1)] == 1
    if (counts.sum(0) > 1).any():
        counts = counts[:0]
    uncounted = ~counts.any(0)
    given = dict(zip(model.states, model.starts))
    starts = given | dict.fromkeys(names[gone].tolist(), ZERO)
    for members in (*counts, uncounted):
        if takers := names[members & susceptible].tolist():
            starts |= _shared_out(given, names[members & gone].tolist(), takers)
    if not susceptible.any():
        raise CannotCheck(_UNCLEAR)
    # The young and the vaccinated arise without disease too, so they may not be the recovered.
    healthy = np.where(gone, 0, whole.size)[None]
    arising = whole.rates(healthy, whole.middle)[0][0] != 0
    placed = counts[(counts & susceptible).any(1)].any(0) & ~arising
    present = (whole.initial(whole.middle)[0] != 0) & gone
    return starts, _UNCLEAR if (present & ~placed).any() else ""
