"""What a scenario averts: d = reference - scenario, sample by sample.

Both values of a pair come from one sample, so the spread that they share cancels. The interval of the mean is
Student's, mean(d) ± t sd(d) / sqrt(n). The share is mean(d) / |mean(reference)|, over the same pairs.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sweep_engine.sensitivity.columns import Columns
from sweep_engine.sensitivity.uncertainty import described, quantile_names


class Comparison(NamedTuple):
    output: str
    scenario: str
    reference: str
    column: str  # of the output in the scenario
    reference_column: str


def _row(column: Columns, pair: Comparison, quantiles: dict[str, float], confidence: float) -> dict[str, Any]:
    reference = column(pair.reference_column)
    with np.errstate(invalid="ignore", over="ignore"):
        averted = reference - column(pair.column)
    spread = described(averted, quantiles)
    n = spread["n"]
    mean = spread["mean"]
    half = special.stdtrit(n - 1, (1 + confidence) / 2) * spread["sd"] / math.sqrt(n) if n > 1 else math.nan
    whole = abs(described(reference[np.isfinite(averted)], quantiles)["mean"])
    return {
        "output": pair.output,
        "scenario": pair.scenario,
        "reference": pair.reference,
        "n": n,
        "missing": spread["missing"],
        "mean_averted": mean,
        "ci_low": mean - half,
        "ci_high": mean + half,
        "share_averted": mean / whole if whole else math.nan,
        **{name: spread[name] for name in quantiles},
    }


def paired_differences(
    column: Columns, pairs: Iterable[Comparison], quantiles: Sequence[float], confidence: float
) -> pd.DataFrame:
    """A row for each comparison. A pair that lacks either value is left out, and counted as missing."""
    names = quantile_names([*quantiles, 0.5])
    return pd.DataFrame([_row(column, pair, names, confidence) for pair in pairs])
