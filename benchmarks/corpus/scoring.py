"""Runs the product on a case, and judges each sample against its truth."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.corpus.cache import Truths, load_truths
from benchmarks.corpus.case import Case
from benchmarks.corpus.steady import NONE
from benchmarks.corpus.steady_scoring import own_statuses, with_second_look
from benchmarks.corpus.truth.refinement import UNDERFLOW

VERDICTS = ("right", "flagged", "wrong", "no truth")
# The relative error that the status `ok` allows.
PROMISE = {"ode": 1e-3, "events": 1e-3, "caputo": 5e-3, "steady": 1e-3}
# A truth counts if its own error is within this share of the promise.
_TRUTH_SHARE = 0.2
# Where the truth underflows, any value below this is right.
_AS_GOOD_AS_ZERO = 1e-290


@dataclass(frozen=True, kw_only=True)
class Score:
    """`samples` has each row's status, verdict and largest error; `values` has a line a row and output."""

    case: Case
    samples: pd.DataFrame
    values: pd.DataFrame
    seconds: float
    warnings: list[str]

    def faults(self) -> pd.DataFrame:
        """The values that are wrong or flagged. Over time, a sample's status flags all its values."""
        return self.values[self.values["missed"] | (self.values["status"] != "ok")]


def measure(case: Case, count: int, seed: int = 0, folder: Path | None = None, **options: Any) -> Score:
    """Scores the first `count` samples. `options` go to `evaluate`, and `folder` holds the truths."""
    truths = load_truths(case, count, seed, folder)
    model = case.model()
    rows = case.rows(count, seed)
    span = {} if case.t_end is None else {"t_end": case.t_end}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        table = se.evaluate(model, rows, case.outputs, **span, **options)
        seconds = time.perf_counter() - start
        statuses = None
        if case.kind == "steady":

            def ask_alone(name: str, chosen: pd.Index) -> pd.DataFrame:
                return se.evaluate(model, rows.loc[chosen], {name: case.outputs[name]}, **options)

            table, statuses = own_statuses(table, case.outputs, ask_alone)
            truths = with_second_look(case, rows, table, truths)
    values = compare(table, truths, PROMISE[case.kind], statuses)
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    return Score(case=case, samples=judge(values), values=values, seconds=seconds, warnings=messages)


def compare(
    table: pd.DataFrame, truths: Truths, promise: float, statuses: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A line for each row and output. `error` is relative: NaN without a truth, infinite without a value.

    `statuses` has one for each output; by default each has that of its sample.
    """
    outputs = list(truths.values)
    if statuses is None:
        statuses = pd.DataFrame(dict.fromkeys(outputs, table["status"].astype(str)))
    value = table[outputs].to_numpy(dtype=float, na_value=np.nan).ravel()
    truth = truths.values.to_numpy().ravel()
    truth_error = truths.errors.to_numpy().ravel()
    with np.errstate(over="ignore", invalid="ignore"):
        error = abs(value - truth) / np.maximum(abs(truth), UNDERFLOW)
    error[(abs(truth) < UNDERFLOW) & (abs(value) < _AS_GOOD_AS_ZERO)] = 0
    error[truth == NONE] = np.where(value[truth == NONE] == NONE, 0, np.inf)
    error[np.isnan(value)] = np.inf
    error[~(truth_error <= _TRUTH_SHARE * promise)] = np.nan
    return pd.DataFrame(
        {
            "row": np.repeat(np.arange(len(table)), len(outputs)),
            "output": np.tile(outputs, len(table)),
            "value": value,
            "truth": truth,
            "error": error,
            "truth_error": truth_error,
            "status": statuses[outputs].to_numpy().ravel(),
            "missed": error > promise,
        }
    )


def judge(values: pd.DataFrame) -> pd.DataFrame:
    """Each sample's verdict. One wrong `ok` value makes it wrong, even if another is flagged or unknown."""
    is_ok = values["status"] == "ok"
    by_row = values.assign(
        wrong=values["missed"] & is_ok, unknown=values["error"].isna(), flag=values["status"].mask(is_ok)
    ).groupby("row")
    status = by_row["flag"].first().fillna("ok")
    verdict = np.select(
        [by_row["wrong"].any(), status != "ok", by_row["unknown"].any()],
        ["wrong", "flagged", "no truth"],
        default="right",
    )
    return pd.DataFrame({"status": status, "verdict": verdict, "error": by_row["error"].max()})
