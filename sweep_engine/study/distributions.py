"""The distribution of one input, as a quantile function: every design is made on (0, 1) and mapped by it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.model.model import as_number

# For each kind, the sets of keys that can define it. The first is the one that is stored.
_FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "uniform": (("low", "high"),),
    "loguniform": (("low", "high"),),
    "normal": (("mean", "sd"),),
    "truncnormal": (("mean", "sd"),),
    "lognormal": (("mu", "sigma"), ("median", "sigma"), ("mean", "sd")),
    "triangular": (("low", "mode", "high"),),
    "beta": (("a", "b"), ("mean", "sd")),
    "gamma": (("shape", "scale"), ("shape", "rate"), ("mean", "sd")),
}
_OPTIONAL_BOUNDS = ("truncnormal", "beta")
_KIND_SPELLINGS = {
    "unif": "uniform",
    "logunif": "loguniform",
    "norm": "normal",
    "gaussian": "normal",
    "truncnorm": "truncnormal",
    "truncatednormal": "truncnormal",
    "lognorm": "lognormal",
    "triang": "triangular",
    "triangle": "triangular",
}
KEY_SPELLINGS = {
    **dict.fromkeys(("min", "minimum", "lower"), "low"),
    **dict.fromkeys(("max", "maximum", "upper"), "high"),
    **{"distribution": "dist", "std": "sd", "peak": "mode", "meanlog": "mu", "sdlog": "sigma"},
}
_NORMAL_SPELLINGS = {"mu": "mean", "sigma": "sd"}
_OWN_SPELLINGS = {
    "normal": _NORMAL_SPELLINGS,
    "truncnormal": _NORMAL_SPELLINGS,
    "beta": {"alpha": "a", "beta": "b", "shape1": "a", "shape2": "b"},
}
_POSITIVE = ("sd", "sigma", "median", "a", "b", "shape", "scale", "rate")
_MOST_VALUES_SHOWN = 8
_FAR_TAIL = 1e-12  # a share so small that even the largest design is unlikely to draw beyond it


@dataclass(frozen=True)
class Distribution:
    """A named distribution with its `parameters`, or (kind "values") a list of equally likely `values`."""

    kind: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    values: tuple[float, ...] = ()

    @property
    def support(self) -> tuple[float, float]:
        if self.values:
            return min(self.values), max(self.values)
        floor = 0.0 if self.kind in ("lognormal", "gamma") else -math.inf
        return self.parameters.get("low", floor), self.parameters.get("high", math.inf)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The value below which a share `u` of the distribution lies."""
        if self.values:
            count = len(self.values)
            return np.sort(self.values)[np.minimum((u * count).astype(np.intp), count - 1)]
        with np.errstate(over="ignore"):
            x = _quantile(self.kind, self.parameters, u)
        return np.clip(x, *self.support, out=x)

    def levels(self, count: int) -> np.ndarray:
        """Values spread evenly: from end to end of a plain range, else at the middles of equal shares."""
        if self.kind in ("uniform", "loguniform") and count > 1:
            return (np.linspace if self.kind == "uniform" else np.geomspace)(*self.support, count)
        return self.quantile((np.arange(count) + 0.5) / count)

    def to_table(self) -> dict[str, Any]:
        """The entry of `[vary]` that gives this distribution again, bit for bit."""
        return {"values": list(self.values)} if self.values else {"dist": self.kind, **self.parameters}

    def __str__(self) -> str:
        if self.values:
            shown = ", ".join(f"{x:.6g}" for x in self.values[:_MOST_VALUES_SHOWN])
            if len(self.values) > _MOST_VALUES_SHOWN:
                shown += f", ... ({len(self.values)} in all)"
            return f"values {shown}"
        if self.kind in ("uniform", "loguniform"):
            return f"{self.kind} on [{self.support[0]:.6g}, {self.support[1]:.6g}]"
        return f"{self.kind} ({', '.join(f'{key} {x:.6g}' for key, x in self.parameters.items())})"


def _quantile(kind: str, p: Mapping[str, float], u: np.ndarray) -> np.ndarray:
    low = p.get("low", -math.inf)
    high = p.get("high", math.inf)
    if kind == "uniform":
        return low + (high - low) * u
    if kind == "loguniform":
        return np.exp(math.log(low) + (math.log(high) - math.log(low)) * u)
    if kind == "triangular":
        c = (p["mode"] - low) / (high - low)
        return low + (high - low) * np.where(u < c, np.sqrt(u * c), 1 - np.sqrt((1 - u) * (1 - c)))

    from scipy import special

    if kind == "normal":
        return p["mean"] + p["sd"] * special.ndtri(u)
    if kind == "lognormal":
        return np.exp(p["mu"] + p["sigma"] * special.ndtri(u))
    if kind == "beta":
        return low + (high - low) * special.betaincinv(p["a"], p["b"], u)
    if kind == "gamma":
        return p["scale"] * special.gammaincinv(p["shape"], u)
    # Phi(z) = (1 - u) Phi(a) + u Phi(b), in logarithms and mirrored into the lower tail, where Phi is exact.
    a = (low - p["mean"]) / p["sd"]
    b = (high - p["mean"]) / p["sd"]
    sign = -1 if a + b > 0 else 1
    share = np.logaddexp(np.log1p(-u) + special.log_ndtr(sign * a), np.log(u) + special.log_ndtr(sign * b))
    return p["mean"] + sign * p["sd"] * special.ndtri_exp(share)


