"""What kernels gave for a batch, and how far two such outcomes are apart."""

from collections.abc import Sequence

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.reductions import KINDS, Reduction

_CANCELLED = 1e-6  # of its terms: a difference smaller than this is judged by that size, not by its own
_NEGLIGIBLE = 1e-6  # of the value: likewise for a derivative along a direction of the input's own size
_TINY = 1e-300


class Outcome(dict[str, np.ndarray]):
    """Arrays by name, with samples as the last axis. See `solvers.kernel.program` for the names."""

    def take(self, rows: np.ndarray) -> "Outcome":
        return Outcome({name: array[..., rows] for name, array in self.items()})

    def put(self, rows: np.ndarray, other: "Outcome") -> None:
        """Replaces these samples. An array that one of the two lacks counts as zeros."""
        count = len(self["status"])
        for name, array in other.items():
            if name not in self:
                self[name] = np.zeros((*array.shape[:-1], count), array.dtype)
        for name, array in self.items():
            array[..., rows] = other.get(name, 0)


def needed_until(reduction: Reduction, value: np.ndarray, batch: Batch) -> np.ndarray:
    """A failure after this time does not spoil the value."""
    end = evaluate([reduction.end], batch.values)[0] if reduction.end else np.inf
    return (
        np.fmin(value, end) if KINDS[reduction.kind].is_first_passage else np.broadcast_to(end, value.shape)
    )


def _stands(reductions: Sequence[Reduction], outcome: Outcome, batch: Batch) -> np.ndarray:
    rows = [
        needed_until(x, value, batch) < outcome["reached"] for x, value in zip(reductions, outcome["values"])
    ]
    return np.reshape(rows, outcome["values"].shape).astype(bool) | (outcome["status"] == 0)


def _relative(a: np.ndarray, b: np.ndarray, least: Array) -> np.ndarray:
    with np.errstate(all="ignore"):
        error = abs(a - b) / (np.fmax(abs(b), least) + _TINY)
    same = (a == b) | np.isnan(a) & np.isnan(b)
    return np.where(same, 0.0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))


def _between_paths(rough: Outcome, fine: Outcome) -> np.ndarray:
    """Each state is judged by its largest value."""
    stood = rough["status"] == 0
    stands = fine["status"] == 0
    errors = _relative(rough["saved"], fine["saved"], abs(fine["saved"]).max(axis=0))
    return np.where(stood == stands, np.where(stands, errors.max(axis=(0, 1)), 0.0), np.inf)


def disagreement(reductions: Sequence[Reduction], rough: Outcome, fine: Outcome, batch: Batch) -> np.ndarray:
    """The relative difference, with a row for each reduction and a last one for the trajectories.

    It is infinite where only one of the two has a value, and 0 where neither has.
    """
    errors = _relative(rough["values"], fine["values"], _CANCELLED * fine.get("terms", 0.0))
    if "derivatives" in fine:
        least = _NEGLIGIBLE * abs(fine["values"])
        errors = np.maximum(errors, _relative(rough["derivatives"], fine["derivatives"], least))
    if "doubts" in fine:
        errors[fine["doubts"] == Doubt.CANCELS] = 0.0  # noise about 0, of which the user is told
    stood = _stands(reductions, rough, batch)
    stands = _stands(reductions, fine, batch)
    errors = np.where(stood == stands, np.where(stands, errors, 0.0), np.inf)
    paths = _between_paths(rough, fine) if "saved" in rough and "saved" in fine else np.zeros(batch.count)
    return np.vstack([errors, paths])
