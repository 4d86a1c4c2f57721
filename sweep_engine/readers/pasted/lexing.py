"""Pasted text as tokens, without its comments, and with one spelling for each operator."""

import re
import unicodedata

from sweep_engine.equations.greek import GREEK_LETTERS
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.hints import NO_SECOND_DERIVATIVES
from sweep_engine.expressions.misprints import mended, refuse_misprints, warn_of_arithmetic
from sweep_engine.expressions.tokens import Token, plain
from sweep_engine.readers.pasted.languages import (
    JULIA,
    LATEX,
    MADONNA,
    MATHEMATICA,
    MATLAB,
    PAPER,
    PYTHON,
    Language,
    R,
)
from sweep_engine.readers.pasted.source import Source, Tokens

NEWLINE = "\n"
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_WORD = r"[^\W\d]\w*+"
_DOUBLE_QUOTED = r'"[^"\n]*+"'
_SINGLE_QUOTED = r"(?<![\w)\]}'.])[rf]?'[^'\n]*+'"
_SIGNS = r"\*\*|[<>=!]=|&&|\|\|"
_OWN_SIGNS = {
    R: r"<<-|<-|%%|%/%|::",
    PYTHON: r"//|->|\.[*/^]|[-+*/]=",
    MATLAB: r"~=|\.[*/^']|[-+*/]=",
    JULIA: r"=>|->|::|\.[-+*/^=]|[-+*/]=",
    MATHEMATICA: r":=|->|:>|/\.(?![0-9])",
    MADONNA: r"<>",
    PAPER: r":=|\.[*/^](?=.)",
    LATEX: r":=",
}
_SAME_SIGNS = {
    **dict.fromkeys(("<<-", "<-", ":=", ".=", "≈", "≃", "≔"), "="),
    **dict.fromkeys(("~=", "<>"), "!="),
    **dict.fromkeys((":>", "=>"), "->"),
    **dict.fromkeys(("&&", "and"), "&"),
    **{"**": "^", "or": "||", "not": "!", "%/%": "//"},
    **{f".{sign}": sign for sign in "+-*/^'"},
}
_KEYWORDS = ("and", "or", "not", "if", "then", "else")
_ENDS_COMMENT = {"(*": "*)", "{": "}", "#=": "=#", '"""': '"""', "'''": "'''", "%{\n": "%}"}
_ROOT = "\ue000"  # stands for √ while the rest is put in plain spelling
_LARGE_BRACES = dict.fromkeys(map(ord, "⎧⎨⎩⎪⎫⎬⎭"), " ")


def _without_comments(text: str, language: Language) -> str:
    """Line breaks stay, so that messages count lines as the file does."""

    def blank(match: re.Match[str]) -> str:
        if match["comment"] is None:
            return match[0]
        comment = match[0].strip().lstrip("rf")
        for opening, ending in _ENDS_COMMENT.items():
            if comment.startswith(opening) and not comment[len(opening) :].endswith(ending):
                line = text.count("\n", 0, match.start()) + 1
                raise SweepError(f"line {line}: this comment never ends. Close it with {ending}")
        return " " + "\n" * match[0].count("\n")

    strings = f"|{_DOUBLE_QUOTED}|{_SINGLE_QUOTED}" if language.is_code else ""
    return re.sub(f"(?P<comment>{language.comments}){strings}", blank, text, flags=re.DOTALL | re.MULTILINE)


def _without_percent(line: str, words: set[str]) -> str:
    """Where the language is not known, `%` may begin a comment, take a remainder or mean a hundredth."""
    before, sign, after = line.partition("%")
    if not sign or not before.strip() or before.rstrip().endswith(";"):
        return before
    first = re.match(rf"\s*({_WORD})?(\s+[^\W\d])?", after)
    assert first is not None
    if before[-1].isspace() and first[1] and (first[2] or first[1] not in words):
        return before
    raise SweepError(
        "'%' has several meanings. Write a share as a decimal, such as 0.25 for 25%; a remainder as "
        "mod(a, b); and a comment after '#'."
    )


def _with_primes_for_dots(line: str) -> str:
    """Newton's dot: `Ṡ_h` is `S_h'`."""
    letters = unicodedata.normalize("NFD", line) if not line.isascii() and len(line) < 10_000 else ""
    if "\u0308" in letters.partition("=")[0][:8] and "=" in line:
        raise SweepError(NO_SECOND_DERIVATIVES)
    if "\u0307" not in letters:
        return line
    return unicodedata.normalize("NFC", re.sub("\u0307(\\w*)", r"\1'", letters))


