"""Results as Arrow columns, the form that both DataFrames and Parquet parts are made from."""

import numpy as np
import pyarrow as pa

from sweep_engine.evaluation.outputs import Results
from sweep_engine.status import NAMES


def floats(values: np.ndarray) -> pa.Array:
    """NaN becomes null. The values are not copied."""
    missing = np.isnan(values)
    return pa.array(values, mask=missing if missing.any() else None)


def _words(known: list[str], codes: np.ndarray) -> pa.Array:
    if not codes.any():
        return pa.repeat(pa.scalar(known[0], pa.large_string()), len(codes))
    return pa.array(known, pa.large_string()).take(pa.array(codes))


def status_column(status: np.ndarray) -> pa.Array:
    return _words(NAMES, status)


def diagnostics(results: Results) -> dict[str, pa.Array]:
    """`status`; and after a solve, `method` and `steps`."""
    columns = {"status": status_column(results.status)}
    if solution := results.solution:
        columns["method"] = _words(list(solution.methods), solution.method)
        columns["steps"] = pa.array(solution.steps)
    return columns
