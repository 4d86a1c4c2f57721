"""Whether solutions tend to a state at which a rate is undefined, as x*y/(x + y) is at the origin.

Such a state attracts like a stable equilibrium, but no search for roots lists it. It can lie only on a face
that the signs of the terms allow, which a constant inflow or a conserved total rules out. Where such a face
is left, the flow is followed from the initial state, and from a start with each state in the majority.
"""

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.faces import faces
from sweep_engine.dynamics.equilibria.large import is_large
from sweep_engine.dynamics.equilibria.laws import without_counters
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.system import systems
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.model import Model

UNDEFINED_LIMIT = (
    "some solutions tend to a state at which populations have died out and a rate is undefined, such as 0/0. "
    "That state is not listed or counted as an equilibrium. Simulate to see which solutions go there"
)


def _flow_ends_undefined(search: Search) -> np.ndarray:
    n, count = search.initial.shape
    largest = np.where(search.initial.any(0), search.initial.max(0), 1.0)
    initial = np.where(search.initial > 0, search.initial, TOLERANCE.invader * largest)
    majorities = [np.where(one[:, None], largest, TOLERANCE.invader * initial) for one in np.eye(n)]
    sample = np.tile(np.arange(count), n + 1)
    end = search.follow(sample, np.hstack([initial, *majorities]))
    values = search.batch.take(sample).values
    rates, sizes = search.system.rates_and_sizes(end["x"], values)
    # In y/(1 + y/x), x = 0 leaves no Jacobian and stops the flow. A state with only losses would die next.
    stopped = ~np.isfinite(search.jacobians(sample, end["x"])).all((1, 2))
    x = np.where(stopped & (rates == -sizes), 0.0, end["x"])
    undefined = ~np.isfinite(search.system.rhs(x, values)).all(0) & (x == 0).any(0) & (end["runs away"] == 0)
    return np.bincount(sample, undefined, count) > 0


def has_undefined_limit(model: Model, batch: Batch) -> np.ndarray:
    """For each sample. Only populations are followed, in a model small enough for the full search."""
    found = np.zeros(batch.count, bool)
    for whole, rows in systems(model, batch):
        system = without_counters(whole)
        if is_large(system) or not model.nonnegative:
            continue
        rng = np.random.default_rng(0)
        point = system.probes(rng)[:, :1]
        values = system.generic_values(rng)
        for candidates, members in faces(system, batch.take(rows)):
            if not np.isfinite(system.rhs(candidates.masks.T * point, values)).all():
                samples = np.arange(batch.count)[rows][members]
                found[samples] = _flow_ends_undefined(Search(system, batch.take(samples)))
    return found
