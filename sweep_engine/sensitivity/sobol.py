"""Sobol indices and their bootstrap intervals, for all inputs at once.

The estimators are SALib's: Saltelli et al. (2010) for first-order and total indices, and Saltelli (2002) for
pairs. Each is a ratio of means over the blocks. A resample only weights the blocks, by how often it draws
each, so the means of all resamples are one product of matrices.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

RESAMPLES = 100
_DRAWN_AT_ONCE = 2_000_000
_TERMS_AT_ONCE = 1 << 18
_CONSTANT = 1e-14  # of the variance of all rows: what rounding leaves of none


class Estimate(NamedTuple):
    value: np.ndarray
    half_width: np.ndarray


class Sobol(NamedTuple):
    first: Estimate
    total: Estimate
    pairs: Estimate  # in the order of itertools.combinations; empty without second order


def resample_counts(blocks: int, random: np.random.Generator) -> np.ndarray:
    """(resamples + 1, blocks): how often each block is drawn. The first row is the sample itself."""
    counts = np.ones((RESAMPLES + 1, blocks), np.uint8)
    together = max(1, _DRAWN_AT_ONCE // blocks)
    for start in range(1, RESAMPLES + 1, together):
        rows = counts[start : start + together]
        for row, drawn in zip(rows, random.integers(blocks, size=(blocks, len(rows))).T):
            row[:] = np.bincount(drawn, minlength=blocks)
    return counts


def _terms(y: np.ndarray, inputs: int, pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each block, all that is averaged."""
    A = y[:, :1]
    B = y[:, -1:]
    AB = y[:, 1 : inputs + 1]
    BA = y[:, inputs + 1 : -1]
    moments = [(A + B) / 2, (A**2 + B**2) / 2]
    return np.hstack([*moments, B * (AB - A), (A - AB) ** 2 / 2, BA[:, pairs[0]] * AB[:, pairs[1]] - A * B])


def estimate(y: np.ndarray, inputs: int, counts: np.ndarray, confidence: float) -> Sobol:
    """`y` is standardised. A row is a block: A, A with each input from B, perhaps the reverse, and B."""
    j, k = np.triu_indices(inputs if y.shape[1] > inputs + 2 else 0, 1)
    width = 2 + 2 * inputs + len(j)
    means = np.zeros((len(counts), width))
    step = max(1, _TERMS_AT_ONCE // max(width, RESAMPLES))
    for start in range(0, len(y), step):
        blocks = slice(start, start + step)
        means += counts[:, blocks].astype(float) @ _terms(y[blocks], inputs, (j, k))
    means /= len(y)
    variance = means[:, 1:2] - means[:, :1] ** 2
    # A resample can be constant, if the output is so in almost all blocks.
    shares = np.divide(means[:, 2:], variance, out=np.zeros_like(means[:, 2:]), where=variance > _CONSTANT)
    first, total, joint = np.split(shares, [inputs, 2 * inputs], axis=1)
    z = ndtri(0.5 + confidence / 2)
    figures = (first, total, joint - first[:, j] - first[:, k])
    return Sobol(*(Estimate(value=x[0], half_width=z * x[1:].std(axis=0, ddof=1)) for x in figures))
