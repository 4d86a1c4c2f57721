"""The posterior, by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

The particles start from q, a mixture of Student's t distributions around the modes and along the profiles,
with a small uniform share. They are tempered through q^(1 - b) posterior^b as b rises to 1, by reweighting,
resampling and Metropolis moves. So they begin where the search found the fit to be good, and every solve is
one of a large batch.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sweep_engine.fitting.local_search import Optima
from sweep_engine.fitting.objective import Objective

_FREEDOM = 5  # degrees of freedom of each component of q
_UNIFORM_SHARE = 0.05  # the share of q that is uniform
_RANGE_PRECISION = 50.0  # added to the information, so that no component's scale exceeds a seventh of a range
_MOST_COMPONENTS = 48
_KEPT = 0.5  # of the effective sample size, at each rise of b
_MOST_STAGES = 200
# Moves go on until each input's autocorrelation is this low, or they are this many.
_ON_THE_WAY = (0.5, 25)
_AT_THE_END = (0.1, 150)
_ACCEPTED = 0.25  # the share of local moves that their length is tuned for


class Draws(NamedTuple):
    u: np.ndarray
    log_likelihood: np.ndarray
    ess: np.ndarray  # for each input


class _Mixture:
    def __init__(self, objective: Objective, modes: Optima) -> None:
        size = modes.u.shape[1]
        mass = modes.value + objective.space.log_prior(modes.u.clip(1e-3, 1 - 1e-3))
        rows = np.flatnonzero(np.isfinite(mass))
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_COMPONENTS).astype(int))]
        precisions, directions = np.linalg.eigh(modes.at.information[rows])
        self.centres = modes.u[rows]
        self.widths = 1 / np.sqrt(precisions.clip(0) + _RANGE_PRECISION)
        self.directions = directions
        log_volumes = np.log(self.widths).sum(axis=1)
        # The square root gives the lighter components extra weight, since q must not be too narrow.
        self.weights = special.softmax(0.5 * (mass[rows] + log_volumes))
        constant = (
            math.lgamma((_FREEDOM + size) / 2)
            - math.lgamma(_FREEDOM / 2)
            - size / 2 * math.log(_FREEDOM * math.pi)
        )
        self.log_factors = np.log((1 - _UNIFORM_SHARE) * self.weights + 1e-300) + constant - log_volumes

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        size = self.centres.shape[1]
        component = random.choice(len(self.weights), count, p=self.weights)
        z = random.normal(size=(count, size)) / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        offsets = (self.directions[component] @ (z * self.widths[component])[..., None])[..., 0]
        u = self.centres[component] + offsets
        return np.where(random.random((count, 1)) < _UNIFORM_SHARE, random.random((count, size)), u)

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """The logarithm of q, at points inside the cube."""
        z = (u[None] - self.centres[:, None]) @ (self.directions / self.widths[:, None])
        logs = self.log_factors[:, None] - (_FREEDOM + u.shape[1]) / 2 * np.log1p(
            np.einsum("bpi,bpi->bp", z, z) / _FREEDOM
        )
        largest = logs.max(axis=0)
        return np.logaddexp(largest + np.log(np.exp(logs - largest).sum(axis=0)), math.log(_UNIFORM_SHARE))


class _Particles(NamedTuple):
    u: np.ndarray
    log_likelihood: np.ndarray
    log_q: np.ndarray
    log_ratio: np.ndarray  # log(posterior / q), up to a constant; minus infinity where there is no posterior


class _Sampler:
    def __init__(self, objective: Objective, modes: Optima, random: np.random.Generator) -> None:
        self.objective = objective
        self.random = random
        self.q = _Mixture(objective, modes)
        self.step_scale = 2.38 / math.sqrt(2 * modes.u.shape[1])

    def at(self, u: np.ndarray) -> _Particles:
        log_prior = self.objective.space.log_prior(u)
        log_likelihood = np.full(len(u), -np.inf)
        inside = np.isfinite(log_prior)
        log_likelihood[inside] = self.objective.log_likelihood(u[inside])
        log_q = self.q.log_density(u)
        return _Particles(
            u=u, log_likelihood=log_likelihood, log_q=log_q, log_ratio=log_likelihood + log_prior - log_q
        )

    def _moved_once(self, now: _Particles, b: float, from_q: bool) -> _Particles:
        """One Metropolis step. It proposes a draw from q, or a differential evolution (ter Braak, 2006)."""
        count = len(now.u)
        if from_q:
            new = self.at(self.q.draw(self.random, count))
        else:
            first, second = (now.u[self.random.permutation(count)] for _ in range(2))
            lengths = self.step_scale * np.exp(self.random.normal(0, 0.7, (count, 1)))
            new = self.at(now.u + lengths * (first - second))
        log_odds = b * (new.log_ratio - now.log_ratio) + (0.0 if from_q else new.log_q - now.log_q)
        accepted = np.log(self.random.random(count)) < log_odds
        if not from_q:
            self.step_scale *= math.exp(1.5 * (accepted.mean() - _ACCEPTED))
        return _Particles(
            *(np.where(accepted.reshape(-1, *[1] * (x.ndim - 1)), y, x) for x, y in zip(now, new))
        )

    def moved(self, now: _Particles, b: float, goal: float, most: int) -> tuple[_Particles, np.ndarray]:
        """The particles after their moves, and each input's correlation with its value before them."""
        before = now.u - now.u.mean(axis=0)
        for turn in range(most):
            now = self._moved_once(now, b, from_q=turn % 2 == 0)
            after = now.u - now.u.mean(axis=0)
            with np.errstate(all="ignore"):
                correlation = (before * after).mean(axis=0) / (before.std(axis=0) * after.std(axis=0))
            correlation = np.nan_to_num(abs(correlation), nan=1.0, posinf=1.0)
            if correlation.max() < goal:
                break
        return now, correlation


