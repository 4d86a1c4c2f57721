"""The languages that equations are pasted in: how each is recognised, and where they differ.

One reader serves them all. It asks the language only where the same text has two meanings, as `%` has.
"""

import re
from dataclasses import dataclass
from enum import Enum


class Products(Enum):
    """Which factors may stand side by side with no sign."""

    NONE = "none"
    JOINED = "joined"  # 2x, which binds more tightly than / and ^
    SPACED = "spaced"  # a b, which is a*b in every respect
    PRINTED = "printed"  # ab too, with no rule for how far a divisor reaches


@dataclass(frozen=True, kw_only=True, eq=False)
class Language:
    name: str
    endings: tuple[str, ...] = ()  # of its files
    signs: str  # a pattern that the languages after it in _BY_SIGNS never hold
    comments: str  # a pattern
    products: Products = Products.NONE
    first_index: int | None = 1  # of a vector

    @property
    def is_code(self) -> bool:
        return self.products is not Products.PRINTED


_HASH = r"#[^\n]*"
MATHEMATICA = Language(
    name="Mathematica",
    endings=(".wl", ".wls"),
    signs=r"'\s?\[\w+\]\s*==|'\[t\]\s*=|\\\[[A-Z]\w+\]|\bN?DSolve\w*\[|\[t\], ?t\]\s*==|\]\[t\]\s*==",
    comments=r"\(\*.*?(?:\*\)|\Z)",
    products=Products.SPACED,
)
LATEX = Language(
    name="LaTeX",
    endings=(".tex", ".latex"),
    signs=r"\\[a-zA-Z]{2}|\\[\[(,]|_\{|\$\$|^[^\S\n]*+\$|&=",
    comments=rf"(?<!\\)%[^\n]*|(?<!\\){_HASH}",
    products=Products.PRINTED,
)
MADONNA = Language(
    name="Berkeley Madonna",
    endings=(".mmd",),
    signs=r"(?i:^[^\S\n]*+(?:init[ \t]+\w|method[ \t]+\w|st(?:op|art)time\b))|\bIF\b[^\n]{1,200}\bTHEN\b"
    r"|^[^\S\n]*+(?:d/dt ?\(\w+\)|\w+')[^\n;{]*+"
    r"(?:;[^\S\n]*+[a-zA-Z]{3}[^\n=]*+$|\{[a-zA-Z ]{7,}\}[^\S\n]*$)",
    comments=rf"\{{.*?(?:\}}|\Z)|;[^\n]*|{_HASH}",
)
R = Language(
    name="R",
    endings=(".r",),
    signs=r"(?:^|[;{])[^\S\n]*+[\w.\[\]/()]++[^\S\n]*+<<?-|= ?function ?\(|\bas\.list\(|= ?c\(|\blist\(c\(",
    comments=_HASH,
)
JULIA = Language(
    name="Julia",
    endings=(".jl",),
    signs=r"^[^\S\n]*+(?:function [\w!]+\([^)\n]*\)[^\S\n]*$|using \w|@\w|du\[1\]|D\(\w+\) ?~)"
    r"|ODEProblem|= ?@ode_def"
    r"|\[D\(\w+\) ?~| \? [^\n?]{1,200} : ",
    comments=rf"#=.*?(?:=#|\Z)|\"\"\".*?(?:\"\"\"|\Z)|{_HASH}",
    products=Products.JOINED,
)
PYTHON = Language(
    name="Python",
    endings=(".py",),
    signs=r"^[^\S\n]*+(?:def \w|import \w|from [\w.]+ import|return \S)|\b(?:np|numpy|jnp|math)\.\w"
    r"|\w\[0\](?![^\S\n]*+=[^\S\n]*+[0-9.]+[^\S\n]*+$)|\blambda \w+ ?[,:]| if [^\n]{1,200} else ",
    comments=rf"[rf]?\"\"\".*?(?:\"\"\"|\Z)|[rf]?\'\'\'.*?(?:\'\'\'|\Z)|{_HASH}",
    first_index=0,
)
MATLAB = Language(
    name="MATLAB",
    endings=(".m",),
    signs=r"^[^\S\n]*+function\b|[A-Za-z)] ?\.[*/^]|(?<!\.)\.\.\.[^\S\n]*+(?:$|[a-z]{3})|@\("
    r"|\bode\d\d|= ?\[[^\]\n;]*+;"
    r"|^[^\S\n]*+\w+\([1-9][0-9]*(?:, ?[1:])?\) ?=[^\n]*\w\([1-9]|= ?\w+\([1-9][0-9]*\) ?;",
    comments=rf"^[^\S\n]*+%\{{[^\S\n]*$.*?(?:^[^\S\n]*+%\}}|\Z)|%[^\n]*|{_HASH}",
)
# What a paper prints, and lines of code that show no sign of their language.
PAPER = Language(name="text", signs="", comments=_HASH, products=Products.PRINTED, first_index=None)

_BY_SIGNS = (MATHEMATICA, LATEX, MADONNA, R, JULIA, PYTHON, MATLAB)
# Comments and the labels of plots quote other languages.
_QUOTED = re.compile(
    r"""(?s:\"\"\".*?(?:\"\"\"|\Z))|"[^"\n]*+"|(?:(?<=[(,=])|(?<=[(,=] )|(?<=[(,= ]r))'[^'\n]*+'"""
    r"|#[^\n]*+|(?<![\\%])%(?![%/])[^\n]*+|^%[^\n]*+",
    re.MULTILINE,
)


def language_of(text: str, ending: str = "") -> Language:
    """`ending` is that of the file. MATLAB and Mathematica share theirs."""
    code = _QUOTED.sub("", text)
    named = next((x for x in _BY_SIGNS if ending.lower() in x.endings), None)
    if named is MATLAB and re.search(MATHEMATICA.signs, code):
        return MATHEMATICA
    return named or next((x for x in _BY_SIGNS if re.search(x.signs, code, re.MULTILINE)), PAPER)
