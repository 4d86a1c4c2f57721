"""Tsitouras's explicit Runge-Kutta pair of orders 5 and 4 (2011), with its quartic interpolant.

The best choice at ordinary tolerances. On a stiff problem its step is bound by stability.
"""

import numpy as np

from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.adaptive.progress import Attempt
from sweep_engine.solvers.adaptive.stepper import OneStepMethod, Rates, combine

# fmt: off
C = (0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
A = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
)
ERROR = (
    0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629,
    -0.5823571654525552, 0.45808210592918686, -0.015151515151515152,
)
# The interpolant's weight b_i(theta) for each stage, as a product of polynomials, highest power first.
_FACTORS = (
    (-1.0530884977290216, (1, -1.3299890189751412, 0), (1, -1.4364028541716351, 0.7139816917074209)),
    (0.1017, (1, 0, 0), (1, -2.1966568338249754, 1.2949852507374631)),
    (2.490627285651252793, (1, 0, 0), (1, -2.38535645472061657, 1.57803468208092486)),
    (-16.54810288924490272, (1, -1.21712927295533244, 0), (1, -0.61620406037800089, 0)),
    (47.37952196281928122, (1, -1.203071208372362603, 0), (1, -0.658047292653547382, 0)),
    (-34.87065786149660974, (1, -1.2, 0), (1, -2 / 3, 0)),
    (2.5, (1, -1, 0), (1, -0.6, 0)),
)
# fmt: on
DENSE = np.array([scale * np.convolve(p, q) for scale, p, q in _FACTORS]).T[::-1][1:]


class Tsit5(OneStepMethod):
    error_order = 5
    stability = 3.5

    def step(self, f: Rates, t: Array, y: Array, slope: Array, h: Array) -> Attempt:
        ks = [slope]
        stages = []
        for c, row in zip(C, A):
            stages.append(y + h * combine(row, ks))
            ks.append(f(t + c * h, stages[-1]))
        return Attempt(
            y=stages[-1],
            slope=ks[-1],
            error=h * combine(ERROR, ks),
            dense=lambda: [y, *(h * combine(row, ks) for row in DENSE)],
        )
