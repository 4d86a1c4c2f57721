"""Partial rank correlation coefficients, as Marino, Hogue, Ray and Kirschner (2008) practise them."""

import hashlib
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.options import validate
from sweep_engine.sensitivity.columns import (
    Columns,
    generator,
    is_constant,
    listed,
    some_rows,
    without_summary_rows,
)
from sweep_engine.sensitivity.diagnostics import noise_notes, not_monotone, on_fewer_rows, relation_notes
from sweep_engine.sensitivity.never import LAST, with_never_last
from sweep_engine.sensitivity.options import AnalysisOptions, rows_needed
from sweep_engine.sensitivity.ranks import RankRegression, centred_ranks, rank_columns, resampled_correlations
from sweep_engine.sensitivity.scenario_columns import measured, scenario_diagnostics
from sweep_engine.status import NEVER_IS_LAST
from sweep_engine.tables import BOOKKEEPING, numbers_in

Block = dict[str, np.ndarray]  # figures of one output, each with a value for every input
_CORRELATED = 0.25
_BEYOND_CHANCE = 5  # standard errors
_RELATION_ROWS = 1000  # beyond one for each input

_log = logging.getLogger(__name__)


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


def prcc(
    samples: Any,
    outputs: Any,
    *,
    dummy: bool = False,
    correction: str = "none",
    bootstrap: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """PRCC of each column of `outputs` with each column of `samples`, whose rows match by position.

    Returns output, parameter, prcc, p_value, ci_low, ci_high and n; a `correction` ("bonferroni" or "bh")
    adds p_adjusted. `dummy` adds an input that nothing depends on, and `bootstrap` is a number of resamples
    for percentile intervals in place of Fisher's. Rows with a missing value are left out, output by output.
    That, a coefficient that is undefined and a relation that is not monotone each give a `SweepWarning`.
    A `first_time` from `evaluate` that never comes is ranked last.
    """
    settings = {"dummy": dummy, "correction": correction, "bootstrap": bootstrap, "confidence": confidence}
    options = validate(AnalysisOptions, {**settings, "seed": seed})
    with located("samples"):
        x, inputs = _as_columns(samples, "x")
    with located("outputs"):
        y, names = _as_columns(outputs, "y")
    if len(inputs) != len(names):
        raise SweepError(f"samples has {len(inputs):,} rows but outputs has {len(names):,}. They must match.")
    if not inputs.equals(names) and inputs.sort_values().equals(names.sort_values()):
        raise SweepError(
            "samples and outputs have the same index in different orders. "
            "Pass outputs.loc[samples.index], or reset both indexes to match rows by position."
        )
    if isinstance(outputs, pd.Series) and outputs.name in x and "y" not in x:
        y = {"y": y[outputs.name]}  # arithmetic on a column keeps the column's name
    if both := [name for name in y if name in x]:
        raise SweepError(f"{listed(both)} is among both the samples and the outputs. Drop it from one.")
    x, y = without_summary_rows(x, y, samples)
    notes = []
    for name in getattr(outputs, "attrs", {}).get(NEVER_IS_LAST, ()):
        if name in y:
            y[name], said = with_never_last(name, y[name], np.isnan(y[name]))
            notes += said
    result = rank_analysis({**x, **y}.__getitem__, list(x), list(y), options)
    if result.refusal:
        raise SweepError(result.refusal)
    for note in notes + result.notes:
        warnings.warn(note, SweepWarning, stacklevel=2)
    return result.table()


def _as_columns(table: Any, letter: str) -> tuple[dict[str, np.ndarray], pd.Index]:
    try:
        frame = pd.DataFrame(table, copy=False)
    except (ValueError, TypeError):
        raise SweepError(f"expected a DataFrame or an array, found {repr(table)[:60]}.") from None
    if isinstance(frame.columns, pd.RangeIndex):
        frame = frame.rename(columns=lambda j: f"{letter}{j + 1}" if frame.shape[1] > 1 else letter)
    columns = {str(name): numbers_in(frame, name) for name in measured(frame)}
    if not columns:
        raise SweepError("there is no column of numbers.")
    known = {*BOOKKEEPING, *scenario_diagnostics(frame)}
    if counters := [x for x in frame.columns if str(x) not in columns and x not in known]:
        message = f"Left out as row numbers: {listed(counters)}. Rename a column to have it analysed."
        warnings.warn(message, SweepWarning, stacklevel=3)
    return columns, frame.index


@dataclass(kw_only=True)
class RankAnalysis:
    """What `rank_analysis` found, by output."""

    inputs: list[str]
    blocks: dict[Any, Block] = field(default_factory=dict)
    growing: list[tuple[Any, Block]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    refusal: str = ""  # set when no output had enough rows

    def table(self) -> pd.DataFrame:
        return self._stacked(list(self.blocks.items()))

    def convergence(self) -> pd.DataFrame:
        return self._stacked(self.growing)[["output", "parameter", "n", "prcc", "ci_low", "ci_high"]]

    def _stacked(self, blocks: list[tuple[Any, Block]]) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "output": [output for output, _ in blocks for _ in self.inputs],
                "parameter": self.inputs * len(blocks),
                **{key: np.concatenate([block[key] for _, block in blocks]) for key in blocks[0][1]},
            }
        )


