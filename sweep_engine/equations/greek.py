"""Greek letters and their names, which LaTeX writes and the pasted reader reads."""

import functools
import re
import unicodedata

_GREEK_NAMES = (
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"),
    *("nu", "xi", "omicron", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"),
)
_SMALL = {x: unicodedata.lookup(f"GREEK SMALL LETTER {x.replace('lambda', 'lamda')}") for x in _GREEK_NAMES}
GREEK_LETTERS = _SMALL | {name.capitalize(): letter.upper() for name, letter in _SMALL.items()}
_SPELLED_OUT = {ord(letter): name for name, letter in GREEK_LETTERS.items()}


def spelled_out(word: str) -> str:
    """`β_h` as `beta_h`."""
    return word.translate(_SPELLED_OUT)


@functools.lru_cache(maxsize=4096)
def likeness(word: str) -> str:
    """What is left of a name in print."""
    return re.sub("^var(?=epsilon|phi|theta|rho|pi|sigma)", "", spelled_out(word).replace("_", ""))
