"""Tests and intervals for partial correlations."""

import numpy as np
from scipy import special


def p_values(r: np.ndarray, freedom: int) -> np.ndarray:
    """Two-sided, from t = r sqrt(df / (1 - r^2)). For N rows and K inputs, df = N - 2 - (K - 1)."""
    with np.errstate(divide="ignore"):
        return 2 * special.stdtr(freedom, -np.abs(r) * np.sqrt(freedom / ((1 - r) * (1 + r))))


def fisher_interval(r: np.ndarray, freedom: int, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """atanh(r) is nearly normal, with variance 1 / (N - 3 - (K - 1))."""
    half = special.ndtri(0.5 + confidence / 2) / np.sqrt(freedom - 1)
    with np.errstate(divide="ignore"):
        return np.tanh(np.arctanh(r) - half), np.tanh(np.arctanh(r) + half)


def adjusted(p: np.ndarray, correction: str) -> np.ndarray:
    """Bonferroni's, or Benjamini and Hochberg's (1995), p-values for one family of tests. NaN is no test."""
    count = int(np.isfinite(p).sum())
    if correction == "bonferroni":
        return np.minimum(p * count, 1)
    descending = np.argsort(p)[:count][::-1]
    out = np.full(len(p), np.nan)
    out[descending] = np.minimum.accumulate(p[descending] * count / np.arange(count, 0, -1))
    return out
