"""The error of a whole solve, sample by sample: each is solved ever more finely until two solves agree.

The finer of the two is kept, and their difference is its estimated error. What has not settled when the
budget ends is unresolved. A sample's result depends on no other sample.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.batches.outcome import Outcome, disagreement
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.reductions import Reduction
from sweep_engine.status import Status

Solve = Callable[[Batch], Outcome]


@dataclass(frozen=True, kw_only=True)
class Ladder:
    rungs: Sequence[Solve]  # ever finer
    agreement: float
    judge_paths: bool = True
    trust_failures: bool = True  # one that is seen twice is real. On a fixed grid it may be the step's doing


def refined(
    ladder: Ladder, reductions: Sequence[Reduction], first: Outcome, batch: Batch, rows: np.ndarray
) -> Outcome:
    """`first`, with these rows refined. It gains `errors` and `unresolved`, laid out as by `disagreement`."""
    result = first
    shape = len(reductions) + 1, batch.count
    result["errors"] = np.zeros(shape)
    result["errors"][:, rows] = np.inf
    for rung in ladder.rungs:
        if not len(rows):
            break
        part = batch.take(rows)
        rough = result.take(rows)
        fine = rung(part)
        fine["errors"] = disagreement(reductions, rough, fine, part)
        if not ladder.judge_paths:
            fine["errors"][-1] = 0.0
        spent = fine["status"] == Status.MAX_STEPS
        kept = ~spent | (rough["status"] != Status.OK)
        result.put(rows[kept], fine.take(kept))
        unsettled = (fine["errors"] > ladder.agreement).any(axis=0)
        unsettled |= (fine["status"] != Status.OK) & (not ladder.trust_failures)
        if "doubts" in fine:
            unsettled |= (fine["doubts"] == Doubt.SHALLOW).any(axis=0)
        rows = rows[unsettled & ~spent]
    unresolved = (result["errors"] > ladder.agreement) & (result["status"] == Status.OK)
    unresolved[-1] &= "saved" in result and ladder.judge_paths
    result["unresolved"] = unresolved | result.get("unresolved", False)
    return result