def kind_of(written: str) -> str | None:
    """The distribution that a word names, in any of its spellings."""
    kind = "".join(filter(str.isalpha, written.lower()))
    return kind if kind in _FORMS else _KIND_SPELLINGS.get(kind)


def parse_distribution(entry: Mapping[str, Any]) -> Distribution:
    """From a table such as `{dist = "gamma", shape = 2, scale = 0.1}` or `{values = [1, 2, 5]}`."""
    given = _respelled({str(key).strip().lower(): x for key, x in entry.items()}, KEY_SPELLINGS)
    if "values" in given:
        return _listed(given)
    written = str(given.pop("dist", "uniform"))
    if (kind := kind_of(written)) is None:
        raise SweepError(f"unknown distribution '{written[:60]}'.{did_you_mean(written.lower(), _FORMS)}")
    given = _respelled(given, _OWN_SPELLINGS.get(kind, {}))
    if kind == "normal" and given.keys() & {"low", "high"}:
        kind = "truncnormal"
    if kind == "truncnormal":
        unbounded = (("low", -math.inf), ("high", math.inf))
        given = {key: x for key, x in given.items() if not (isinstance(x, float) and (key, x) in unbounded)}
    _check_keys(kind, set(given))
    numbers = {"low": 0.0, "high": 1.0} if kind == "beta" else {}
    for key, value in given.items():
        with located(key):
            numbers[key] = as_number(value)
    _check_numbers(kind, numbers)
    try:
        numbers |= _stored_form(kind, numbers)
    except ArithmeticError:
        raise SweepError("mean and sd differ too much in size. Check their exponents.") from None
    keys = dict.fromkeys([*_FORMS[kind][0], "low", "high"])
    distribution = Distribution(kind, {key: numbers[key] for key in keys if key in numbers})
    if not np.isfinite(distribution.quantile(np.array([_FAR_TAIL, 1 - _FAR_TAIL]))).all():
        raise SweepError(f"{distribution} reaches beyond the largest number. Narrow it.")
    return distribution


def _respelled(given: Mapping[str, Any], spellings: Mapping[str, str]) -> dict[str, Any]:
    out = {spellings.get(key, key): x for key, x in given.items()}
    if len(out) < len(given):
        raise SweepError(f"two of the keys {', '.join(given)} mean the same. Keep one.")
    return out


def _listed(given: Mapping[str, Any]) -> Distribution:
    values = given["values"]
    if len(given) > 1 or not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise SweepError(
            "`values` is a list of numbers and stands alone, as in { values = [0.1, 0.2, 0.5] }."
        )
    return Distribution("values", values=tuple(as_number(x) for x in values))


def _check_keys(kind: str, keys: set[str]) -> None:
    optional = {"low", "high"} if kind in _OPTIONAL_BOUNDS else set()
    if keys - optional not in [set(form) for form in _FORMS[kind]]:
        wanted = ", or ".join(" and ".join(form) for form in _FORMS[kind])
        if optional:
            wanted += " (and may have low and high)"
        found = ", ".join(sorted(keys))[:100] or "none of them"
        raise SweepError(f'dist = "{kind}" needs {wanted}, but found {found}.')
    if kind == "truncnormal" and not keys & optional:
        raise SweepError('dist = "truncnormal" needs low, high or both.')


def _check_numbers(kind: str, p: Mapping[str, float]) -> None:
    low = p.get("low", -math.inf)
    high = p.get("high", math.inf)
    if low >= high:
        remedy = "Swap them." if low > high else "To fix the value, put it under [set]."
        raise SweepError(f"low ({low:g}) must be less than high ({high:g}). {remedy}")
    if math.isinf(high - low) and "low" in p and "high" in p:
        raise SweepError("high - low is beyond the largest number. Narrow the range.")
    also = {"loguniform": "low", "lognormal": "mean", "gamma": "mean"}.get(kind)
    for key, value in p.items():
        if (key in _POSITIVE or key == also) and value <= 0:
            raise SweepError(f"{key} of a {kind} distribution must be above 0, but found {value:g}.")
    if not low <= p.get("mode", low) <= high:
        raise SweepError(f"mode ({p['mode']:g}) must lie between low ({low:g}) and high ({high:g}).")


def _stored_form(kind: str, p: Mapping[str, float]) -> dict[str, float]:
    """`mean` and `sd` are always those of the input itself, and are matched by the method of moments."""
    if "median" in p:
        return {"mu": math.log(p["median"])}
    if "rate" in p:
        return {"scale": 1 / p["rate"]}
    if "mean" not in p or kind in ("normal", "truncnormal"):
        return {}
    mean = p["mean"]
    sd = p["sd"]
    if kind == "lognormal":
        variance = math.log1p((sd / mean) ** 2)
        return {"mu": math.log(mean) - variance / 2, "sigma": math.sqrt(variance)}
    if kind == "gamma":
        return {"shape": (mean / sd) ** 2, "scale": sd**2 / mean}
    total = (mean - p["low"]) * (p["high"] - mean) / sd**2 - 1
    if total <= 0:
        raise SweepError("a beta distribution needs low < mean < high and sd^2 < (mean - low)(high - mean).")
    share = (mean - p["low"]) / (p["high"] - p["low"])
    return {"a": share * total, "b": (1 - share) * total}
