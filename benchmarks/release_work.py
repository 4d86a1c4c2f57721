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

_PER_DECADE = 16  # tolerances. With 4, one rung is 12% of the steps, which is more than the margin measured


@dataclass(frozen=True, kw_only=True)
class Work:
    prepare: Callable[[], Call]
    count: int
    target: float | None

    def samples(self, quick: bool) -> int:
        return self.count // 16 if quick else self.count


def _at_error(case: Case, error: float, count: int) -> Work:
    return Work(prepare=lambda: matched(case, ours, error, _PER_DECADE)[0], count=count, target=1)


def _sweep(model: str, varied: str, output: str, count: int, target: float | None, **solve: float) -> Work:
    """With default settings, and each of the varied inputs within 5% of its value."""

    def prepare() -> Call:
        source = se.load_model(model)
        random = np.random.default_rng(0)
        samples = pd.DataFrame(
            {x: source.values[x] * random.uniform(0.95, 1.05, count) for x in varied.split()}
        )
        return lambda rows: se.evaluate(source, samples[:rows], output, **solve)

    return Work(prepare=prepare, count=count, target=target)


_DOGS = " ".join(DISTEMPER.varied)
WORK = {
    "Distemper ODE, error 1e-03": _at_error(DISTEMPER, 1e-3, 1 << 17),
    "Distemper ODE, error 1e-06": _at_error(DISTEMPER, 1e-6, 1 << 17),
    "Distemper ODE, error 1e-10": _at_error(DISTEMPER, 1e-10, 1 << 16),
    "Distemper ODE, a peak, default settings": _sweep(
        "canine-distemper", _DOGS, "max(A_I)", 1 << 17, 0.9, t_end=365
    ),
    "Seasonal SEIR, error 1e-06": _at_error(SEASONAL, 1e-6, 1 << 16),
    "Age-structured SEIR, 48 states, error 1e-06": _at_error(AGES, 1e-6, 1 << 14),
    "Robertson's stiff reactions, error 1e-06": _at_error(ROBERTSON, 1e-6, 1 << 16),
    "Fractional model, 10,000 given steps": Work(prepare=lambda: caputo.ours, count=2048, target=0.9),
    "Fractional model, default settings": _sweep(
        "fractional-eco-epidemic", "alpha mu", "max(I)", 1024, None, t_end=100
    ),
    "R0 of the distemper model": _sweep("canine-distemper", _DOGS, "R0", 1 << 20, 0.9),
    "alpha* of the fractional model": _sweep(
        "fractional-eco-epidemic", "mu beta r", "alpha_star(S, I)", 1 << 15, 0.5
    ),
    "Hopf point of the Allee model": _sweep(
        "allee-predator-prey", "sigma gamma", "hopf(beta, -0.6, -0.2)", 2048, 0.5
    ),
}


@functools.cache
def _prepared(name: str) -> Call:
    return WORK[name].prepare()


def main() -> None:
    for line in sys.stdin:
        name, quick = json.loads(line)
        start = time.perf_counter()
        _prepared(name)(WORK[name].samples(quick))
        print(time.perf_counter() - start, flush=True)


if __name__ == "__main__":
    main()
