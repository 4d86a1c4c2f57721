"""Pulse vaccination in an SEIR model for 20 years. The period and the share vaccinated vary by sample.

heyoka runs in two ways: with its own events, and stopped at each pulse by a loop that changes the states.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sweep_engine as se
from benchmarks.cases import CHECKED, Case
from benchmarks.contenders import CORES, Solve, on_threads, ours
from benchmarks.harness import Row
from benchmarks.ode import duel

_WIDTH = 16
_MODEL = se.Model(
    equations="""
        S' = mu*(1 - S) + omega*R - (beta*I + imported)*S
        E' = (beta*I + imported)*S - (sigma + mu)*E
        I' = sigma*E - (gamma + mu)*I
        R' = gamma*I - (mu + omega)*R
    """,
    parameters={
        "beta": 120,
        "sigma": 30,
        "gamma": 20,
        "mu": 0.02,
        "omega": 0.2,
        "imported": 0.01,
        "p": 0.3,
        "T": 1,
    },
    initial={"S": 0.2, "E": 1e-3, "I": 1e-3, "R": 0.798},
    events=[{"every": "T", "set": {"S": "(1 - p)*S", "R": "R + p*S"}}],
)


def _rates(t: Any, y: Any, p: Any, math: Any) -> list[Any]:
    S, E, I, R = y
    beta, sigma, gamma, mu, omega, imported = p[:6]
    new = (beta * I + imported) * S
    return [
        mu * (1 - S) + omega * R - new,
        new - (sigma + mu) * E,
        sigma * E - (gamma + mu) * I,
        gamma * I - (mu + omega) * R,
    ]


def _vaccinate(y: np.ndarray, share: Any) -> None:
    moved = share * y[0]
    y[0] -= moved
    y[3] += moved


class _Pulsed(Case):
    @cached_property
    def truth(self) -> np.ndarray:
        ends = []
        for p in self.samples[:CHECKED].to_numpy():
            y = self.start.copy()
            for t in np.arange(0, self.t_end, p[-1]):
                _vaccinate(y, p[-2] * (t > 0))
                span = t, min(t + p[-1], self.t_end)
                y = solve_ivp(_rates, span, y, "DOP853", args=(p, np), rtol=3e-14, atol=1e-18).y[:, -1]
            ends.append(y)
        return np.array(ends)


PULSES = _Pulsed(
    name="Pulse vaccination", model=_MODEL, varied=tuple(_MODEL.parameters), rates=_rates, t_end=20
)


def _heyoka(case: Case, tolerance: float, with_events: bool) -> Solve:
    import heyoka as hy

    y = hy.make_vars(*case.model.states)
    inputs = [hy.par[k] for k in range(6)]
    system = list(zip(y, _rates(hy.time, y, inputs, hy)))
    start = np.repeat(case.start[:, None], _WIDTH, 1)
    rows = case.samples.to_numpy()

    def at_pulse(solver: Any, _: int, lane: int) -> bool:
        """The parameters from 6 on are the share, the period and the time of the next pulse."""
        _vaccinate(solver.state[:, lane], solver.pars[6, lane])
        solver.pars[8, lane] += solver.pars[7, lane]
        return True

    def worker() -> Callable[[np.ndarray], np.ndarray]:
        events = [hy.t_event_batch(hy.time - hy.par[8], callback=at_pulse)] if with_events else []
        solver = hy.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True, t_events=events)
        state = solver.state
        pars = solver.pars

        def one_batch(p: np.ndarray) -> np.ndarray:
            solver.set_time(0.0)
            state[:] = start
            pars[:] = np.vstack([p, p[-1]])[: len(pars)]
            if with_events:
                solver.reset_cooldowns()
            else:
                for times in np.outer(np.arange(1, case.t_end // p[-1].min() + 1), p[-1]):
                    solver.propagate_until(np.minimum(times, case.t_end))
                    _vaccinate(state, p[-2] * (times <= case.t_end))
            solver.propagate_until(case.t_end)
            return state.T.copy()

        return lambda block: np.vstack([one_batch(x.T) for x in block.reshape(-1, _WIDTH, block.shape[1])])

    workers = [worker() for _ in range(CORES)]
    unit = _WIDTH * CORES
    return lambda count: on_threads(workers, rows[: -(-count // unit) * unit])[:count]


def measure(quick: bool) -> list[Row]:
    n = 1 << (10 if quick else 14)
    peers = {"heyoka with its events": True, "heyoka, stopped at each pulse": False}
    return [
        duel(
            f"{PULSES.name}, error 1e-06",
            peer,
            PULSES,
            1e-6,
            (ours, n),
            (lambda case, tolerance, own=with_events: _heyoka(case, tolerance, own), n // 4),
            target=1,
        )
        for peer, with_events in peers.items()
    ]
