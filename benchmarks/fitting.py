"""Six inputs of an SEIR model with waning, fitted to a year of weekly counts of cases and of the ill.

Each peer minimises the same Poisson deviance over `solve_ivp`, on a logarithmic scale, from as many starts.
"""

import dataclasses
import itertools
import warnings
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

import sweep_engine as se
from benchmarks.harness import Row, Timing, race, speed_row
from sweep_engine.backends import Backend
from sweep_engine.fitting.objective import Objective
from sweep_engine.fitting.search import search
from sweep_engine.fitting.setup import unknowns_of
from sweep_engine.solvers.options import SolveOptions

_N = 1e6
_TRUTH = {"beta": 0.5, "sigma": 0.25, "gamma": 0.2, "omega": 0.008, "rho": 0.01, "E(0)": 200}
_RANGES = {
    "beta": [0.1, 3],
    "sigma": [0.05, 2],
    "gamma": [0.05, 2],
    "omega": [1e-3, 0.1],
    "rho": [1e-3, 1],
    "E(0)": [10, 1e4],
}
_LOW, _HIGH = np.log(list(_RANGES.values())).T
_WEEKS = np.arange(7.0, 365, 7)
_SURVEYED = 0.005  # the share of the ill that is counted
_SAME_OPTIMUM = 0.01  # of log-likelihood
_WALKERS = 16
_MODEL = se.Model(
    equations=f"""
        S' = omega*R - beta*S*I/{_N}
        E' = beta*S*I/{_N} - sigma*E
        I' = sigma*E - gamma*I
        R' = gamma*I - omega*R
    """,
    parameters={name: x for name, x in _TRUTH.items() if name != "E(0)"},
    initial={"S": _N, "E": 1, "I": 0, "R": 0},
    infected=["E", "I"],
)


def _means(logs: np.ndarray) -> np.ndarray:
    beta, sigma, gamma, omega, rho, first = np.exp(logs).tolist()

    def rates(_: float, y: np.ndarray) -> list[float]:
        S, E, I, R, _ = y.tolist()
        new = beta * S * I / _N
        return [omega * R - new, new - sigma * E, sigma * E - gamma * I, gamma * I - omega * R, sigma * E]

    start = [_N, first, 0, 0, 0]
    y = integrate.solve_ivp(rates, (0, _WEEKS[-1]), start, "LSODA", _WEEKS, rtol=1e-8, atol=1e-8).y
    return np.array([rho * np.diff(y[4], prepend=0), _SURVEYED * y[2]]).clip(1e-12)


_COUNTS = np.random.default_rng(0).poisson(_means(np.log(list(_TRUTH.values()))))


def _residuals(logs: np.ndarray) -> np.ndarray:
    means = _means(logs)
    return (np.sign(_COUNTS - means) * np.sqrt(2 * special.kl_div(_COUNTS, means).clip(0))).ravel()


def _log_likelihood(logs: np.ndarray) -> float:
    return float(stats.poisson.logpmf(_COUNTS, _means(logs)).sum())


def _study() -> dict[str, Any]:
    return {
        "model": _MODEL,
        "vary": {name: {"dist": "loguniform", "low": a, "high": b} for name, (a, b) in _RANGES.items()},
        "data": {"times": _WEEKS.tolist(), "columns": dict(zip(("cases", "ill"), _COUNTS.tolist()))},
        "observe": {
            "cases": {"output": "rho*incidence(sigma*E)", "noise": "poisson"},
            "ill": {"output": f"{_SURVEYED}*I", "noise": "poisson"},
        },
    }


def _ours(starts: int, draws: int) -> se.Fit:
    with warnings.catch_warnings(action="ignore", category=se.SweepWarning):
        return se.fit(_study(), starts=starts, draws=draws)


def _our_search(starts: int) -> float:
    """The part of a fit that the peers do too, at the tolerance that a fit takes."""
    unknowns = unknowns_of(se.Study(**_study()))
    objective = Objective(unknowns.observed, unknowns.space, SolveOptions(rtol=3e-8), Backend())
    return float(search(objective, np.random.default_rng(0), starts, ()).best.value[0])


def _starts(count: int) -> np.ndarray:
    return stats.qmc.scale(stats.qmc.LatinHypercube(len(_LOW), rng=0).random(count), _LOW, _HIGH)


def _scipy(starts: int) -> float:
    ends = [
        optimize.least_squares(_residuals, x, bounds=(_LOW, _HIGH), diff_step=1e-5) for x in _starts(starts)
    ]
    return _log_likelihood(min(ends, key=lambda end: end.cost).x)


def _pypesto(starts: int) -> float:
    import pypesto
    from pypesto.optimize import ScipyOptimizer, minimize

    objective = pypesto.FD(pypesto.Objective(res=_residuals), method="forward", delta_res=1e-5)
    problem = pypesto.Problem(objective, _LOW, _HIGH, x_guesses=_starts(starts))
    found = minimize(problem, ScipyOptimizer("ls_trf"), n_starts=starts, progress_bar=False)
    return _log_likelihood(found.optimize_result.x[0])


def _emcee(walkers: np.ndarray, steps: int) -> float:
    """The least effective sample size. The walkers start in the posterior, so no step goes to burn-in."""
    import emcee

    def log_density(logs: np.ndarray) -> float:
        inside = ((logs > _LOW) & (logs < _HIGH)).all()
        return -0.5 * float((_residuals(logs) ** 2).sum()) if inside else -np.inf

    sampler = emcee.EnsembleSampler(*walkers.shape, log_density, moves=emcee.moves.DEMove())
    sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(0).get_state()), steps)
    return float(len(walkers) * steps / sampler.get_autocorr_time(tol=0).max())


def _in_seconds(row: Row, ours: Timing, theirs: Timing) -> Row:
    return dataclasses.replace(row, ours=f"{ours.median:.2f} s", theirs=f"{theirs.median:.1f} s")


def _optimum_rows(starts: int, rounds: int) -> list[Row]:
    timings = race(
        {
            "the search alone": lambda: _our_search(starts),
            "with all profiles": lambda: _ours(starts, 0).log_likelihood,
            "SciPy's least_squares": lambda: _scipy(starts),
            "pyPESTO": lambda: _pypesto(starts),
        },
        rounds,
    )
    reached = {name: timing.result for name, timing in timings.items()}
    if np.ptp(list(reached.values())) > _SAME_OPTIMUM:
        raise RuntimeError(f"the searches end at different log-likelihoods: {reached}")
    rows = []
    for work, peer in itertools.product(list(timings)[:2], list(timings)[2:]):
        ours = timings[work]
        theirs = timings[peer]
        target = None if peer == "pyPESTO" else 30
        row = speed_row(
            f"SEIR fit of 6 inputs from {starts} starts, {work}", peer, (ours, 1), (theirs, 1), target=target
        )
        rows.append(_in_seconds(row, ours, theirs))
    return rows


def _posterior_row(starts: int, steps: int) -> Row:
    walkers = np.log(_ours(starts, 1000).draws[list(_RANGES)][:_WALKERS].to_numpy())
    ours, theirs = race(
        {"ours": lambda: _ours(starts, 8000), "emcee": lambda: _emcee(walkers, steps)}, 1
    ).values()
    work = "Effective draws from its posterior; ours with the fit"
    return speed_row(work, "emcee", (ours, ours.result.posterior["ess"].min()), (theirs, theirs.result))


def measure(quick: bool) -> list[Row]:
    starts = 4 if quick else 20
    return [*_optimum_rows(starts, 1 if quick else 2), _posterior_row(starts, 60 if quick else 300)]
