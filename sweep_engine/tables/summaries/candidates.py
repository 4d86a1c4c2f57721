"""What the searches share: the table, a quick sieve for its rows, and what is found of one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.tables.summaries.evidence import BEYOND_DOUBT, Column, Evidence, weigh

MOST_END_ROWS = 10  # enough for a total and the usual statistics
MOST_WEIGHED = 4  # candidates of one search, the most promising first
COARSEST = 0.06  # the relative error of a number that is rounded to two figures, and a little more
PLAUSIBLE = 0.3  # the chance up to which a row that adds up in its columns is looked at further

_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "sums": np.sum,
    "means": np.mean,
    "medians": np.median,
    "minima": np.min,
    "maxima": np.max,
    "counts": len,
    "standard deviations": lambda x: x.std(ddof=1),
    "population standard deviations": np.std,
    "variances": lambda x: x.var(ddof=1),
    "standard errors": lambda x: x.std(ddof=1) / math.sqrt(len(x)),
}


@dataclass(frozen=True, kw_only=True)
class Finding:
    row: int
    what: str  # such as "the sums of the other rows"
    columns: tuple[str, ...] = ()
    is_sure: bool = False
    is_improbable: bool = False  # beyond chance, though perhaps among too few rows to be sure


def finding_of(row: int, what: str, evidence: Evidence) -> Finding:
    improbable = bool(evidence.witnesses > 1 and evidence.firm_chance < BEYOND_DOUBT)
    return Finding(
        row=row, what=what, columns=evidence.matched, is_sure=evidence.is_sure, is_improbable=improbable
    )


def is_near(values: np.ndarray, expected: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """A quick test that every true agreement passes."""
    return np.abs(values - expected) <= COARSEST * np.abs(values) + slack


def most_promising(hits: np.ndarray) -> list[int]:
    found = np.flatnonzero(hits)
    return [int(k) for k in found[np.argsort(-hits[found], kind="stable")[:MOST_WEIGHED]]]


@dataclass(frozen=True, kw_only=True)
class Table:
    columns: Sequence[Column]
    size: int
    oddity: Callable[[int], float]

    def weigh(self, row: int, rows: slice | np.ndarray, kind: str, tries: int) -> Evidence | None:
        return weigh(self.columns, row, rows, kind, tries=tries, oddity=self.oddity(row))


def statistic_in(table: Table, row: int, body: slice | np.ndarray) -> Finding:
    """What a row beside the sums holds. A row that is no statistic may be a sample that was added later."""
    filled = [x for x in table.columns if x.present[row] and x.present[body].sum() > 1 and not x.counts_rows]
    samples = [x.values[body][x.present[body]] for x in filled]
    for name, statistic in _STATISTICS.items():
        agreeing = (
            x.agrees(row, statistic(terms), float(x.rounding_of_sum(len(terms) if name == "sums" else 1)))
            for x, terms in zip(filled, samples)
        )
        if filled and all(agreeing):
            return Finding(row=row, what=f"the {name} of the other rows", is_sure=True)
    return Finding(row=row, what="further statistics")
