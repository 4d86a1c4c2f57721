"""Sobol, eFAST and Morris indices, from rows in the order of `study.structured`. The last two are by SALib.

SALib turns a missing output into indices of zero, so nothing that is missing or constant ever reaches it.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.errors import SweepError
from sweep_engine.sensitivity import sobol
from sweep_engine.sensitivity.columns import Columns, generator, is_constant
from sweep_engine.sensitivity.options import AnalysisOptions

_RESAMPLES = 100
_WIDE = 0.1
_VARIANCE_FIGURES = ("S1", "S1_conf", "ST", "ST_conf")
_MORRIS_FIGURES = ("mu", "mu_star", "sigma", "mu_star_conf")
# The share of blocks that may fail. Leaving them out biases a variance, but Morris only ranks the inputs.
_SOBOL_TOLERATED = 0.05
_MORRIS_TOLERATED = 0.25

Figures = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """How a method's rows belong together, and the share of blocks that it can do without."""

    method: str
    word: str
    width: int
    tolerated: float
    figures: tuple[str, ...]


@dataclass(kw_only=True)
class Indices:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    refusal: str = ""  # set when every output had too many failed samples


def _problem(inputs: Sequence[str]) -> dict[str, Any]:
    """A new one for each call, since SALib changes it."""
    return {"num_vars": len(inputs), "names": list(inputs), "bounds": [[0.0, 1.0]] * len(inputs)}


def _each_output(
    column: Columns,
    inputs: Sequence[str],
    outputs: Sequence[str],
    blocks: Blocks,
    estimate: Callable[[str, np.ndarray, np.ndarray], Figures | None],
) -> Indices:
    """Calls `estimate(output, y, kept)` with a row of y for each complete block; None means no variance."""
    result = Indices()
    frames = []
    refusals = []
    for output in outputs:
        values = column(output)
        if len(values) % blocks.width:
            raise SweepError(f"{len(values):,} rows are not whole {blocks.word} of {blocks.width} rows.")
        y = values.reshape(-1, blocks.width)
        kept = np.asarray(np.isfinite(y).all(axis=1))
        lost = int((~kept).sum())
        figures = None
        failed = (
            f"{output}: {int((~np.isfinite(y)).sum()):,} of {y.size:,} samples failed, "
            f"which spoils {lost:,} of {len(y):,} {blocks.word}"
        )
        if lost > blocks.tolerated * len(y):
            limit = f"at most {blocks.tolerated:.0%}" if blocks.tolerated else "none"
            refusals.append(
                f"{failed}. {blocks.method} can leave out {limit}, so there are no indices. "
                "Narrow the ranges to where the model works, or remove the cause."
            )
            result.notes.append(refusals[-1])
        else:
            if lost:
                result.notes.append(f"{failed}. These are left out whole; the indices hold for the rest.")
            figures = None if is_constant(y[kept]) else estimate(output, y[kept], kept)
            if figures is None:
                result.notes.append(f"{output}: no {blocks.method} indices, since the output is constant.")
            elif "ST_conf" in figures and (widest := max(figures["ST_conf"])) > _WIDE:
                result.notes.append(f"{output}: a total index is uncertain by ±{widest:.2g}. Raise samples.")
        found = {key: np.asarray(figures[key], float) if figures else np.nan for key in blocks.figures}
        frames.append(
            pd.DataFrame({"output": output, "parameter": list(inputs), **found, "n": len(y) - lost})
        )
    result.tables[blocks.method.lower()] = pd.concat(frames, ignore_index=True)
    result.refusal = refusals[0] if len(refusals) == len(outputs) else ""
    return result


def _standardised(y: np.ndarray) -> np.ndarray:
    """Squares of very large or small outputs would leave the range of float64."""
    y = y / np.abs(y).max()
    return (y - y.mean()) / y.std()


