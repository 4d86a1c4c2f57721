"""At how many values of the parameter each sample is searched for seeds.

A branch that reaches an end of the range or the boundary is met from the seeds at the ends. A closed one
is met only by a seed between its folds, and seeds are most of a sweep's cost. So a sample gets few only if
it lies in a box about the model's own values, in which trials showed that many find nothing more.
"""

import functools

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation.branches import find_branches
from sweep_engine.dynamics.continuation.curve import End
from sweep_engine.dynamics.continuation.rules import parameter_weight
from sweep_engine.dynamics.continuation.seeds import seeded_batch, seeded_model, structures
from sweep_engine.dynamics.continuation.sweep import arcs
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.dynamics.equilibria.system import one_sample, tabulate
from sweep_engine.errors import SweepError
from sweep_engine.expressions.expression import names_in
from sweep_engine.model import Model

_FEW = 3  # the ends and the middle
_MANY = 17
_TRIALS = 192
_TRIED = 3.0  # the factor within which trials lie
_TRUSTED = 1.5  # the factor of the box, which is smaller so that trials surround it


def have_mixed_orders(model: Model, name: str, span: tuple[float, float], batch: Batch) -> np.ndarray:
    if len(set(model.orders or ())) < 2:
        return np.zeros(batch.count, bool)
    at_ends = [tabulate(model.orders or (), batch.with_values({name: end})) for end in span]
    return np.ptp(at_ends, axis=1).any(axis=0)


def _trials(model: Model) -> Batch:
    """Fixed samples about the model, in boxes of growing size. Orders stay.

    Every other one is a corner of its box, where a new branch shows first. In half of each sort, equal
    parameters stay equal.
    """
    rng = np.random.default_rng(0)
    index = np.arange(_TRIALS)

    def factors() -> np.ndarray:
        shares = rng.uniform(-1, 1, _TRIALS)
        return _TRIED ** (np.linspace(0.1, 1, _TRIALS) * np.where(index % 2, np.sign(shares), shares))

    orders = set(names_in(model.orders or ()))
    tied = {x: factors() for x in sorted({*model.values.values()})}
    values = {
        name: x if name in orders or x == 0 else x * np.where(index % 4 < 2, tied[x], factors())
        for name, x in model.values.items()
    }
    return Batch(values=values, count=_TRIALS)


def _few_seeds_miss_a_point(model: Model, name: str, span: tuple[float, float]) -> bool:
    """Whether many seeds find a point that few miss, in any trial."""
    trials = _trials(model)
    for system, group in structures(model, name, span, trials):
        own = trials.take(group)
        lowest = []
        settled = np.ones(own.count, bool)
        for tries in (_FEW, _MANY):
            found = arcs.locate(*seeded_batch(model, system, name, span, own, tries=tries, thorough=False))
            lowest.append(np.nan_to_num([*found.lowest.values()], nan=span[1]))
            settled = settled & ~found.unsettled if tries == _FEW else settled
        missed = lowest[1] < lowest[0] - TOLERANCE.same_point * parameter_weight(lowest[0], *span)
        if (missed & settled).any():
            return True
    return False


@functools.lru_cache(maxsize=32)
def _few_suffice_nearby(model: Model, name: str, span: tuple[float, float]) -> bool:
    if len(model.states) > arcs.MAX_STATES:
        return False
    if have_mixed_orders(model, name, span, one_sample(model.values)).any():
        return False
    try:
        branches = find_branches(*seeded_model(model, name, *span)).branches
        plain = branches and all({End.RANGE, End.BOUNDARY} & {end.reason for end in x.ends} for x in branches)
        return bool(plain) and not _few_seeds_miss_a_point(model, name, span)
    except SweepError:  # the model's own values need not be those of any sample
        return False


def seed_counts(model: Model, name: str, span: tuple[float, float], batch: Batch) -> np.ndarray:
    """One for each sample. It depends on the model and that sample alone, and so on no chunk."""
    near = np.ones(batch.count, bool)
    for key, own in model.values.items():
        if key != name:
            least, most = sorted((own / _TRUSTED, own * _TRUSTED))
            near &= (least <= batch.values[key]) & (batch.values[key] <= most)
    return np.where(near & (near.any() and _few_suffice_nearby(model, name, span)), _FEW, _MANY)
