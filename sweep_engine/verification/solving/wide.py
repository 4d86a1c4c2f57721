"""The functions of the equation language for wide numbers: decimals with a float's digits and no underflow.

As in IEEE 754, and unlike Python's floats, 1/0 is infinite and 0/0 is NaN. Use them inside `CONTEXT`.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.special import gamma

from sweep_engine.expressions.operations import FUNCTIONS, ODD_FUNCTIONS

CONTEXT = decimal.Context(prec=19, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
ZERO = Decimal(0)
ONE = Decimal(1)
TINY = 1e-100  # below this a product of three states can underflow, so wide numbers take over
_LN_10 = math.log(10)
FLOAT_EXPONENT = 700  # exp of this, of either sign, is an ordinary float
_WIDE_EXPONENT = 1e15  # and of this, an ordinary wide number
_LINEAR = Decimal("1e-100")  # below this, sin x and its kin are x to every digit


def exp(x: float) -> Decimal:
    if not abs(x) > FLOAT_EXPONENT:
        return Decimal(math.exp(x))
    decades, rest = divmod(max(-_WIDE_EXPONENT, min(x, _WIDE_EXPONENT)), _LN_10)
    return Decimal(math.exp(rest)).scaleb(int(decades))


def log(x: Decimal) -> float:
    if not (x.is_finite() and x > 0):
        return float(x.ln())
    decades = x.adjusted()
    if abs(decades) * _LN_10 < FLOAT_EXPONENT:
        return math.log(x)
    return math.log(x.scaleb(-decades)) + decades * _LN_10


def _power(base: Decimal, exponent: Decimal) -> Decimal:
    if not exponent:
        return ONE
    if exponent == exponent.to_integral_value():
        return base**exponent
    return exp(float(exponent) * log(max(base, ZERO)))


def _by_floats(name: str) -> Callable[..., Decimal]:
    function = gamma if name == "gamma_fn" else getattr(np, FUNCTIONS[name].numpy or name)

    def apply(*args: Decimal) -> Decimal:
        if name in ODD_FUNCTIONS and abs(args[0]) < _LINEAR:
            return args[0]
        return Decimal(float(function(*map(float, args))))

    return apply


_OWN: dict[str, Any] = {
    "pow": _power,
    "sqrt": lambda x: max(x, ZERO).sqrt(),
    "exp": lambda x: exp(float(x)),
    "log": lambda x: Decimal(log(x)),
    "log10": lambda x: Decimal(log(x) / _LN_10),
    "sign": lambda x: x.compare(ZERO),
    "heaviside": lambda x: ONE if x >= 0 else ZERO,
    "where": lambda test, yes, no: yes if test else no,
    "abs": abs,
    "min": min,
    "max": max,
}
NAMESPACE = {"ZERO": ZERO, "ONE": ONE, **_OWN, **{x: _by_floats(x) for x in FUNCTIONS if x not in _OWN}}
