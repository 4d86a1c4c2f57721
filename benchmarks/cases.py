"""The ODE ensembles. Each is written twice: as our model, and as plain code for the peers and the truth."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.stats import qmc

import sweep_engine as se

CHECKED = 64  # samples whose error is measured
GROUPS = 12
CONTACTS = np.round(1 + 6 * np.exp(-abs(np.subtract.outer(range(GROUPS), range(GROUPS))) / 1.5), 3)
CONTACTS *= np.round(np.linspace(1.3, 0.6, GROUPS), 2)[:, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    name: str
    model: se.Model
    varied: tuple[str, ...]
    rates: Callable[
        [Any, Any, Any, Any], list[Any]
    ]  # of t, y, the varied values, and a module with cos and exp
    t_end: float
    stiff: bool = False

    @property
    def start(self) -> np.ndarray:
        return np.array([self.model.initial[state] for state in self.model.states])

    @functools.cached_property
    def samples(self) -> pd.DataFrame:
        """Each input within 25% of its value."""
        shares = qmc.LatinHypercube(len(self.varied), seed=0).random(1 << 17)
        return pd.DataFrame(
            {x: self.model.values[x] * (0.75 + 0.5 * u) for x, u in zip(self.varied, shares.T)}
        )

    @functools.cached_property
    def truth(self) -> np.ndarray:
        options = {"method": "Radau", "rtol": 1e-10} if self.stiff else {"method": "DOP853", "rtol": 3e-14}
        solves = (
            solve_ivp(self.rates, (0, self.t_end), self.start, args=(p, np), atol=1e-18, **options)
            for p in self.samples[:CHECKED].to_numpy()
        )
        return np.array([solve.y[:, -1] for solve in solves])

    def error(self, ends: Any) -> float:
        """The largest relative error of any end state in the checked samples."""
        found = np.asarray(ends[:CHECKED], float)
        return float(np.nan_to_num(abs(found / self.truth[: len(found)] - 1), nan=np.inf).max())


def _distemper(t: Any, y: Any, p: Any, math: Any) -> list[Any]:
    A_S, P_S, A_I, P_I, A_R = y
    lam, a, b, d, alpha1, alpha2, phi1, phi2, phi3, r, beta, delta, mu1, mu2, gamma, epsilon = p
    adults, pups = A_S * (alpha1 * A_I + alpha2 * P_I), P_S * (phi1 * P_I + phi2 * A_I)
    return [
        lam + a * P_S + epsilon * A_R - adults - d * A_S,
        b * A_S + r * A_R - pups - (a + d) * P_S,
        adults + beta * P_I - (gamma + mu1 + d) * A_I,
        pups + phi3 * A_I - (beta + delta + mu2 + d) * P_I,
        delta * P_I + gamma * A_I - (epsilon + d) * A_R,
    ]


def _seasonal(t: Any, y: Any, p: Any, math: Any) -> list[Any]:
    (S, E, I, R), (beta, amplitude, caution, sigma, gamma, omega) = y, p
    new = beta * (1 + amplitude * math.cos(2 * np.pi / 365 * t)) * math.exp(-caution * I) * S * I
    return [omega * R - new, new - sigma * E, sigma * E - gamma * I, gamma * I - omega * R]


def _ages(t: Any, y: Any, p: Any, math: Any) -> list[Any]:
    (S, E, I, R), (beta, sigma, gamma, omega) = (y[k * GROUPS : (k + 1) * GROUPS] for k in range(4)), p
    if hasattr(math, "stack"):
        new = beta * S * (CONTACTS @ I)
        return math.concatenate(
            [omega * R - new, new - sigma * E, sigma * E - gamma * I, gamma * I - omega * R]
        )
    groups = range(GROUPS)
    new = [beta * S[i] * math.sum([float(CONTACTS[i, j]) * I[j] for j in groups]) for i in groups]
    return [
        *(omega * R[i] - new[i] for i in groups),
        *(new[i] - sigma * E[i] for i in groups),
        *(sigma * E[i] - gamma * I[i] for i in groups),
        *(gamma * I[i] - omega * R[i] for i in groups),
    ]


def _host_vector(t: Any, y: Any, p: Any, math: Any) -> list[Any]:
    S, E, I, R, X, Y, Z = y
    a, b, c, r, K, births, omega, mu, sigma, gamma, delta, hatching, nu, kappa = p
    N = S + E + I + R
    bitten = a * b * S * Z / N
    biting = a * c * X * I / N
    treated = r * I / (1 + I / K)
    return [
        births + omega * R - bitten - mu * S,
        bitten - (sigma + mu) * E,
        sigma * E - treated - (gamma + delta + mu) * I,
        gamma * I + treated - (omega + mu) * R,
        hatching - biting - nu * X,
        biting - (kappa + nu) * Y,
        kappa * Y - nu * Z,
    ]


def _robertson(t: Any, y: Any, p: Any, math: Any) -> list[Any]:
    (A, B, C), (k1, k2, k3) = y, p
    return [k3 * B * C - k1 * A, k1 * A - k3 * B * C - k2 * B * B, k2 * B * B]


_MALARIA = {"a": 0.35, "b": 0.4, "c": 0.5, "r": 0.03, "K": 2000, "births": 4, "omega": 0.005, "mu": 4e-5}
_MALARIA |= {"sigma": 0.1, "gamma": 0.04, "delta": 3e-4, "hatching": 14_000, "nu": 0.07, "kappa": 0.09}
_dogs = se.load_model("canine-distemper")
DISTEMPER = Case(
    name="Distemper ODE", model=_dogs, varied=tuple(_dogs.parameters)[:16], rates=_distemper, t_end=365
)
SEASONAL = Case(
    name="Seasonal SEIR",
    model=se.Model(
        equations="""new = beta*(1 + amplitude*cos(2*pi/365*t))*exp(-caution*I)*S*I
                     S' = omega*R - new
                     E' = new - sigma*E
                     I' = sigma*E - gamma*I
                     R' = gamma*I - omega*R""",
        parameters={"beta": 0.5, "amplitude": 0.2, "caution": 10, "sigma": 0.2, "gamma": 0.15, "omega": 0.01},
        initial={"S": 0.99, "E": 0, "I": 0.01, "R": 0},
    ),
    varied=("beta", "amplitude", "caution", "sigma", "gamma", "omega"),
    rates=_seasonal,
    t_end=1095,
)
AGES = Case(
    name="Age-structured SEIR, 48 states",
    model=se.Model(
        equations="""new[i] = beta*S[i]*sum(C[i,j]*I[j])
                     S[i]' = omega*R[i] - new[i]
                     E[i]' = new[i] - sigma*E[i]
                     I[i]' = sigma*E[i] - gamma*I[i]
                     R[i]' = gamma*I[i] - omega*R[i]""",
        parameters={"beta": 0.015, "sigma": 0.2, "gamma": 0.15, "omega": 0.01, "C": CONTACTS.tolist()},
        initial={"S": 0.999, "E": 0, "I": 0.001, "R": 0},
    ),
    varied=("beta", "sigma", "gamma", "omega"),
    rates=_ages,
    t_end=365,
)
HOST_VECTOR = Case(
    name="Host and vector, with quotients",
    model=se.Model(
        equations="""N = S + E + I + R
                     bitten = a*b*S*Z/N
                     biting = a*c*X*I/N
                     treated = r*I/(1 + I/K)
                     S' = births + omega*R - bitten - mu*S
                     E' = bitten - (sigma + mu)*E
                     I' = sigma*E - treated - (gamma + delta + mu)*I
                     R' = gamma*I + treated - (omega + mu)*R
                     X' = hatching - biting - nu*X
                     Y' = biting - (kappa + nu)*Y
                     Z' = kappa*Y - nu*Z""",
        parameters=_MALARIA,
        initial={"S": 99_990, "E": 0, "I": 10, "R": 0, "X": 200_000, "Y": 0, "Z": 0},
    ),
    varied=tuple(_MALARIA),
    rates=_host_vector,
    t_end=730,
)
ROBERTSON = Case(
    name="Robertson's stiff reactions",
    model=se.Model(
        equations="A' = k3*B*C - k1*A\nB' = k1*A - k3*B*C - k2*B^2\nC' = k2*B^2",
        parameters={"k1": 0.04, "k2": 3e7, "k3": 1e4},
        initial={"A": 1, "B": 0, "C": 0},
    ),
    varied=("k1", "k2", "k3"),
    rates=_robertson,
    t_end=1e5,
    stiff=True,
)
