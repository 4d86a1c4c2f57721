"""How uncertain the outputs are, and where in the inputs samples fail."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from sweep_engine.sensitivity.columns import Columns, some_rows

_MOST_COMPARED = 20_000


def quantile_names(quantiles: Sequence[float]) -> dict[str, float]:
    """As pandas names them: 2.5%, 50%."""
    return {f"{100 * q:.10g}%": q for q in sorted(quantiles)}


def described(values: np.ndarray, quantiles: Mapping[str, float]) -> dict[str, float]:
    x = values[np.isfinite(values)]
    row = {"n": len(x), "missing": len(values) - len(x)}
    if not len(x):
        return {**row, **dict.fromkeys(("mean", "sd", "min", *quantiles, "max"), math.nan)}
    x.sort()
    scale = max(-x[0], x[-1]) or 1.0  # so that no square overflows
    return {
        **row,
        "mean": (x / scale).mean() * scale,
        "sd": (x / scale).std(ddof=1) * scale if len(x) > 1 else math.nan,
        "min": x[0],
        **dict(zip(quantiles, np.quantile(x, list(quantiles.values())))),
        "max": x[-1],
    }


def summary(column: Columns, outputs: Sequence[str], quantiles: Sequence[float]) -> pd.DataFrame:
    """Output, n, missing, mean, sd, min, each quantile and max, over the finite values."""
    names = quantile_names(quantiles)
    return pd.DataFrame([{"output": output, **described(column(output), names)} for output in outputs])


def bands(values: Mapping[tuple[str, float], np.ndarray], quantiles: Sequence[float]) -> pd.DataFrame:
    """`summary` of each saved column at each time. `values` has the samples by column and time."""
    names = quantile_names(quantiles)
    return pd.DataFrame([{"output": name, "t": t, **described(x, names)} for (name, t), x in values.items()])


def exceedance(column: Columns, thresholds: Mapping[str, float], confidence: float) -> pd.DataFrame:
    """P(output > threshold) among the samples that have the output, with Clopper and Pearson's interval."""
    rows = []
    tail = (1 - confidence) / 2
    for output, threshold in thresholds.items():
        values = column(output)
        n = int((~np.isnan(values)).sum())
        above = int((values > threshold).sum())
        low = special.betaincinv(above, n - above + 1, tail) if above else 0.0
        high = special.betaincinv(above + 1, n - above, 1 - tail) if above < n else 1.0
        rows.append((output, float(threshold), above / n if n else math.nan, low, high, n))
    return pd.DataFrame(rows, columns=["output", "threshold", "probability", "ci_low", "ci_high", "n"])


def failure_predictors(column: Columns, inputs: Sequence[str], failed: np.ndarray) -> pd.DataFrame:
    """Each input's Kolmogorov-Smirnov distance between the failed samples and the rest, largest first.

    This is regional sensitivity analysis (Spear and Hornberger 1980). Unlike a correlation, it also sees
    failure at both ends of a range. The p-value is the asymptotic one.
    """
    groups = [rows[some_rows(len(rows), _MOST_COMPARED)] for rows in map(np.flatnonzero, (failed, ~failed))]
    table = []
    for name in inputs:
        values = column(name)
        bad, good = (np.sort(x[np.isfinite(x)]) for x in (values[rows] for rows in groups))
        if not (len(bad) and len(good)):
            continue
        both = np.concatenate([bad, good])
        gap = np.searchsorted(bad, both, "right") / len(bad) - np.searchsorted(good, both, "right") / len(
            good
        )
        distance = np.abs(gap).max()
        p = special.kolmogorov(distance * math.sqrt(len(bad) * len(good) / len(both)))
        span = np.nanmin(values[failed]), np.nanmax(values[failed])
        table.append((name, distance, p, *span, np.median(bad), np.median(good)))
    columns = ["parameter", "distance", "p_value", "failed_min", "failed_max", "failed_median", "ok_median"]
    return pd.DataFrame(table, columns=columns).sort_values("distance", ascending=False, ignore_index=True)
