"""The lowest fold, branch point and Hopf point of each sample, by the fastest route that can find them."""

import functools
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sweep_engine.backends import available_cores
from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation.arclength import End
from sweep_engine.dynamics.continuation.branches import find_branches
from sweep_engine.dynamics.continuation.rules import Kind, parameter_weight
from sweep_engine.dynamics.continuation.seeds import seeded_batch, seeded_model, structures
from sweep_engine.dynamics.continuation.sweep import marches
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, one_sample, tabulate
from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.expressions.expression import names_in, walk
from sweep_engine.expressions.operations import NOT_SMOOTH
from sweep_engine.model import Model

_BLOCK = 1024
_MOST_BLOCKS = 16  # samples in a block and blocks at a time, which bound the memory
_FEW = 3  # values of the parameter at which seeds are sought: the ends and the middle
_MANY = 17  # where a branch could hide between those
_NEIGHBOURS = 96


def _have_mixed_orders(model: Model, name: str, span: tuple[float, float], batch: Batch) -> np.ndarray:
    if len(set(model.orders or ())) < 2:
        return np.zeros(batch.count, bool)
    at_ends = [tabulate(model.orders or (), batch.with_values({name: end})) for end in span]
    return np.ptp(at_ends, axis=1).any(axis=0)


def _nearby_samples(model: Model) -> Batch:
    """Fixed samples within a factor of 3 of the model. Equal parameters stay equal; orders stay."""
    rng = np.random.default_rng(0)
    orders = set(names_in(model.orders or ()))
    reach = np.linspace(0.1, 1, _NEIGHBOURS)
    moved = {x: x * 3 ** (reach * rng.uniform(-1, 1, _NEIGHBOURS)) for x in sorted({*model.values.values()})}
    kept = {name for name, x in model.values.items() if name in orders or x == 0}
    values = {name: x if name in kept else moved[x] for name, x in model.values.items()}
    return Batch(values=values, count=_NEIGHBOURS)


def _few_seeds_miss_a_point(model: Model, name: str, span: tuple[float, float]) -> bool:
    """Whether many seeds find a point that few miss, in any neighbour of the model."""
    nearby = _nearby_samples(model)
    for system, group in structures(model, name, span, nearby):
        own = nearby.take(group)
        lowest = []
        for tries in (_FEW, _MANY):
            seeded = seeded_batch(model, system, name, span, own, tries=tries, thorough=False)
            lowest.append(np.nan_to_num([*marches.locate(*seeded).lowest.values()], nan=span[1]))
        if (lowest[1] < lowest[0] - TOLERANCE.same_point * parameter_weight(lowest[0], *span)).any():
            return True
    return False


@functools.lru_cache(maxsize=32)
def _tries(model: Model, name: str, low: float, high: float) -> int:
    """At how many values to seek seeds: at many if a branch could hide, in the model or near it.

    A branch that reaches an end of the range or the boundary is met from the seeds at the ends. The
    answer depends on no sample, so that a sample's result does not depend on its chunk.
    """
    span = (low, high)
    if (
        len(model.states) > marches.MAX_STATES
        or _have_mixed_orders(model, name, span, one_sample(model.values)).any()
    ):
        return _MANY
    try:
        branches = find_branches(*seeded_model(model, name, low, high)).branches
        plain = branches and all({End.RANGE, End.BOUNDARY} & {end.reason for end in x.ends} for x in branches)
        return _FEW if plain and not _few_seeds_miss_a_point(model, name, span) else _MANY
    except SweepError:  # the model's own values need not be those of any sample
        return _MANY


def _block(
    model: Model,
    system: AutonomousSystem,
    name: str,
    span: tuple[float, float],
    tries: int,
    batch: Batch,
) -> tuple[marches.Located, str]:
    """Marches in a kernel where it can, or else draws each sample's diagram on the host and says why."""
    field, sample, seeds = seeded_batch(model, system, name, span, batch, tries=tries, thorough=False)
    large = field.size > marches.MAX_STATES
    mixed = _have_mixed_orders(model, name, span, batch)
    marched = ~(mixed | large)[sample]
    found = marches.locate(field, sample[marched], seeds[:, marched])
    kinked = model.function is not None or any(node.op in NOT_SMOOTH for node in walk(model.rates))
    again = mixed | large | found.stalled & kinked
    reason = "its orders differ" if mixed.any() else "a branch has a corner" if again.any() else ""
    reason = f"it has more than {marches.MAX_STATES} states" if large else reason
    for k in np.flatnonzero(again):
        special = find_branches(field.sample(int(k)), seeds[:, sample == k]).special
        for kind, lowest in found.lowest.items():
            lowest[k] = min((point.u[-1] for point in special if point.kind == kind), default=np.nan)
    return found._replace(unfinished=found.unfinished & ~again), reason


def lowest_points(model: Model, name: str, low: float, high: float, batch: Batch) -> marches.Located:
    """For each sample, the lowest value of `name` in the range at which there is a point of each kind."""
    count = batch.count
    lowest = {kind: np.full(count, np.nan) for kind in Kind}
    found = marches.Located(lowest=lowest, stalled=np.zeros(count, bool), unfinished=np.zeros(count, bool))
    threads = batch.backend.threads or available_cores()
    tries = _tries(model, name, low, high)
    blocks = []
    for system, group in structures(model, name, (low, high), batch):
        members = np.arange(count)[group]
        parts = max(math.ceil(len(members) / _BLOCK), min(threads, len(members) // 256))
        blocks += [(system, rows) for rows in np.array_split(members, parts)]

    def work(system: AutonomousSystem, rows: np.ndarray) -> tuple[marches.Located, str]:
        return _block(model, system, name, (low, high), tries, batch.take(rows))

    # Half of the work is NumPy's, between the kernels, so the blocks themselves run side by side.
    pool = ThreadPoolExecutor(min(threads, _MOST_BLOCKS))
    try:
        results = list(pool.map(work, *zip(*blocks)))
    finally:
        pool.shutdown(cancel_futures=True)
    for (_, rows), (block, _) in zip(blocks, results):
        found.stalled[rows] = block.stalled
        found.unfinished[rows] = block.unfinished
        for kind in Kind:
            lowest[kind][rows] = block.lowest[kind]
    for reason in sorted({reason for _, reason in results if reason}):
        message = f"bifurcation points of {model.name} are found slowly, one sample at a time: {reason}."
        warnings.warn(message, SweepWarning, stacklevel=2)
    return found
