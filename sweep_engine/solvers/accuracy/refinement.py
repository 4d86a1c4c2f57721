"""The error of a whole solve, sample by sample: each is solved ever more finely until two solves agree.

The finer of the two is kept, and their difference is its estimated error. What has not settled when the
budget ends is unresolved. A sample's result depends on no other sample.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.batches.outcome import Outcome, Solve, disagreement
from sweep_engine.solvers.batches.request import Request
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.status import Status


def differences(request: Request, rough: Outcome, fine: Outcome, batch: Batch) -> np.ndarray:
    """As `disagreement`, but 0 for trajectories that are not to be judged."""
    errors = disagreement(request.reductions, rough, fine, batch)
    if not request.judge_paths:
        errors[-1] = 0.0
    return errors


@dataclass(frozen=True, kw_only=True)
class Refinement:
    request: Request
    solves: Sequence[Solve]  # ever finer
    agreement: float
    trust_failures: bool = True  # one that is seen twice is real. On a fixed grid it may be the step's doing

    def of_all(self, batch: Batch) -> Outcome:
        first, *finer = self.solves
        return dataclasses.replace(self, solves=finer).of_rows(first(batch), batch, np.arange(batch.count))

    def of_rows(self, result: Outcome, batch: Batch, rows: np.ndarray) -> Outcome:
        """Refines these rows of an earlier outcome, and gives it `errors` and `unresolved`."""
        result.errors = np.zeros((len(self.request.reductions) + 1, batch.count))
        result.errors[:, rows] = np.inf
        for solve in self.solves:
            if not len(rows):
                break
            part = batch.take(rows)
            rough = result.take(rows)
            fine = solve(part)
            fine.errors = differences(self.request, rough, fine, part)
            spent = fine.status == Status.MAX_STEPS
            kept = ~spent | (rough.status != Status.OK)
            result.put(rows[kept], fine.take(kept))
            unsettled = (fine.errors > self.agreement).any(axis=0) | fine.has_doubt(Doubt.GRAZING).any(axis=0)
            unsettled |= (fine.status != Status.OK) & (not self.trust_failures)
            rows = rows[unsettled & ~spent]
        unresolved = (result.errors > self.agreement) & (result.status == Status.OK)
        unresolved[-1] &= result.saved is not None and self.request.judge_paths
        result.mark_unresolved(unresolved)
        return result
