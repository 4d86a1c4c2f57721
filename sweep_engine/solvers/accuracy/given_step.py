"""The error of a step that the user gave. The step is used as it is; this only decides whether to warn.

Solving everything again at half the step would triple the time. But a sample that a far longer step hardly
changes is accurate, so longer steps clear most samples cheaply. One that is too coarse ends the search.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.solvers.batches.outcome import Outcome, disagreement
from sweep_engine.solvers.reductions import Reduction

COARSE = 5e-3  # the error above which there is a warning, unless rtol is given
PROBES = 16
_LONGER = (16, 4, 2)  # times the step, in turn
_FEWEST_STEPS = 8  # a grid of fewer tells nothing


def probe_rows(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, PROBES)).round().astype(np.int64))


@dataclass(frozen=True, kw_only=True)
class GivenStep:
    reductions: Sequence[Reduction]
    count: int  # of steps
    allowed: float
    with_steps: Callable[[int, Batch], Outcome]
    reference: Callable[[Batch], Outcome] | None  # an adaptive solve, where a pulse could lie between points

    def _measured(self, outcome: Outcome, batch: Batch, rows: np.ndarray) -> np.ndarray:
        """Twice the change at half the step: the error at first order, and too high at second."""
        part = batch.take(rows)
        given = outcome.take(rows)
        errors = 2 * disagreement(self.reductions, given, self.with_steps(2 * self.count, part), part)
        if self.reference:
            errors = np.maximum(errors, disagreement(self.reductions, given, self.reference(part), part))
        return errors

    def _uncleared(self, outcome: Outcome, batch: Batch, rows: np.ndarray) -> np.ndarray:
        """Those that longer steps do not show to be accurate, the worst first."""
        for factor in _LONGER:
            count = self.count // factor
            if count >= _FEWEST_STEPS and len(rows) > PROBES:
                part = batch.take(rows)
                change = disagreement(self.reductions, self.with_steps(count, part), outcome.take(rows), part)
                bounds = change.max(axis=0) / (self.count / count - 1)
                order = np.argsort(-bounds, kind="stable")
                rows = rows[order][bounds[order] > self.allowed]
        return rows

    def errors(self, outcome: Outcome, batch: Batch) -> np.ndarray:
        """As `disagreement` lays them out; 0 for a sample that was cleared or never reached."""
        errors = np.zeros((len(self.reductions) + 1, batch.count))
        rows = probe_rows(batch.count)
        errors[:, rows] = self._measured(outcome, batch, rows)
        if (errors > self.allowed).any():
            return errors
        waiting = self._uncleared(outcome, batch, np.setdiff1d(np.arange(batch.count), rows))
        size = PROBES
        while len(waiting) and not (errors > self.allowed).any():
            rows, waiting = np.split(waiting, [size])
            errors[:, rows] = self._measured(outcome, batch, rows)
            size *= 4
        return errors
