"""Any text as LaTeX that needs no package, and in which nothing can become a command."""

import itertools
import re
import unicodedata

# pdfLaTeX stops at a character that the document has no font for, such as Cyrillic without babel. This
# command sets the character where the document can, and its code point elsewhere.
_GUARD = r"\sweepchar"
_GUARD_DEFINITION = (
    rf"\providecommand{{{_GUARD}}}[2]{{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[U+#2]}\fi\fi}%"
)
_ONLY_IN_T1 = "«»‹›‚„˛ÐðĐđÞþŊŋĄąĘęĮįǪǫŲų"  # LaTeX knows these, but its default font lacks them
_ALWAYS_KNOWN = "ıŁłŒœ–—‘’“”…‰€"  # besides Latin-1, and the accented letters of the block after it

_GREEK = {
    letter: "\\" + spell(unicodedata.name(letter).split()[-1]).replace("amda", "ambda")
    for letters, spell in (("αβγδεζηθικλμνξπρστυφχψω", str.lower), ("ΓΔΘΛΞΠΣΥΦΨΩ", str.title))
    for letter in letters
}
_GREEK_AS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))  # TeX has no commands for these
_SIGNS = {
    "±": "pm", "∓": "mp", "×": "times", "÷": "div", "·": "cdot", "⋅": "cdot", "∙": "cdot", "∗": "ast",
    "≤": "leq", "⩽": "leq", "≥": "geq", "⩾": "geq", "≠": "neq", "≈": "approx", "≃": "simeq", "≡": "equiv",
    "∼": "sim", "∝": "propto", "≪": "ll", "≫": "gg", "∞": "infty", "∂": "partial", "∇": "nabla", "∆": "Delta",
    "√": "surd", "∑": "sum", "∏": "prod", "∫": "int", "∈": "in", "→": "rightarrow", "←": "leftarrow",
    "↔": "leftrightarrow", "⇒": "Rightarrow", "ℓ": "ell", "µ": "mu", "ς": "varsigma",
}  # fmt: skip
_MATH = {**_GREEK, **{sign: "\\" + name for sign, name in _SIGNS.items()}}
_MATH |= {"−": "-", "°": r"^\circ", "′": "'", "″": "''"}
_TEXT = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{character: f"${command}$" for character, command in _MATH.items()},
    **{character: rf"{{\fontencoding{{T1}}\selectfont {character}}}" for character in _ONLY_IN_T1},
    **_GREEK_AS_LATIN,
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


class Formula(str):
    """Mathematics that we wrote ourselves, such as the symbol of a parameter. It is not escaped."""


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if not character.isprintable():
        return " "
    is_accented = character <= "ž" and len(unicodedata.normalize("NFD", character)) > 1
    if character <= "ÿ" or is_accented or character in _ALWAYS_KNOWN:
        return character
    if (simpler := unicodedata.normalize("NFKC", character)) != character:
        return "".join(map(_character, simpler))
    return rf"{_GUARD}{{{character}}}{{{ord(character):04X}}}"


def _script(character: str) -> str:
    """^ for a superscript, _ for a subscript, and nothing for any other character."""
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _in_math(character: str) -> str:
    return character if character.isascii() else rf"\mbox{{{_character(character)}}}"


def typeset(text: str) -> str:
    """`day⁻¹` is day$^{-1}$."""
    if isinstance(text, Formula):
        return f"${''.join(map(_in_math, text))}$"
    parts = []
    for script, run in itertools.groupby(unicodedata.normalize("NFC", text), _script):
        if script:
            level = unicodedata.normalize("NFKC", "".join(run)).replace("−", "-")
            braced = level if script == "_" and re.fullmatch("[0-9]", level) else f"{{{level}}}"
            parts.append(typeset(Formula(script + braced)))
        else:
            parts += map(_character, run)
    return "".join(parts)


def with_definitions(latex: str) -> str:
    """With the one command of our own in front, if it is used."""
    return f"{_GUARD_DEFINITION}\n{latex}" if _GUARD + "{" in latex else latex