def rank_analysis(
    column: Columns,
    inputs: Sequence[str],
    outputs: Sequence[Any],
    options: AnalysisOptions,
    *,
    check_monotone: bool = True,
    convergence: bool = False,
    screened: bool = False,
) -> RankAnalysis:
    """The inputs are ranked once for all outputs that lack the same rows, and held in four bytes a number.

    With `screened`, a row that lacks an input is known to have no outputs, so the inputs are read only once.
    """
    complete = np.isfinite(column(inputs[0]))
    for name in () if screened else inputs[1:]:
        complete &= np.isfinite(column(name))
    size = len(complete)
    dummy = next(name for k in range(len(inputs) + 1) if (name := "dummy" + "_" * k) not in inputs)
    result = RankAnalysis(inputs=[*inputs, dummy] if options.dummy else list(inputs))
    result.blocks = {output: {} for output in outputs}
    groups: dict[bytes, list[Any]] = {}
    for output in outputs:
        pattern = np.packbits(complete & np.isfinite(column(output)))
        groups.setdefault(hashlib.sha256(pattern.tobytes()).digest(), []).append(output)

    needed = rows_needed(len(result.inputs))
    most = 0
    for group in groups.values():
        usable = complete & np.isfinite(column(group[0]))
        n = int(usable.sum())
        most = max(most, n)
        if n < size:
            result.notes.append(
                f"{listed(group)}: {size - n:,} of {size:,} rows are left out of the PRCC, "
                "for a missing or infinite value."
            )
        if n < needed:
            result.notes.append(
                f"{listed(group)}: no PRCC, since {needed} rows are needed and {n} are usable."
            )
            result.blocks |= dict.fromkeys(group, _block(np.full(len(result.inputs), np.nan), n, 2, options))
            continue

        def kept(name: Any, rows: Any = usable if n < size else slice(None)) -> np.ndarray:
            is_dummy = options.dummy and name == dummy and name not in result.blocks
            return (generator(options.seed, "dummy").random(size) if is_dummy else column(name))[rows]

        _analyse_group(result, kept, group, n, options, check_monotone, convergence)
    if most < needed:
        result.refusal = (
            f"too few samples: PRCC of {len(result.inputs)} inputs needs at least {needed} complete rows, "
            f"but found {most} (of {size:,} rows). {_remedy(column, [*inputs, *outputs], needed)}"
        )
    result.notes = list(dict.fromkeys(result.notes))
    return result


def _remedy(column: Columns, names: Sequence[Any], needed: int) -> str:
    empty = [name for name in names if np.isfinite(values := column(name)).sum() < needed <= len(values)]
    return f"Values are lacking in {listed(empty)}." if empty else "Use more samples or fewer inputs."


def _on_correlated_inputs(regression: RankRegression, names: np.ndarray, n: int) -> list[str]:
    """As the draws of a fit are. Chance alone gives correlations of about 1/sqrt(n)."""
    usable = ~regression.redundant & ~regression.constant
    strengths = np.triu(abs(regression.between_inputs), 1) * np.outer(usable, usable)
    a, b = np.unravel_index(strengths.argmax(), strengths.shape)
    if strengths[a, b] < max(_CORRELATED, _BEYOND_CHANCE / np.sqrt(n)):
        return []
    return [
        f"The inputs are correlated: most of all {names[a]} and {names[b]}, whose ranks have a correlation "
        f"of {regression.between_inputs[a, b]:.2f}. PRCC then gives an input's effect with the others held "
        "fixed, from the variation that it does not share with them. It is not that input's share of the "
        "uncertainty, and its sign can differ from that of a scatter plot."
    ]