def _with_usual_numbers(line: str, language: Language) -> str:
    if language is MATHEMATICA:
        line = re.sub(r"\\\[(\w+)\]", _named_character, line)
        return re.sub(r"(?<=[0-9.])(?:`[0-9.]*)?\*\^(?=[-+]?[0-9])", "e", line)
    if language in (PYTHON, JULIA):
        return re.sub(r"(?<![\w.])[0-9]{1,3}(?:_[0-9]{3})+", lambda number: number[0].replace("_", ""), line)
    return re.sub(r"(?<![\w.])([0-9]++)L\b", r"\1", line) if language is R else line


def _named_character(match: re.Match[str]) -> str:
    word = match[1].removeprefix("Curly")
    word = word.removeprefix("Capital") if word.startswith("Capital") else word.lower()
    return {"equal": "==", "rule": "->", "times": "*", **GREEK_LETTERS}.get(word, match[0])


def _tidy(line: str, source: Source) -> str:
    """In plain spelling. LaTeX keeps its superscripts, and code holds no typography."""
    language = source.language
    if language is PAPER or not line.isascii():
        line, notes = mended(line)
        for note in notes:
            source.assume("{}.", note)
        refuse_misprints(line)
    if not language.is_code:
        warn_of_arithmetic(line)
        line = _with_primes_for_dots(line.translate(_LARGE_BRACES))
    line = plain(line.replace("√", _ROOT)).replace(_ROOT, "√").replace("ɑ", "α")  # a raised α is a Latin one
    return _with_usual_numbers(line, language).expandtabs(4)


def _token_pattern(language: Language) -> re.Pattern[str]:
    word = {
        R: r"[^\W\d][\w.]*+",
        JULIA: rf"{_WORD}(?:!(?=[(,]))?",
        LATEX: r"[^\W\d_][^\W_]*+",
    }.get(language, _WORD)
    command = r"\\(?:[a-zA-Z]++\*?+|.)" if language is LATEX else "(?!)"
    string = f"{_DOUBLE_QUOTED}|{_SINGLE_QUOTED}" if language is not LATEX else "(?!)"
    return re.compile(
        rf"(?P<gap>\s*+)(?:(?P<number>{_NUMBER})|(?P<string>{string})|(?P<name>{word})"
        rf"|(?P<command>{command})|(?P<symbol>{_OWN_SIGNS[language]}|{_SIGNS}|\S))"
    )


def _token(match: re.Match[str], line: int, language: Language) -> Token:
    kind = str(match.lastgroup)
    text = match[kind]
    word = text.lower() if language is MADONNA else text
    if kind == "name" and word in _KEYWORDS:
        kind, text = "symbol", word
    if kind == "name" and language is R:
        text = text.replace(".", "_")
    if kind == "symbol":
        text = _SAME_SIGNS.get(text, text)
    return Token(kind, text, match.end("gap"), line, len(match["gap"]))


def _continued(line: str, language: Language) -> tuple[str, bool]:
    """The line without the mark that continues it, and whether it has one."""
    if language is MATLAB and "..." in line:
        return line.partition("...")[0], True
    if language in (PYTHON, PAPER, MATHEMATICA) and line.rstrip().endswith("\\"):
        return line.rstrip().rstrip("\\"), not line.rstrip().endswith("\\\\")
    return line, False


def lines_of(text: str, language: Language) -> list[str]:
    """Without comments."""
    lines = _without_comments(re.sub(r"\r\n|[\r\u2028]", "\n", text), language).split("\n")
    if language is PAPER:
        words = {word for line in lines for word in re.findall(_WORD, line.partition("%")[0])}
        for place, line in enumerate(lines):
            with located(f"line {place + 1}"):
                lines[place] = _without_percent(re.sub(r"(?:^|\s)//(?:$|\s*+[^\W\d]{3}.*)", "", line), words)
    return lines


def tokenize(lines: list[str], source: Source) -> Tokens:
    """Each line that is not continued ends in a NEWLINE. `source` is given the lines as they were cut."""
    pattern = _token_pattern(source.language)
    tokens = Tokens()
    for number, raw in enumerate(lines, 1):
        with located(f"line {number}"):
            line, goes_on = _continued(_tidy(raw, source), source.language)
        source.lines.append(line)
        found = [_token(match, number, source.language) for match in pattern.finditer(line.rstrip())]
        if found:
            tokens += [found[0]._replace(gap=1), *found[1:]]
            tokens += [] if goes_on else [Token("break", NEWLINE, len(line), number)]
    return tokens
