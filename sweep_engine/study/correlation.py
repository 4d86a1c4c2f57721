"""Rank-correlated inputs by Iman and Conover (1982): the same values, paired differently."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from sweep_engine.errors import SweepError, located
from sweep_engine.model import Model
from sweep_engine.study.design_options import Column, Once, check_size

_LEAST_EIGENVALUE = 1e-10  # well above rounding, so that a Cholesky factor exists

Pairs = Sequence[tuple[str, str, float]]


def correlate(shares: Mapping[str, Column], pairs: Pairs, model: Model, size: int) -> dict[str, Column]:
    """New columns for the inputs named in `pairs`. Pairs that are not listed get correlation 0."""
    with located("design.correlation"):
        names, target = _target(pairs, model, list(shares))
        if size < len(names) + 3:
            raise SweepError(f"correlating {len(names)} inputs needs at least {len(names) + 3} samples.")
    check_size("a correlated design", size, held=3 * size * len(names))
    independent = [shares[name] for name in names]
    paired = Once(lambda: _reordered(np.array([make(np.arange(size)) for make in independent]), target))

    def share(index: int, rows: np.ndarray) -> np.ndarray:
        return paired()[index, rows]

    return {name: partial(share, index) for index, name in enumerate(names)}


def _target(pairs: Pairs, model: Model, varied: list[str]) -> tuple[list[str], np.ndarray]:
    given: dict[frozenset[str], float] = {}
    for first, second, rho in pairs:
        pair = frozenset(map(model.input_name, (first, second)))
        if fixed := sorted(pair.difference(varied)):
            raise SweepError(f"{fixed[0]} does not vary. Add it under [vary].")
        if len(pair) == 1:
            raise SweepError(f"{first} is paired with itself. Name two inputs.")
        if not -1 < rho < 1:
            raise SweepError(f"{first} and {second} have {rho:g}, but it must lie strictly between -1 and 1.")
        if given.setdefault(pair, rho) != rho:
            raise SweepError(f"{first} and {second} are given twice, with different values. Keep one.")
    names = sorted(set().union(*given))
    target = np.array([[given.get(frozenset((a, b)), float(a == b)) for a in names] for b in names])
    if not _definite(target):
        raise SweepError(
            "these correlations cannot hold together (their matrix is not positive definite). "
            "Pairs that are not listed count as 0: list them, or weaken the others."
        )
    return names, target


def _definite(matrix: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > _LEAST_EIGENVALUE)


def _reordered(u: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    # Normal scores with Pearson correlation 2 sin(pi rho / 6) have Spearman correlation rho.
    pearson = 2 * np.sin(np.pi * target / 6)
    wanted = np.linalg.cholesky(pearson if _definite(pearson) else target)
    scores = ndtri(u)
    scores = wanted @ np.linalg.inv(np.linalg.cholesky(np.cov(scores))) @ scores
    for values, score in zip(u, scores):
        values[np.argsort(score)] = np.sort(values)
    return u
