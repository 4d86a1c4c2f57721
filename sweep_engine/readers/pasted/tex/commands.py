"""What each LaTeX command means, without its backslash."""

from sweep_engine.equations.greek import GREEK_LETTERS
from sweep_engine.expressions.hints import NO_SECOND_DERIVATIVES

LETTERS = {
    **GREEK_LETTERS,
    **{f"var{x}": GREEK_LETTERS[x] for x in ("epsilon", "phi", "theta", "rho", "sigma", "kappa")},
    **{f"var{x}": GREEK_LETTERS[x] for x in ("Lambda", "Pi", "Gamma", "Delta", "Omega", "Phi", "Psi")},
    **{f"up{x}": letter for x, letter in GREEK_LETTERS.items()},
    "varpi": "varpi",
    "ell": "ell",
    **dict.fromkeys(("dd", "diff", "ud", "rmd", "partial"), "d"),
}
FUNCTIONS = (
    *("exp", "ln", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"),
    *("min", "max"),
)
SIGNS = {
    **dict.fromkeys(("cdot", "times", "ast", "cdotp", "bullet"), "*"),
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("ne", "neq"), "!="),
    **dict.fromkeys(("approx", "simeq", "coloneqq", "equiv", "triangleq"), "="),
    **dict.fromkeys(("land", "wedge"), "&"),
    **dict.fromkeys(("lor", "vee"), "||"),
    **dict.fromkeys(("{", "lbrace"), "{"),
    **dict.fromkeys(("}", "rbrace"), "}"),
    **dict.fromkeys(("vert", "mid"), "|"),
    **{"lbrack": "[", "rbrack": "]", "div": "/", "lt": "<", "gt": ">", "prime": "'"},
    **{"bmod": "%", "%": "percent"},
}
FENCES = {"lvert": "abs", "lfloor": "floor", "lceil": "ceil"}
FENCE_ENDS = ("rvert", "rfloor", "rceil")
FRACTIONS = ("frac", "dfrac", "tfrac", "cfrac", "nicefrac", "sfrac")
DERIVATIVES = ("dv", "odv", "pdv", "deriv")
ACCENTS = {
    **dict.fromkeys(("hat", "widehat"), "hat"),
    **dict.fromkeys(("bar", "overline"), "bar"),
    **dict.fromkeys(("tilde", "widetilde"), "tilde"),
}
WORDS = ("text", "textrm", "textit", "textnormal", "mbox", "operatorname", "operatorname*")
ALPHABETS = ("mathcal", "mathscr", "mathbb")  # whose letters are other letters
FONTS = ("mathrm", "mathit", "mathbf", "mathsf", "mathtt", "mathcal", "mathscr", "mathbb", "boldsymbol", "bm")
SPACES = (",", ";", ":", "!", " ", ">", "thinspace", "enspace", "medspace", "negthinspace")
WIDE_SPACES = ("quad", "qquad", "hfill", "eqno")
SIZES = tuple(f"{size}{side}" for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r", "m"))
WITHOUT_EFFECT = (
    *("displaystyle", "textstyle", "nonumber", "notag", "limits", "nolimits", "rm", "it", "bf", "cal"),
    *("allowbreak", "mathstrut", "strut", "small", "footnotesize", "noindent", "centering", "boxed"),
    *("underbrace", "overbrace", "mathop", "smash"),
)
# Each is left out with its argument.
NOTES = ("label", "tag", "tag*", "hspace", "hspace*", "vspace", "phantom", "hphantom", "vphantom", "color")
PROSE = ("intertext", "shortintertext")
REFUSED = {
    **dict.fromkeys(("sum", "prod"), "write the terms out, or use the indices of a model file"),
    "int": "integrals are not supported. Give the integral a state of its own, whose rate is the integrand",
    **dict.fromkeys(("nabla", "triangle"), "only ordinary differential equations are supported"),
    **dict.fromkeys(("pm", "mp", "sim"), "one number is needed. Vary it under [vary] in a study"),
    "in": "write a test with < and <=, and give a parameter one number",
    "ddot": NO_SECOND_DERIVATIVES,
    **dict.fromkeys(("ldots", "dots", "cdots", "vdots"), "write every term and equation out"),
    "over": r"write \frac{a}{b}",
}
