"""Ranks, and the partial correlations of one output with every input from a single inverse."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sweep_engine.backends import available_cores

_BLOCK = 1 << 13
_CACHED = 1 << 16  # rows whose temporaries stay in the cache
_SORTED_AT_ONCE = 12_000_000  # rows, over all threads: a sort needs about 30 bytes a row
_HELD_AS_FLOATS = 5_000_000
_MOST_INT32_ROWS = 2**30  # a sum of two places must fit in 31 bits
_ROWS_A_THREAD = 25_000  # a shorter sort does not repay starting a thread
_NULL_EIGENVALUE = 1e-12  # of the correlation matrix, for each input: what rounding leaves of 0
_NULL_SHARE = 1e-8  # of an input's squared length in the null space: more than rounding puts there
_CANCELLED = 1e-4  # a residual below this share of the total has lost four digits to subtraction
_PERFECT_FIT = 1e-24  # of the total sum of squares: residuals of 1e-12, which are rounding
_NO_COEFFICIENT = 1e-9  # in a perfect fit of ranks on ranks, where a true coefficient is of order 1


def _sorted_words(values: np.ndarray, row_bits: int) -> np.ndarray:
    """For each value one integer: its leading bits, in their order, and then its row."""
    words = np.add(values, 0.0, dtype=float).view(np.int64)  # adding 0 turns -0.0 into 0.0
    if (least := int(words.min())) < 0:
        words ^= (words >> 63) & np.iinfo(np.int64).max  # the bits of negative numbers run backwards
        least = int(words.min())
    spare = 64 - (int(words.max()) - least).bit_length()
    words -= least
    unsigned = words.view(np.uint64)
    unsigned >>= max(row_bits - spare, 0)
    unsigned <<= row_bits
    for start in range(0, len(words), _CACHED):
        part = words[start : start + _CACHED]
        part |= np.arange(start, start + len(part))
    unsigned.sort()
    return words


def centred_ranks(values: np.ndarray) -> np.ndarray:
    """2 rank - (n + 1), ties averaged: whole numbers with mean 0, which fit in four bytes.

    Sorting plain integers is several times faster than finding an order. Values whose leading bits are equal
    are then put in order by all their bits.
    """
    n = len(values)
    kind: Any = np.int32 if n < _MOST_INT32_ROWS else np.int64
    row_bits = n.bit_length()
    row_mask = 2**row_bits - 1
    words = _sorted_words(values, row_bits)
    alike = np.zeros(n + 1, bool)  # with the one before
    ranks = np.empty(n, kind)
    for start in range(0, n, _CACHED):
        part = words[start : start + _CACHED + 1]
        leading = part >> row_bits
        alike[start + 1 : start + len(part)] = leading[1:] == leading[:-1]
        ranks[part & row_mask] = 2 * np.arange(start, start + len(part), dtype=kind) + (1 - n)
    places = np.flatnonzero(alike[:-1] | alike[1:]).astype(kind)
    rows = (words[places] & row_mask).astype(kind)
    del words
    rows = rows[np.argsort(values[rows], kind="stable")]
    ordered = values[rows]
    edges = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True]) if len(rows) else np.zeros(1, int)
    ranks[rows] = np.repeat(places[edges[:-1]] + places[edges[1:] - 1] + 1 - n, np.diff(edges))
    return ranks


def rank_columns(column: Callable[[Any], np.ndarray], names: Sequence[Any], rows: int) -> np.ndarray:
    """A row of ranks for each name. Columns are fetched as they are needed, so few are in memory at once."""
    ranks = np.empty((len(names), rows), float if len(names) * rows <= _HELD_AS_FLOATS else np.int32)

    def fill(index: int) -> None:
        ranks[index] = centred_ranks(column(names[index]))

    cores = available_cores()
    threads = min(cores, _SORTED_AT_ONCE // rows, rows // _ROWS_A_THREAD)
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, range(len(names))))
    else:
        for index in range(len(names)):
            fill(index)
    return ranks


class RankRegression:
    """Least squares of an output's ranks on the ranks `x` of the inputs (one row an input).

    With G = x x', coefficients b = G^-1 x y and residual sum of squares s, the partial correlation of
    input j is b_j / sqrt(b_j^2 + s (G^-1)_jj).
    """

    def __init__(self, x: np.ndarray) -> None:
        self.x = x
        gram = sum(block @ block.T for _, block in self._blocks())
        self.constant = np.diag(gram) == 0
        norms = np.sqrt(np.where(self.constant, 1, np.diag(gram)))
        scale = np.outer(norms, norms)
        self.between_inputs = gram / scale
        eigenvalues, vectors = np.linalg.eigh(gram / scale)
        kept = eigenvalues > _NULL_EIGENVALUE * len(x)
        self._inverse = (vectors[:, kept] / eigenvalues[kept]) @ vectors[:, kept].T / scale
        # An input with a part in the null space is a function of the others: nothing of its own is left.
        self.redundant = ((vectors[:, ~kept] ** 2).sum(axis=1) > _NULL_SHARE) & ~self.constant
        self.freedom = x.shape[1] - 1 - int(kept.sum())

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, self.x.shape[1], _BLOCK):
            rows = slice(start, start + _BLOCK)
            yield rows, self.x[:, rows].astype(float, copy=False)

    def _products(self, y: np.ndarray, b: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """x e and e.e, for e = y - b x."""
        cross = np.zeros(len(self.x))
        squares = 0.0
        for rows, block in self._blocks():
            e = y[rows].astype(float) if b is None else y[rows] - b @ block
            cross += block @ e
            squares += e @ e
        return cross, squares

    def fit(self, y: np.ndarray) -> tuple[np.ndarray, float]:
        """The coefficients and the residual sum of squares, which is exactly 0 for a perfect fit."""
        cross, total = self._products(y)
        b = self._inverse @ cross
        residual = total - b @ cross
        if residual < _CANCELLED * total:  # refine on the residuals themselves
            cross, residual = self._products(y, b)
            step = self._inverse @ cross
            b = b + step
            residual = residual - step @ cross
        return b, residual if residual > _PERFECT_FIT * total else 0.0

    def correlations(self, y: np.ndarray) -> np.ndarray:
        """NaN where the input, or the output, has nothing left once the other inputs are taken out."""
        b, residual = self.fit(y)
        if residual == 0:
            r = np.where(np.abs(b) > _NO_COEFFICIENT, np.sign(b), np.nan)
        else:
            with np.errstate(invalid="ignore", divide="ignore"):
                r = b / np.sqrt(b**2 + residual * np.diag(self._inverse))
        return np.where(self.constant | self.redundant, np.nan, r)


def resampled_correlations(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """PRCC on those rows alone, ranked afresh."""
    ranks = rank_columns(lambda j: x[j, rows], range(len(x)), len(rows))
    return RankRegression(ranks).correlations(centred_ranks(y[rows]))
