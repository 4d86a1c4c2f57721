"""Dormand and Prince's explicit pair of order 8, as in Hairer, Norsett and Wanner, with SciPy's tableau.

A step costs twice Tsit5's, which pays at tight tolerances. Like Tsit5, it is not for stiff problems.
"""

from collections.abc import Sequence
from typing import Any

from scipy.integrate import DOP853 as TABLEAU

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.adaptive.progress import Attempt
from sweep_engine.solvers.adaptive.stepper import OneStepMethod, Rates, combine


class Dop853(OneStepMethod):
    error_order = 8
    stability = 6.1

    def step(self, f: Rates, t: Array, y: Array, slope: Array, h: Array) -> Attempt:
        ks = [slope]
        stages = []
        for c, row in zip([*TABLEAU.C[1:], 1.0], [*TABLEAU.A[1:], TABLEAU.B]):
            stages.append(y + h * combine(row, ks))
            ks.append(f(t + c * h, stages[-1]))

        def dense() -> list[Any]:
            more = list(ks)
            for c, row in zip(TABLEAU.C_EXTRA, TABLEAU.A_EXTRA):
                more.append(f(t + c * h, y + h * combine(row, more)))
            change = stages[-1] - y
            hermite = [y, change, h * slope - change, 2 * change - h * (ks[-1] + slope)]
            return [*hermite, *(h * combine(row, more) for row in TABLEAU.D)]

        return Attempt(
            y=stages[-1],
            slope=ks[-1],
            error=h * combine(TABLEAU.E5, ks) + 0 * ks[-1],  # NaN at the end rejects too
            rough_error=h * combine(0.1 * TABLEAU.E3, ks),
            dense=dense,
        )

    def interpolate(self, dense: Sequence[Any], theta: Array) -> Any:
        value = dense[-1]
        for k in reversed(range(len(dense) - 1)):
            value = dense[k] + value * (1 - theta if k % 2 else theta)
        return value
