"""Expressions and their derivatives at many points at once, by complex steps: f'(x) = Im f(x + ih)/h.

Nothing is subtracted, so h can be tiny and the result is exact to rounding. NumPy orders complex numbers by
their real parts first, so at a corner of `min`, `max` or `abs` the slope is the one on the upper side.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import gamma

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO
from sweep_engine.expressions.arithmetic import evaluate, spectral_radius_of
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS, FUNCTIONS
from sweep_engine.verification.effort import Work
from sweep_engine.verification.solving.generated import compiled
from sweep_engine.verification.solving.series import with_own_series

_STEP = 1e-60  # far below any state, and its fifth power is still a float
_VERTICAL = 1e25  # a slope above this is infinite, as that of sqrt(x) at 0, which comes out near 1e30
_CALL_COST = 30.0
_NODE_COST = 0.7
_ELEMENT_COST = 0.003


def _atan2(y: Any, x: Any) -> Any:
    turn = (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)
    return np.arctan2(y.real, x.real) + 1j * turn


def _radius(*entries: Any) -> Any:
    """The spectral radius, without its slope, which is below an eigenvalue's rounding."""
    matrices = np.stack(np.broadcast_arrays(*entries), -1).real
    return spectral_radius_of(matrices.reshape(*matrices.shape[:-1], math.isqrt(len(entries)), -1), np)


_COMPLEX: dict[str, Any] = {
    **{name: getattr(np, name) for name in FUNCTIONS if hasattr(np, name)},
    "ZERO": 0.0,
    "ONE": 1.0,
    "pow": np.power,
    "abs": lambda x: np.where(x >= 0, x, -x),
    "sign": lambda x: np.sign(x.real),
    "floor": lambda x: np.floor(x.real),
    "ceil": lambda x: np.ceil(x.real),
    "heaviside": lambda x: 1.0 * (x.real >= 0),
    "where": lambda test, yes, no: np.where(test.real != 0, yes, no),
    "mod": lambda x, y: x - y * np.floor((x / y).real),
    "atan2": _atan2,
    "radius": _radius,
    "gamma_fn": gamma,
    "min": lambda *xs: functools.reduce(np.minimum, xs),
    "max": lambda *xs: functools.reduce(np.maximum, xs),
}


def _as_step(node: Expr) -> Expr:
    """A comparison in terms of functions, since the generated code compares only single numbers."""
    if node.op not in COMPARISONS:
        return node
    left, right = node.args[::-1] if node.op in ("le", "gt") else node.args
    gap = ex.total([left, Expr("neg", [right])])
    test = gap if node.op in ("eq", "ne") else Expr("heaviside", [gap])
    return Expr("where", [test, ONE, ZERO] if node.op in ("ge", "le", "ne") else [test, ZERO, ONE])


@functools.lru_cache(maxsize=32)
def _without_comparisons(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return tuple(ex.rewrite(with_own_series(roots), _as_step))


class Slopes:
    """Some expressions at t = 0, as a function of `names`. Every other name has its entry in `values`."""

    def __init__(
        self, roots: Sequence[Expr], names: Sequence[str], values: Mapping[str, float], work: Work
    ) -> None:
        code, constants, tables, self._length = compiled(_without_comparisons(tuple(roots)), tuple(names))
        space: dict[str, Any] = _COMPLEX | {
            f"c{k}": np.float64(x) for k, x in enumerate(evaluate(constants, values))
        }
        space |= {name: table.at for name, table in tables.items()}
        exec(code, space)
        self._function: Any = space["f"]
        self._count = len(roots)
        self._work = work
        work.add(_CALL_COST * len(constants))

    def __call__(self, points: np.ndarray, varied: int) -> tuple[np.ndarray, np.ndarray]:
        """For (points, names): the values, and (points, expressions, varied) slopes along the first names."""
        steps = 1j * _STEP * np.eye(points.shape[1], varied + 1)
        steps[:, varied] = 0
        out = np.empty((len(points), self._count, varied + 1), complex)
        for k, value in enumerate(self._function(np.float64(0), points.T[:, :, None] + steps[:, None])):
            out[:, k] = value
        node_cost = _NODE_COST + _ELEMENT_COST * len(points) * (varied + 1)
        self._work.spend(_CALL_COST + self._length * node_cost)
        plain = out[..., varied]
        slopes = out[..., :varied].imag / _STEP
        slopes[abs(slopes) > _VERTICAL] = np.nan
        return np.where(plain.imag == 0, plain.real, np.nan), slopes
