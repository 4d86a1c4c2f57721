"""What kernels gave for a batch, and how far two such outcomes are apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.doubts import Doubt
from sweep_engine.solvers.problem import Problem
from sweep_engine.solvers.reductions import KINDS, Reduction

_CANCELLED = 1e-6  # of its terms: a difference smaller than this is judged by that size, not by its own
_NEGLIGIBLE = 1e-6  # of the value: likewise for a derivative along a direction of the input's own size
_TINY = 1e-300
_REPORTS = ("terms", "doubts", "lost_in_rounding", "underflowed", "errors", "unresolved")


class KernelUsed(NamedTuple):
    problem: Problem
    plain_atol: bool  # see Task


@dataclass(kw_only=True)
class Outcome:
    """Every array has samples as its last axis."""

    kernels: list[KernelUsed]
    kernel: np.ndarray  # the one that gave each sample's results, as its place in `kernels`
    values: np.ndarray  # (reductions, samples)
    status: np.ndarray
    steps: np.ndarray
    reached: np.ndarray  # the time of a failure

    # These are None unless the problem asks for them.
    saved: np.ndarray | None = None  # (times, states and increments, samples), or else the problem's rows
    derivatives: np.ndarray | None = None  # of `values`
    slopes: np.ndarray | None = None  # the derivatives of the problem's rows
    highest: np.ndarray | None = None  # each state's peak, in a perturbed problem

    # These report on accuracy. None and 0 both mean that there is nothing to report.
    terms: np.ndarray | None = None  # the size of the terms that each value is a difference of
    doubts: np.ndarray | None = None  # a Doubt for each value
    lost_in_rounding: np.ndarray | None = None  # a state sank into the rounding error of its rate
    underflowed: np.ndarray | None = None  # a state was too small for a double
    errors: np.ndarray | None = None  # estimated, and laid out as by `disagreement`
    unresolved: np.ndarray | None = None  # likewise

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}

    def take(self, rows: np.ndarray) -> "Outcome":
        return Outcome(
            kernels=list(self.kernels), **{name: x[..., rows] for name, x in self.arrays().items()}
        )

    def put(self, rows: np.ndarray, other: "Outcome") -> None:
        """Replaces these samples by those of another outcome of the same request."""
        self.kernels += [x for x in other.kernels if x not in self.kernels]
        places = np.array([self.kernels.index(x) for x in other.kernels])
        new: dict[str, Any] = other.arrays() | {"kernel": places[other.kernel]}
        for name in _REPORTS:
            if name in new and getattr(self, name) is None:
                setattr(self, name, np.zeros((*new[name].shape[:-1], len(self.status)), new[name].dtype))
            new.setdefault(name, 0)
        for name, array in self.arrays().items():
            array[..., rows] = new[name]

    def by_sample(self, trait: Callable[[KernelUsed], Any]) -> np.ndarray:
        """A trait of each sample's kernel."""
        return np.array([trait(x) for x in self.kernels])[self.kernel]

    def mark_unresolved(self, more: np.ndarray) -> None:
        self.unresolved = more if self.unresolved is None else self.unresolved | more

    def has_doubt(self, doubt: Doubt) -> np.ndarray:
        """Laid out as `values`."""
        return np.zeros(self.values.shape, bool) if self.doubts is None else self.doubts == doubt


Solve = Callable[[Batch], Outcome]


def in_two_parts(batch: Batch, chosen: np.ndarray, of_chosen: Solve, of_others: Solve) -> Outcome:
    """The outcome of a batch whose chosen samples are solved in one way, and the others in another."""
    if chosen.all() or not chosen.any():
        return (of_chosen if chosen.any() else of_others)(batch)
    first = of_chosen(batch.take(chosen))
    whole = first.take(np.cumsum(chosen) - 1)  # in which the others hold copies, until they are replaced
    whole.put(np.flatnonzero(~chosen), of_others(batch.take(~chosen)))
    return whole


def needed_until(reduction: Reduction, value: np.ndarray, batch: Batch) -> np.ndarray:
    """A failure after this time does not spoil the value."""
    end = evaluate([reduction.end], batch.values)[0] if reduction.end else np.inf
    return (
        np.fmin(value, end) if KINDS[reduction.kind].is_first_passage else np.broadcast_to(end, value.shape)
    )


def _stands(reductions: Sequence[Reduction], outcome: Outcome, batch: Batch) -> np.ndarray:
    rows = [needed_until(x, value, batch) < outcome.reached for x, value in zip(reductions, outcome.values)]
    return np.reshape(rows, outcome.values.shape).astype(bool) | (outcome.status == 0)


def _relative(a: np.ndarray, b: np.ndarray, least: Array) -> np.ndarray:
    with np.errstate(all="ignore"):
        error = abs(a - b) / (np.fmax(abs(b), least) + _TINY)
    same = (a == b) | np.isnan(a) & np.isnan(b)
    return np.where(same, 0.0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))


def _between_paths(rough: Outcome, fine: Outcome) -> np.ndarray:
    """Each state is judged by its largest value."""
    if rough.saved is None or fine.saved is None:
        return np.zeros(len(fine.status))
    stood = rough.status == 0
    stands = fine.status == 0
    errors = _relative(rough.saved, fine.saved, abs(fine.saved).max(axis=0))
    return np.where(stood == stands, np.where(stands, errors.max(axis=(0, 1)), 0.0), np.inf)


def disagreement(reductions: Sequence[Reduction], rough: Outcome, fine: Outcome, batch: Batch) -> np.ndarray:
    """The relative difference, with a row for each reduction and a last one for the trajectories.

    It is infinite where only one of the two has a value, and 0 where neither has.
    """
    errors = _relative(rough.values, fine.values, _CANCELLED * (0.0 if fine.terms is None else fine.terms))
    if rough.derivatives is not None and fine.derivatives is not None:
        least = _NEGLIGIBLE * abs(fine.values)
        errors = np.maximum(errors, _relative(rough.derivatives, fine.derivatives, least))
    errors[fine.has_doubt(Doubt.CANCELS)] = 0.0  # noise about 0, of which the user is told
    stood = _stands(reductions, rough, batch)
    stands = _stands(reductions, fine, batch)
    errors = np.where(stood == stands, np.where(stands, errors, 0.0), np.inf)
    return np.vstack([errors, _between_paths(rough, fine)])
