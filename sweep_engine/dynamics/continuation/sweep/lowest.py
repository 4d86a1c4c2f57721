"""The lowest fold, branch point and Hopf point of each sample, by the fastest route that can find them."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sweep_engine.backends import available_cores
from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.continuation.branches import Branches, find_branches
from sweep_engine.dynamics.continuation.field import NOT_CONTINUED
from sweep_engine.dynamics.continuation.rules import Bifurcation
from sweep_engine.dynamics.continuation.seeds import seeded_batch, structures
from sweep_engine.dynamics.continuation.sweep import arcs
from sweep_engine.dynamics.continuation.sweep.seed_counts import have_mixed_orders, seed_counts
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.errors import SweepWarning
from sweep_engine.model import Model
from sweep_engine.status import Status

_BLOCK = 1024
_MOST_BLOCKS = 16  # samples in a block and blocks at a time, which bound the memory


class Lowest(NamedTuple):
    """Of one kind of point, for each sample."""

    value: np.ndarray
    status: np.ndarray
    stays_unstable: np.ndarray  # whether it is a Hopf point whose branch is unstable on both sides


def _lowest_in_diagram(found: Branches, kind: Bifurcation) -> tuple[float, Status, bool]:
    """A branch may turn back anywhere, so the part that was not followed could undercut any value."""
    if not found.finished:
        return math.nan, Status.NO_CONVERGENCE, False
    value = min((point.u[-1] for point in found.special if point.kind == kind), default=math.inf)
    if any(doubt.kind == kind and doubt.value <= value for doubt in found.doubts):
        return math.nan, Status.UNRESOLVED, False
    unstable = any(
        x.kind is Bifurcation.HOPF and x.u[-1] == value and x.stays_unstable for x in found.special
    )
    return (value, Status.OK, unstable) if value < math.inf else (math.nan, Status.NO_BIFURCATION, False)


def _block(
    model: Model, system: AutonomousSystem, name: str, span: tuple[float, float], tries: int, batch: Batch
) -> tuple[dict[Bifurcation, Lowest], set[str]]:
    """The points, and what to warn of. A sample that the kernel cannot settle gets a diagram."""
    field, sample, seeds = seeded_batch(model, system, name, span, batch, tries=tries, thorough=False)
    large = np.full(batch.count, field.size > arcs.MAX_STATES)
    mixed = have_mixed_orders(model, name, span, batch)
    in_kernel = ~(mixed | large)[sample]
    found = arcs.locate(field, sample[in_kernel], seeds[:, in_kernel])
    lowest = {}
    for kind, value in found.lowest.items():
        unstable = (kind is Bifurcation.HOPF) & ~np.isnan(value) & (value != found.onset)
        lowest[kind] = Lowest(value, np.where(np.isnan(value), Status.NO_BIFURCATION, Status.OK), unstable)
    notes = {*field.notes, NOT_CONTINUED} if found.skipped.any() else {*field.notes}
    for k in np.flatnonzero(mixed | large | found.unsettled):
        diagram = find_branches(field.sample(int(k)), seeds[:, sample == k])
        notes |= {NOT_CONTINUED} & {*diagram.notes}
        for kind in Bifurcation:
            for column, entry in zip(lowest[kind], _lowest_in_diagram(diagram, kind)):
                column[k] = entry
    reasons = {
        f"it has more than {arcs.MAX_STATES} states": large,
        "its orders differ": mixed,
        "a branch has a corner or a degenerate point": found.unsettled,
    }
    slow = {f"are found slowly, one sample at a time: {why}." for why, rows in reasons.items() if rows.any()}
    return lowest, slow | {f"may be missing. {note}" for note in notes}


def lowest_points(
    model: Model, name: str, low: float, high: float, batch: Batch
) -> dict[Bifurcation, Lowest]:
    """For each sample, the lowest value of `name` in the range at which there is a point of each kind."""
    count = batch.count
    threads = batch.backend.threads or available_cores()
    counts = seed_counts(model, name, (low, high), batch)
    blocks = []
    for system, group in structures(model, name, (low, high), batch):
        for tries in np.unique(counts[group]).tolist():
            members = np.arange(count)[group][counts[group] == tries]
            parts = max(math.ceil(len(members) / _BLOCK), min(threads, len(members) // 256))
            blocks += [(system, tries, rows) for rows in np.array_split(members, parts)]

    def work(
        system: AutonomousSystem, tries: int, rows: np.ndarray
    ) -> tuple[dict[Bifurcation, Lowest], set[str]]:
        return _block(model, system, name, (low, high), tries, batch.take(rows))

    # Half of the work is NumPy's, between the kernels, so the blocks themselves run side by side.
    pool = ThreadPoolExecutor(min(threads, _MOST_BLOCKS))
    try:
        results = list(pool.map(work, *zip(*blocks)))
    finally:
        pool.shutdown(cancel_futures=True)
    lowest = {
        x: Lowest(np.full(count, np.nan), np.zeros(count, int), np.zeros(count, bool)) for x in Bifurcation
    }
    for (*_, rows), (block, _) in zip(blocks, results):
        for kind in Bifurcation:
            for column, entries in zip(lowest[kind], block[kind]):
                column[rows] = entries
    for text in sorted({text for _, texts in results for text in texts}):
        warnings.warn(f"bifurcation points of {model.name} {text}", SweepWarning, stacklevel=2)
    return lowest
