"""Finds the mathematics in LaTeX: displays, formulas with an `=` in running text, and lines of values."""

import re

from sweep_engine.errors import SweepError
from sweep_engine.readers.pasted.source import Source

_ENVIRONMENTS = (
    "equation|align|alignat|flalign|eqnarray|gather|multline|displaymath|dmath|empheq|IEEEeqnarray"
)
_INNER = "aligned|alignedat|split|gathered|d?cases|array|numcases"
_MATHEMATICS = re.compile(
    rf"\\begin\{{(?P<name>(?:{_ENVIRONMENTS})\*?)\}}.*?(?:\\end\{{(?P=name)\}}|\Z)"
    r"|(?<!\\)\\\[.*?(?:(?<!\\)\\\]|\Z)|\$\$.*?(?:\$\$|\Z)"
    r"|(?P<inline>(?<!\\)\$.*?(?:(?<!\\)\$|\Z)|\\\(.*?(?:\\\)|\Z))",
    re.DOTALL,
)
_BARE_ENVIRONMENT = re.compile(rf"\\begin\{{(?:{_INNER})\*?\}}")
# What may follow a value outside its formula, and change it.
_SCALES = re.compile(
    r"[\s~]*+(?:\\%|per ?cent|thousand|million|billion"
    r"|\$?\s*+\\(?:times|cdot)|x\s|(?:/|--?|–)\s*+\$?[0-9]|\$?\^)"
)
_CONTINUES = re.compile(r"(?:\s|\\q?quad|\\[,;:! ])*+(?:[-+]|\\times|\\cdot)")
_DEFINES = re.compile(r"=|\\approx|\\simeq|\\coloneqq|\\equiv")
_COMMANDS_OF_TEXT = re.compile(
    r"\s*\\(?:documentclass|usepackage|(?:re)?newcommand|includegraphics|caption|(?:sub)*section|label|item"
    r"|(?:begin|end)\{(?:document|subequations|center|table|tabular|itemize|enumerate|figure))"
)
_MACRO = re.compile(r"\s*\\(?:new|provide)command")
DISPLAY = "\\display"  # a command of our own, which opens a region; `\enddisplay` closes it


def _breaks(text: str) -> str:
    return "\n" * text.count("\n")


def _between(text: str, source: Source, *, starts_line: bool, ends_line: bool) -> str:
    """Of the text between formulas, whole lines that hold an `=` or continue one are kept."""
    if _BARE_ENVIRONMENT.search(text):
        return text
    lines = text.split("\n")
    kept = list[str]()
    is_open = False
    for place, line in enumerate(lines):
        is_whole = (place > 0 or starts_line) and (place < len(lines) - 1 or ends_line)
        goes_on = is_open and (line.lstrip()[:1] in ("+", "-", "*", "/") or kept[-1].rstrip()[-1:] in "+-*/")
        is_open = bool(
            is_whole and ("=" in line or goes_on and line.strip())
        ) and not _COMMANDS_OF_TEXT.match(line)
        kept.append(line if is_open else "")
        if not is_open and re.search(r"[^\W\d]{3}", line) and not _COMMANDS_OF_TEXT.match(line):
            source.assume("Words between the formulas are passed over.")
    return "\n".join(kept)


def _formula(match: re.Match[str], text: str) -> str:
    formula = match[0]
    if match["name"]:
        return formula
    inner = re.sub(r"\A(?:\$\$?|\\[\[(])|(?:\$\$?|\\[\])])\Z", "", formula)
    line_start = text.rfind("\n", 0, match.start()) + 1
    if match["inline"] and not (_CONTINUES.match(inner) and not text[line_start : match.start()].strip()):
        if not _DEFINES.search(inner):
            return _breaks(formula)
        if _SCALES.match(text, match.end()):
            line = text.count("\n", 0, match.end()) + 1
            raise SweepError(
                f"line {line}: this value goes on outside its formula. Write it whole, as a number."
            )
    return f"{DISPLAY} {inner} \\enddisplay "


def mathematics(lines: list[str], source: Source) -> list[str]:
    """The same number of lines, with all else left out. Text with no delimiters is all mathematics."""
    text = "\n".join("" if _MACRO.match(line) else line for line in lines)
    if (start := text.find("\\begin{document}")) >= 0:
        text = _breaks(text[:start]) + text[start:]
    text = re.sub(r"(?<=[0-9])\\cdot ?(?=[0-9])", "·", text)
    text = re.sub(r"(?<=[0-9])(?:\{,\}|\\,)(?=[0-9]{3}(?![0-9]))", " ", text)
    text = re.sub(r"(?<=[0-9]) ?(?:--|\\text\{--?\}) ?(?=[0-9])", "–", text)
    source.has_table = "\\begin{tabular" in text
    pieces = []
    done = 0
    for match in _MATHEMATICS.finditer(text):
        pieces.append(_between(text[done : match.start()], source, starts_line=not done, ends_line=False))
        pieces.append(_formula(match, text))
        done = match.end()
    pieces.append(_between(text[done:], source, starts_line=False, ends_line=True) if done else text)
    return "".join(pieces).split("\n")
