"""ODE ensembles at matched error: each side runs at the loosest tolerance that meets the error."""

import functools
import time
from collections.abc import Callable

import numpy as np

from benchmarks.cases import AGES, CHECKED, DISTEMPER, HOST_VECTOR, ROBERTSON, SEASONAL, Case
from benchmarks.contenders import Solve, diffrax, heyoka, ours, roadrunner, scipy_loop
from benchmarks.harness import Row, race, speed_row

Contender = Callable[[Case, float], Solve]
_ONE_THREAD = functools.partial(ours, threads=1)
_XLA = functools.partial(ours, backend="xla")


def matched(case: Case, contender: Contender, error: float, per_decade: int = 4) -> tuple[Solve, float]:
    """At the loosest tolerance that meets the error. Also gives the seconds of set-up and the first call."""
    first = 0.0
    for tolerance in min(100 * error, 0.1) * 10 ** (-np.arange(10 * per_decade) / per_decade):
        start = time.perf_counter()
        ends = (solve := contender(case, float(tolerance)))(CHECKED)
        first = max(first, time.perf_counter() - start)
        if case.error(ends) <= error:
            return solve, first
    raise RuntimeError(f"no tolerance reaches an error of {error:g} on {case.name}")


def duel(
    work: str, peer: str, case: Case, error: float, *sides: tuple[Contender, int], target: float | None
) -> Row:
    found = [matched(case, contender, error) for contender, _ in sides]
    calls = {str(k): functools.partial(found[k][0], count) for k, (_, count) in enumerate(sides)}
    a, b = race(calls, rounds=15).values()
    errors = case.error(a.result), case.error(b.result)
    row = speed_row(work, peer, (a, sides[0][1]), (b, sides[1][1]), target=target, errors=errors)
    return Row(**{**vars(row), "first_call": found[0][1]})


def measure(quick: bool) -> list[Row]:
    n = 1 << (12 if quick else 17)
    duels = [
        (DISTEMPER, 1e-6, "", "heyoka", (ours, n), (heyoka, n), 3),
        (DISTEMPER, 1e-3, "", "heyoka", (ours, n), (heyoka, n), 1),
        (DISTEMPER, 1e-10, "", "heyoka", (ours, n), (heyoka, n), 2.5),
        (DISTEMPER, 1e-6, "", "diffrax under vmap", (ours, n), (diffrax, n // 32), 45),
        (DISTEMPER, 1e-6, ", one core", "libroadrunner", (_ONE_THREAD, n), (roadrunner, n // 64), None),
        (DISTEMPER, 1e-6, ", one core", "SciPy loop", (_ONE_THREAD, n), (scipy_loop, CHECKED), None),
        (SEASONAL, 1e-6, "", "heyoka", (ours, n // 2), (heyoka, n // 2), 3),
        *((HOST_VECTOR, x, "", "heyoka", (ours, n // 2), (heyoka, n // 2), 2) for x in (1e-6, 1e-9)),
        *((AGES, x, "", "heyoka", (ours, n // 8), (heyoka, n // 8), 2) for x in (1e-6, 1e-9)),
        (ROBERTSON, 1e-6, ", one core", "libroadrunner", (_ONE_THREAD, n // 4), (roadrunner, n // 64), 20),
        (DISTEMPER, 1e-6, ", xla backend", "diffrax under vmap", (_XLA, n // 8), (diffrax, n // 32), 3),
    ]
    return [
        duel(f"{case.name}, error {error:.0e}{remark}", peer, case, error, a, b, target=target)
        for case, error, remark, peer, a, b, target in duels
    ]


def work_precision(quick: bool) -> list[dict[str, str | float]]:
    """At each tolerance the solvers take turns, on as many samples as in the table."""
    points: list[dict[str, str | float]] = []
    for case, count in ((DISTEMPER, 1 << 17), (SEASONAL, 1 << 16), (AGES, 1 << 14)):
        count //= 32 if quick else 1
        sides = {"sweep-engine": (ours, count), "heyoka": (heyoka, count), "diffrax": (diffrax, count // 64)}
        for tolerance in (1e-4, 1e-8) if quick else (1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12):
            calls = {name: functools.partial(make(case, tolerance), n) for name, (make, n) in sides.items()}
            for name, timing in race(calls).items():
                found = {"error": case.error(timing.result), "rate": sides[name][1] / timing.median}
                points.append({"work": case.name, "solver": name, "tolerance": tolerance, **found})
    return points
