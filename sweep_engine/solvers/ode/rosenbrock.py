"""Rodas5P (Steinebach 2023): an L-stable, stiffly accurate Rosenbrock method of order 5.

    (I / (h gamma) - J) k_s = f(t + c_s h, y + sum A_sj k_j) + sum C_sj k_j / h + h d_s df/dt

J is the exact Jacobian. Where it is dense, the cost of a step grows as the cube of the number of states.
"""

from typing import Any

import jax
import jax.numpy as jnp

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.linear import finite_or_zero, jacobian, structural
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Attempt
from sweep_engine.solvers.adaptive.stepper import OneStepMethod, Rates, combine
from sweep_engine.solvers.ode.elimination import Elimination

# fmt: off
GAMMA = 0.21193756319429014
_A6 = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
A = (
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _A6, (*_A6, 1.0), (*_A6, 1.0, 1.0),
)
C = (
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
NODES = (0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
D = (-0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0)
DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on


class Rosenbrock(OneStepMethod):
    error_order = 5

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self.plan = Elimination.of(flow.problem.system)

    def step(self, f: Rates, t: Array, y: Array, slope: Array, h: Array) -> Attempt:
        drift = finite_or_zero(
            structural(lambda s: h * jax.jvp(lambda s: f(s, y), (s,), (jnp.ones(()),))[1])(t)
        )
        per_h = 1 / h
        solve = self.plan.solver(per_h * (1 / GAMMA), finite_or_zero(jacobian(lambda u: f(t, u), y)))
        ks = [solve(structural(lambda b: combine([GAMMA], [drift], b))(slope))]
        for c, d, a_row, c_row in zip(NODES, D, A, C):
            u = combine(a_row, ks, y)
            known = f(t + c * h, u) + per_h * combine(c_row, ks)
            ks.append(solve(structural(lambda b, d=d: combine([d], [drift], b))(known)))
        end = u + ks[-1]
        end_slope = f(t + h, end)

        def dense() -> list[Any]:
            d1, d2, d3 = (combine(row, ks) for row in DENSE)
            return [y, end - y + d1, d2 - d1, d3 - d2, -d3]

        error = ks[-1] + 0 * end_slope  # NaN at the end rejects too
        return Attempt(y=end, slope=end_slope, error=error, dense=dense)