def _effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def _weights(log_ratio: np.ndarray, rise: float) -> np.ndarray:
    finite = np.isfinite(log_ratio)
    return np.where(finite, np.exp(rise * np.where(finite, log_ratio - log_ratio.max(), 0.0)), 0.0)


def _next_rise(log_ratio: np.ndarray, room: float) -> float:
    wanted = _KEPT * np.isfinite(log_ratio).sum()

    def surplus(log_rise: float) -> float:
        return _effective_size(_weights(log_ratio, math.exp(log_rise))) - wanted

    return (
        room
        if surplus(math.log(room)) >= 0
        else math.exp(optimize.brentq(surplus, -700, math.log(room), xtol=1e-3))
    )


def posterior(
    objective: Objective, modes: Optima, count: int, random: np.random.Generator, tell: Callable[[str], None]
) -> Draws | None:
    """None if no particle can be solved, or b never reaches 1.

    Particles that descend from one first draw count as one, as far as they are still correlated.
    """
    sampler = _Sampler(objective, modes, random)
    particles = sampler.at(sampler.q.draw(random, count))
    ancestors = np.arange(count)
    b = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        if not np.isfinite(particles.log_ratio).any():
            break
        rise = _next_rise(particles.log_ratio, 1 - b)
        b = 1.0 if rise == 1 - b else b + rise
        tell(f"drawing from the posterior, stage {stage}")
        shares = np.cumsum(_weights(particles.log_ratio, rise))
        parents = np.searchsorted(shares, (np.arange(count) + random.random()) / count * shares[-1])
        ancestors = ancestors[parents]
        particles, correlation = sampler.moved(
            _Particles(*(x[parents] for x in particles)), b, *(_AT_THE_END if b == 1 else _ON_THE_WAY)
        )
        if b == 1:
            family = count / _effective_size(np.bincount(ancestors).astype(float))
            order = random.permutation(count)
            ess = count / (1 + correlation**2 * (family - 1))
            return Draws(u=particles.u[order], log_likelihood=particles.log_likelihood[order], ess=ess)
    return None
