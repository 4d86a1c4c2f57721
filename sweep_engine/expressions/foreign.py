"""What other languages call the functions of the equation language, or can be written with them."""

from sweep_engine.expressions.operations import FUNCTIONS

ARGUMENTS = ("a", "b", "c")

# Each is in lower case.
_SYNONYMS = {
    **dict.fromkeys(("ln", "logn"), "log"),
    **dict.fromkeys(("fabs", "absolute"), "abs"),
    **dict.fromkeys(("maximum", "pmax", "fmax"), "max"),
    **dict.fromkeys(("minimum", "pmin", "fmin"), "min"),
    **dict.fromkeys(("ifelse", "if_else", "fifelse", "if"), "where"),
    **dict.fromkeys(("unitstep", "heavisidetheta"), "heaviside"),
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh", "atan2")},
    "ceiling": "ceil",
    "sgn": "sign",
}
# In the arguments a, b and c.
FORMULAS = {
    **dict.fromkeys(("pow", "power"), "a^b"),
    **dict.fromkeys(("clip", "clamp"), "min(max(a, b), c)"),
    **dict.fromkeys(("rem", "fmod"), "sign(a)*mod(abs(a), abs(b))"),
    **dict.fromkeys(("float", "double", "as_numeric", "unname", "boole"), "a"),
    **dict.fromkeys(("expit", "plogis"), "1/(1 + exp(-a))"),
    "square": "a^2",
    "log2": "log(a)/log(2)",
    "log1p": "log(1 + a)",
    "expm1": "exp(a) - 1",
    "sinpi": "sin(pi*a)",
    "cospi": "cos(pi*a)",
    "sind": "sin(pi*a/180)",
    "cosd": "cos(pi*a/180)",
    "sech": "1/cosh(a)",
    "hypot": "sqrt(a^2 + b^2)",
}


def own_name(function: str) -> str | None:
    """Ours for a function that differs only in its name or its letter case."""
    lower = function.lower()
    return lower if lower in FUNCTIONS else _SYNONYMS.get(lower)


def is_function(word: str) -> bool:
    return own_name(word) is not None or word.lower() in FORMULAS
