"""The free inputs as coordinates from 0 to 1, logarithmic where a range is wide, and their priors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep_engine.errors import SweepError
from sweep_engine.study.distributions import Distribution

_TAIL = 1e-7  # of a distribution that has no end there: the share beyond the range that is searched
_MUCH = 0.02  # of a prior
_THIN = 1e-6  # of an axis
_WIDE = 20  # the ratio of a range's ends from which its scale is logarithmic


def _log_density(prior: Distribution, x: np.ndarray) -> np.ndarray:
    """Up to a constant."""
    p = prior.parameters
    match prior.kind:
        case "uniform":
            return np.zeros_like(x)
        case "loguniform":
            return -np.log(x)
        case "normal" | "truncnormal":
            return -0.5 * ((x - p["mean"]) / p["sd"]) ** 2
        case "lognormal":
            return -0.5 * ((np.log(x) - p["mu"]) / p["sigma"]) ** 2 - np.log(x)
        case "gamma":
            return (p["shape"] - 1) * np.log(x) - x / p["scale"]
        case "beta":
            return (p["a"] - 1) * np.log(x - p["low"]) + (p["b"] - 1) * np.log(p["high"] - x)
    end = np.where(x < p["mode"], p["low"], p["high"])
    return np.log((x - end) / (p["mode"] - end))


@dataclass(frozen=True, kw_only=True)
class Axis:
    prior: Distribution
    low: float
    high: float
    logarithmic: bool

    @classmethod
    def of(cls, name: str, prior: Distribution) -> "Axis":
        if prior.values:
            raise SweepError(f"vary.{name}: a fit needs a range, not a list of values. Write [low, high].")
        tails = prior.quantile(np.array([_TAIL, 1 - _TAIL]))
        low, high = (prior.parameters.get(key, float(tail)) for key, tail in zip(("low", "high"), tails))
        wide = low > 0 and (high >= _WIDE * low or prior.kind == "loguniform")
        return cls(prior=prior, low=low, high=high, logarithmic=wide)

    def is_cut_at(self, x: float) -> bool:
        """Whether the prior goes on beyond this end of the axis."""
        return ("low" if abs(x - self.low) < abs(x - self.high) else "high") not in self.prior.parameters

    def has_spike(self, end: int) -> bool:
        """Whether much of the prior lies in too thin a layer at the end 0 or 1 for draws to find."""
        return bool(abs(self.share(self.prior.quantile(np.array([abs(end - _MUCH)])))[0] - end) < _THIN)

    def value(self, u: np.ndarray) -> np.ndarray:
        x = (
            self.low * (self.high / self.low) ** u
            if self.logarithmic
            else self.low + (self.high - self.low) * u
        )
        return np.where(u >= 1, self.high, x)

    def share(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self.low, self.high)
        if self.logarithmic:
            return np.log(x / self.low) / np.log(self.high / self.low)
        return (x - self.low) / (self.high - self.low)

    def stretch(self, u: np.ndarray) -> np.ndarray:
        """dx/du"""
        if self.logarithmic:
            return self.value(u) * np.log(self.high / self.low)
        return np.full(u.shape, self.high - self.low)


class Space:
    """Points are (points, inputs)."""

    def __init__(self, priors: Mapping[str, Distribution]) -> None:
        self.axes = {name: Axis.of(name, prior) for name, prior in priors.items()}
        self.names = list(priors)

    def __len__(self) -> int:
        return len(self.names)

    def values(self, u: np.ndarray) -> dict[str, np.ndarray]:
        return {name: axis.value(x) for (name, axis), x in zip(self.axes.items(), u.T)}

    @property
    def corners(self) -> dict[str, np.ndarray]:
        """The lowest, the middle and the highest point, to check options on."""
        return self.values(np.outer([0, 0.5, 1], np.ones(len(self))))

    def stretch(self, u: np.ndarray) -> np.ndarray:
        return np.column_stack([axis.stretch(x) for axis, x in zip(self.axes.values(), u.T)])

    def log_prior(self, u: np.ndarray) -> np.ndarray:
        """As a density in u, up to a constant. Minus infinity outside the cube."""
        inside = np.asarray(((u > 0) & (u < 1)).all(axis=1))
        u = np.where(inside[:, None], u, 0.5)
        with np.errstate(all="ignore"):
            parts = [_log_density(axis.prior, axis.value(x)) for axis, x in zip(self.axes.values(), u.T)]
        total = np.sum(parts, axis=0) + np.log(self.stretch(u)).sum(axis=1)
        return np.where(inside & np.isfinite(total), total, -np.inf)