def _analyse_group(
    result: RankAnalysis,
    column: Columns,
    outputs: Sequence[Any],
    n: int,
    options: AnalysisOptions,
    check_monotone: bool,
    convergence: bool,
) -> None:
    names = np.array(result.inputs, object)
    _log.info("ranking %d inputs over %s samples", len(names), f"{n:,}")
    rows = some_rows(n, len(names) + _RELATION_ROWS)
    few = {}

    def sampled(name: str) -> np.ndarray:
        """Keeps a few rows, so that no column is read twice."""
        values = column(name)
        few[name] = values[rows]
        return values

    regression = RankRegression(rank_columns(sampled, result.inputs, n))
    if regression.constant.any():
        result.notes.append(f"No PRCC for {listed(names[regression.constant])}: the input is constant.")
    if regression.redundant.any():
        result.notes.append(
            f"No PRCC for {listed(names[regression.redundant])}: their ranks are perfectly correlated, "
            "so their effects cannot be told apart. Leave one of them out."
        )
    result.notes += relation_notes({name: few[name] for name in names[~regression.redundant]})
    result.notes += _on_correlated_inputs(regression, names, n)
    for number, output in enumerate(outputs, 1):
        _log.info("the PRCC of output %d of %d", number, len(outputs))
        if is_constant(values := column(output)):
            shown = "never" if values[0] == LAST else f"{values[0]:.6g}"
            result.notes.append(f"{output}: no PRCC, since the output is constant ({shown}).")
            result.blocks[output] = _block(np.full(len(names), np.nan), n, regression.freedom, options)
            continue
        if check_monotone:
            result.notes += noise_notes(output, values)
        y = centred_ranks(values)
        r = regression.correlations(y)
        block = result.blocks[output] = _block(r, n, regression.freedom, options)
        if (undefined := np.isnan(r) & ~regression.constant & ~regression.redundant).any():
            result.notes.append(
                f"{output}: ranks correlate perfectly with {listed(names[np.isfinite(r)]) or 'inputs'}"
                f", which leaves nothing for {listed(names[undefined])} to explain: their PRCC is undefined."
            )
        if check_monotone and (turning := not_monotone(regression, y)).any():
            result.notes.append(
                f"{output} is not monotone in {listed(names[turning])}, so PRCC can understate the effect. "
                'Look at the scatter plot, and use method = "sobol".'
            )
        if convergence:
            for size, early in on_fewer_rows(regression.x, y, options.seed):
                result.growing.append((output, _block(early, size, regression.freedom - n + size, options)))
            result.growing.append((output, dict(block)))
        if options.bootstrap:
            block["ci_low"], block["ci_high"] = _percentile_interval(regression.x, y, r, options)


def _block(r: np.ndarray, n: int, freedom: int, options: AnalysisOptions) -> Block:
    p = p_values(r, freedom)
    low, high = fisher_interval(r, freedom, options.confidence)
    block = {"prcc": r, "p_value": p, "ci_low": low, "ci_high": high, "n": np.full(len(r), n)}
    return block if options.correction == "none" else {**block, "p_adjusted": adjusted(p, options.correction)}


def _percentile_interval(x: np.ndarray, y: np.ndarray, r: np.ndarray, options: AnalysisOptions) -> np.ndarray:
    random = generator(options.seed, "bootstrap")
    n = len(y)
    draws = np.array(
        [resampled_correlations(x, y, random.integers(n, size=n)) for _ in range(options.bootstrap)]
    )
    interval = np.full((2, len(r)), np.nan)
    defined = np.isfinite(r) & np.isfinite(draws).any(axis=0)
    if defined.any():
        tail = (1 - options.confidence) / 2
        interval[:, defined] = np.nanquantile(draws[:, defined], [tail, 1 - tail], axis=0)
    return interval