def sobol_indices(
    column: Columns,
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: AnalysisOptions,
    second_order: bool,
) -> Indices:
    """Blocks are independent draws, so a few that failed can be left out whole."""
    k = len(inputs)
    pairs = []

    @functools.lru_cache(maxsize=1)
    def counts(blocks: int) -> np.ndarray:
        return sobol.resample_counts(blocks, generator(options.seed, "sobol"))

    def estimate(output: str, y: np.ndarray, _: np.ndarray) -> Figures | None:
        if is_constant(y[:, [0, -1]]):
            return None
        found = sobol.estimate(_standardised(y), k, counts(len(y)), options.confidence)
        for names, *figures in zip(itertools.combinations(inputs, 2), *found.pairs):
            pairs.append((output, *names, *figures, len(y)))
        return dict(zip(_VARIANCE_FIGURES, (*found.first, *found.total)))

    width = 2 * k + 2 if second_order else k + 2
    blocks = Blocks(
        method="Sobol", word="blocks", width=width, tolerated=_SOBOL_TOLERATED, figures=_VARIANCE_FIGURES
    )
    result = _each_output(column, inputs, outputs, blocks, estimate)
    if pairs:
        columns = ["output", "parameter", "other", "S2", "S2_conf", "n"]
        result.tables["sobol_pairs"] = pd.DataFrame(pairs, columns=columns)
    return result


def efast_indices(
    column: Columns,
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: AnalysisOptions,
    *,
    harmonics: int,
    replicates: int,
) -> Indices:
    """Each index is a ratio of variances summed over the replicates, with Student's interval for a ratio.

    SALib's own intervals resample the points of a curve, which destroys its spectrum.
    """
    from SALib.analyze.fast import compute_orders
    from scipy.special import stdtrit

    k = len(inputs)
    points = len(column(outputs[0])) // (k * replicates)
    t = stdtrit(replicates - 1, 0.5 + options.confidence / 2)

    def variances(curve: np.ndarray) -> np.ndarray:
        if is_constant(curve):
            return np.zeros(2)
        return curve.var() * np.array(
            compute_orders(curve, points, harmonics, (points - 1) // (2 * harmonics))
        )

    def estimate(output: str, y: np.ndarray, _: np.ndarray) -> Figures:
        y = _standardised(y)
        parts = np.array([variances(curve) for curve in y]).reshape(replicates, k, 2)
        # About the mean of all curves: a curve's own mean hides variance that the slow inputs cause.
        total = (y**2).mean(axis=1).reshape(replicates, k, 1)
        index = parts.sum(axis=0) / total.sum(axis=0)
        half = t * (parts - index * total).std(axis=0, ddof=1) / total.mean(axis=0) / math.sqrt(replicates)
        return {"S1": index[:, 0], "S1_conf": half[:, 0], "ST": index[:, 1], "ST_conf": half[:, 1]}

    blocks = Blocks(method="eFAST", word="curves", width=points, tolerated=0, figures=_VARIANCE_FIGURES)
    return _each_output(column, inputs, outputs, blocks, estimate)


def morris_indices(
    column: Columns, inputs: Sequence[str], outputs: Sequence[str], options: AnalysisOptions, levels: int
) -> Indices:
    """An effect is the slope of one step, times the input's whole span of levels."""
    from SALib.analyze.morris import analyze

    k = len(inputs)
    x = np.stack([column(name) for name in inputs], axis=1)

    def estimate(output: str, y: np.ndarray, kept: np.ndarray) -> Figures:
        scale = np.abs(y).max()
        figures = analyze(
            _problem(inputs),
            x[np.repeat(kept, k + 1)],
            y.ravel() / scale,
            num_resamples=_RESAMPLES,
            conf_level=options.confidence,
            num_levels=levels,
            seed=generator(options.seed, "morris"),
        )
        return {key: scale * np.asarray(figures[key]) for key in _MORRIS_FIGURES}

    blocks = Blocks(
        method="Morris",
        word="trajectories",
        width=k + 1,
        tolerated=_MORRIS_TOLERATED,
        figures=_MORRIS_FIGURES,
    )
    return _each_output(column, inputs, outputs, blocks, estimate)
