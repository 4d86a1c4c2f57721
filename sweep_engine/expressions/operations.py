"""What is known of each operation of the equation language. Every other file asks this table."""

import math
from dataclasses import dataclass
from enum import Enum


class Continuity(Enum):
    SMOOTH = "smooth"  # wherever it is defined
    BENDS = "bends"  # continuous, with corners
    STEPS = "steps"  # constant between jumps
    JUMPS = "jumps"  # jumps, and varies between the jumps
    CHOOSES = "chooses"  # takes one argument or another; it is the test that steps


@dataclass(frozen=True, kw_only=True)
class Operation:
    fewest: int = 1  # arguments
    most: float = 1
    continuity: Continuity = Continuity.SMOOTH
    sign: str | None = None  # as it is typed, for one that is not called by its name
    numpy: str | None = None  # the function of NumPy and jax.numpy, where it has another name
    odd: bool = False  # f(-x) = -f(x)
    other_zeros: bool = False  # it vanishes where its argument does not
    derivative: str | None = None  # as a formula in x
    latex: str | None = None  # a relation or an operator's name
    fences: tuple[str, str] | None = None  # LaTeX that encloses the argument instead


def _comparison(sign: str, numpy: str, latex: str) -> Operation:
    return Operation(fewest=2, most=2, continuity=Continuity.STEPS, sign=sign, numpy=numpy, latex=latex)


_ARITHMETIC = {
    "add": Operation(fewest=2, most=math.inf, sign="+"),
    "neg": Operation(sign="-", odd=True),
    "mul": Operation(fewest=2, most=math.inf, sign="*"),
    "inv": Operation(sign="/", odd=True),
    "pow": Operation(fewest=2, most=2, sign="^"),
}
_COMPARISONS = {
    "lt": _comparison("<", "less", "<"),
    "le": _comparison("<=", "less_equal", r"\le"),
    "gt": _comparison(">", "greater", ">"),
    "ge": _comparison(">=", "greater_equal", r"\ge"),
    "eq": _comparison("==", "equal", "="),
    "ne": _comparison("!=", "not_equal", r"\ne"),
}
FUNCTIONS = {
    "exp": Operation(derivative="exp(x)"),
    "log": Operation(derivative="1/x", other_zeros=True, latex=r"\ln"),
    "log10": Operation(derivative="1/(x*log(10))", other_zeros=True, latex=r"\log_{10}"),
    "sqrt": Operation(derivative="0.5/sqrt(x)", fences=(r"\sqrt{", "}")),
    "abs": Operation(continuity=Continuity.BENDS, derivative="sign(x)", fences=(r"\left|", r"\right|")),
    "sin": Operation(odd=True, derivative="cos(x)"),
    "cos": Operation(other_zeros=True, derivative="-sin(x)"),
    "tan": Operation(odd=True, derivative="1/cos(x)^2"),
    "sinh": Operation(odd=True, derivative="cosh(x)"),
    "cosh": Operation(derivative="sinh(x)"),
    "tanh": Operation(odd=True, derivative="1/cosh(x)^2"),
    "asin": Operation(odd=True),
    "acos": Operation(other_zeros=True),
    "atan": Operation(odd=True, derivative="1/(1 + x^2)"),
    "asinh": Operation(odd=True),
    "acosh": Operation(other_zeros=True),
    "atanh": Operation(odd=True),
    "floor": Operation(continuity=Continuity.STEPS, fences=(r"\left\lfloor ", r"\right\rfloor ")),
    "ceil": Operation(continuity=Continuity.STEPS, fences=(r"\left\lceil ", r"\right\rceil ")),
    "sign": Operation(continuity=Continuity.STEPS, odd=True),
    "gamma_fn": Operation(latex=r"\Gamma"),
    "heaviside": Operation(continuity=Continuity.STEPS),
    "min": Operation(fewest=2, most=math.inf, continuity=Continuity.BENDS, numpy="minimum"),
    "max": Operation(fewest=2, most=math.inf, continuity=Continuity.BENDS, numpy="maximum"),
    "mod": Operation(fewest=2, most=2, continuity=Continuity.JUMPS, other_zeros=True),
    "atan2": Operation(fewest=2, most=2, other_zeros=True),
    "where": Operation(fewest=3, most=3, continuity=Continuity.CHOOSES),
}
# Solvers write these in place of exp(x) - 1 and log(1 + x). They cannot be typed.
_EXACT_NEAR_ZERO = {"expm1": Operation(), "log1p": Operation()}
# Nor can these. A series is called by its own name, and solvers see only its pieces: see tabulated.py.
# `lgamma` is the logarithm of the gamma function.
# `radius` is the spectral radius of a non-negative matrix, whose entries are the arguments, row by row.
_MADE = {
    "lgamma": Operation(),
    "series": Operation(),
    "lookup": Operation(continuity=Continuity.STEPS),
    "radius": Operation(most=math.inf),
}
OPERATIONS = _ARITHMETIC | _COMPARISONS | FUNCTIONS | _EXACT_NEAR_ZERO | _MADE


def _having(*kinds: Continuity) -> frozenset[str]:
    return frozenset(name for name, operation in OPERATIONS.items() if operation.continuity in kinds)


ARITHMETIC = frozenset(_ARITHMETIC)
COMPARISONS = {name: str(operation.sign) for name, operation in _COMPARISONS.items()}
STEPS = _having(Continuity.STEPS)
DISCONTINUOUS = _having(Continuity.STEPS, Continuity.JUMPS)
NOT_SMOOTH = frozenset(OPERATIONS) - _having(Continuity.SMOOTH)
ODD_FUNCTIONS = frozenset(name for name, function in FUNCTIONS.items() if function.odd)
