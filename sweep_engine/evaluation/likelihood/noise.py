"""The table of noise models. y is an observation, m the model's value for it, and s the spread.

A score is the derivative of the log-likelihood, and an information the score's variance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse

_LEAST = 1e-150  # of a mean that divides


class Scores(NamedTuple):
    of_mean: np.ndarray
    of_spread: np.ndarray
    mean_information: np.ndarray
    spread_information: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Noise:
    name: str
    spread: str | None  # its key under [observe]
    log_density: Expr  # in y, m and s; `lgamma(y + 1)` is written as c, since it is known beforehand
    residual: Expr | None = None  # if that is normal with the standard deviation s
    counts: bool = False
    scores: Callable[[np.ndarray, np.ndarray, np.ndarray], Scores]
    draw: Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]
    standardised: Expr  # the residual in standard deviations


def _formula(text: str) -> Expr:
    return parse(text, {"lgamma": (1, 1), "log1p": (1, 1)})


def _normal_scores(y: np.ndarray, m: np.ndarray, s: np.ndarray) -> Scores:
    z = (y - m) / s
    return Scores(
        of_mean=z / s, of_spread=(z**2 - 1) / s, mean_information=1 / s**2, spread_information=2 / s**2
    )


def _lognormal_scores(y: np.ndarray, m: np.ndarray, s: np.ndarray) -> Scores:
    m = np.maximum(m, _LEAST)
    logs = _normal_scores(np.log(y), np.log(m), s)
    return logs._replace(of_mean=logs.of_mean / m, mean_information=logs.mean_information / m**2)


def _poisson_scores(y: np.ndarray, m: np.ndarray, s: np.ndarray) -> Scores:
    m = np.maximum(m, _LEAST)
    return Scores(of_mean=y / m - 1, of_spread=0 * m, mean_information=1 / m, spread_information=0 * m)


def _negative_binomial_scores(y: np.ndarray, m: np.ndarray, k: np.ndarray) -> Scores:
    """The information on k has no closed form. This one is right for small and for large k."""
    from scipy.special import digamma

    m = np.maximum(m, _LEAST)
    return Scores(
        of_mean=k * (y - m) / (m * (k + m)),
        of_spread=digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (k + m),
        mean_information=k / (m * (k + m)),
        spread_information=(m / (k * (k + m))) ** 2 * (k + 2) / (2 * k + 2),
    )


_GAUSS = f"-{0.5 * math.log(2 * math.pi)!r} - log(s)"
_MOST_COUNT = 1e15  # that NumPy can draw

NOISES = {
    noise.name: noise
    for noise in (
        Noise(
            name="normal",
            spread="sd",
            log_density=_formula(f"{_GAUSS} - ((y - m)/s)^2/2"),
            residual=_formula("y - m"),
            scores=_normal_scores,
            draw=lambda random, m, s: random.normal(m, s),
            standardised=_formula("(y - m)/s"),
        ),
        Noise(
            name="lognormal",
            spread="sd",
            log_density=_formula(f"{_GAUSS} - log(y) - (log(y/m)/s)^2/2"),
            residual=_formula("log(y/m)"),
            scores=_lognormal_scores,
            draw=lambda random, m, s: m * random.lognormal(0.0, s),
            standardised=_formula("log(y/m)/s"),
        ),
        Noise(
            name="poisson",
            spread=None,
            log_density=_formula("where(y > 0, y*log(m), 0) - abs(m) - c"),
            counts=True,
            scores=_poisson_scores,
            draw=lambda random, m, s: random.poisson(m.clip(0, _MOST_COUNT)),
            standardised=_formula("(y - m)/sqrt(m)"),
        ),
        Noise(
            name="negative_binomial",
            spread="dispersion",
            log_density=_formula(
                "where(y > 0, lgamma(y + s) - lgamma(s) - y*log1p(s/m), 0) - s*log1p(abs(m)/s) - c"
            ),
            counts=True,
            scores=_negative_binomial_scores,
            draw=lambda random, m, k: random.poisson(random.gamma(k, m.clip(0) / k).clip(0, _MOST_COUNT)),
            standardised=_formula("(y - m)/sqrt(m + m^2/s)"),
        ),
    )
}
