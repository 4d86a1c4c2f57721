"""The work that is timed against the release, through the public API that both have.

As a program it reads the name of a piece of work on each line, does it, and prints the seconds.
"""

import functools
import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks import caputo
from benchmarks.cases import AGES, DISTEMPER, ROBERTSON, SEASONAL, Case
from benchmarks.contenders import ours
from benchmarks.ode import matched

Call = Callable[[int], object]  # of the number of samples

_PER_DECADE = 16  # tolerances. With 4, neighbours differ by 12% in steps: more than the margin measured


@dataclass(frozen=True, kw_only=True)
class Work:
    prepare: Callable[[bool], Call]  # of whether the mode is quick
    count: int

    def samples(self, quick: bool) -> int:
        return self.count // 16 if quick else self.count


def _at_error(case: Case, error: float, count: int) -> Work:
    """The quick mode takes the error as its tolerance, since the search takes minutes."""

    def prepare(quick: bool) -> Call:
        return ours(case, error) if quick else matched(case, ours, error, _PER_DECADE)[0]

    return Work(prepare=prepare, count=count)


def _sweep(model: str | se.Model, varied: str, output: str, count: int, **solve: float) -> Work:
    """With default settings, and each of the varied inputs within 5% of its value."""

    def prepare(quick: bool) -> Call:
        source = se.load_model(model)
        random = np.random.default_rng(0)
        samples = pd.DataFrame(
            {x: source.values[x] * random.uniform(0.95, 1.05, count) for x in varied.split()}
        )
        return lambda rows: se.evaluate(source, samples[:rows], output, **solve)

    return Work(prepare=prepare, count=count)


def _prcc_of_a_table(count: int) -> Work:
    """As `sweep analyze` takes it, which includes the search for rows of sums."""

    def prepare(quick: bool) -> Call:
        random = np.random.default_rng(0)
        table = pd.DataFrame(random.random((count, 16))).add_prefix("x")
        table["y"] = np.exp(table @ np.linspace(-1, 1, 16)) + 0.1 * random.normal(size=count)
        return lambda rows: se.analyze(table[:rows], outputs="y")

    return Work(prepare=prepare, count=count)


_DOGS = " ".join(DISTEMPER.varied)
_WITH_EVENTS = se.Model(
    equations="S' = 10 - beta*S*I/1000 - 0.01*S\nI' = beta*S*I/1000 - (gamma + 0.01)*I",
    parameters={"beta": 0.5, "gamma": 0.1, "p": 0.2},
    initial={"S": 990, "I": 10},
    events=[{"every": 30, "set": {"S": "(1 - p)*S"}}, {"when": "I > 100", "set": {"I": "I/2"}}],
)
WORK = {
    "Distemper ODE, error 1e-03": _at_error(DISTEMPER, 1e-3, 1 << 17),
    "Distemper ODE, error 1e-06": _at_error(DISTEMPER, 1e-6, 1 << 17),
    "Distemper ODE, error 1e-10": _at_error(DISTEMPER, 1e-10, 1 << 16),
    "Distemper ODE, a peak, default settings": _sweep(
        "canine-distemper", _DOGS, "max(A_I)", 1 << 17, t_end=365
    ),
    "Seasonal SEIR, error 1e-06": _at_error(SEASONAL, 1e-6, 1 << 16),
    "Age-structured SEIR, 48 states, error 1e-06": _at_error(AGES, 1e-6, 1 << 14),
    "Robertson's stiff reactions, error 1e-06": _at_error(ROBERTSON, 1e-6, 1 << 16),
    "SI with a timed and a triggered event, default settings": _sweep(
        _WITH_EVENTS, "beta gamma p", "integral(I)", 1 << 15, t_end=365
    ),
    "Fractional model, 10,000 given steps": Work(prepare=lambda quick: caputo.ours, count=2048),
    "Fractional model, default settings": _sweep(
        "fractional-eco-epidemic", "alpha mu", "max(I)", 1024, t_end=100
    ),
    "R0 of the distemper model": _sweep("canine-distemper", _DOGS, "R0", 1 << 20),
    "Stable equilibria of the saturated model": _sweep(
        "saturated-eco-epidemic", "k beta d2", "stable_count()", 1 << 13
    ),
    "alpha* of the fractional model": _sweep(
        "fractional-eco-epidemic", "mu beta r", "alpha_star(S, I)", 1 << 15
    ),
    "Hopf point of the Allee model": _sweep(
        "allee-predator-prey", "sigma gamma", "hopf(beta, -0.6, -0.2)", 2048
    ),
    "PRCC of a table with 16 inputs": _prcc_of_a_table(200_000),
}


@functools.cache
def _prepared(name: str, quick: bool) -> Call:
    return WORK[name].prepare(quick)


def main() -> None:
    for line in sys.stdin:
        name, quick = json.loads(line)
        start = time.perf_counter()
        _prepared(name, quick)(WORK[name].samples(quick))
        print(time.perf_counter() - start, flush=True)


if __name__ == "__main__":
    main()
