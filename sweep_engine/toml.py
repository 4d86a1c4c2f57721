"""TOML as people write it. Model files and study files share this."""

import re
import tomllib
from typing import Any

from sweep_engine.errors import SweepError
from sweep_engine.expressions.tokens import plain
from sweep_engine.text import without_fences

# Strings and comments are matched so as to be left alone. An unclosed one runs on, so nothing is read twice.
_PIECES = re.compile(
    r"""
      "{3} (?:[^"\\]|\\.|"(?!""))*+ "{0,5} | '{3} (?:[^']|'(?!''))*+ '{0,5}
    | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*+'? | \#[^\n]*+
    | [“”„] (?P<curly>[^“”„"\n]*+) [“”"]
    | (?P<word> \w[\w-]*+ (?:\[[\w, ]*+\])? (?:\(0\))? ) (?P<key> (?=[^\S\n]*+[=.\]]) )?
    | (?P<point> (?<![\w.\"'])\.(?=[0-9]) )
    | (?P<other> [^\x00-\x7f] )
    """,
    re.VERBOSE | re.DOTALL,
)
# tomllib takes quadratic time over the parts of a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")


def _strict_piece(match: re.Match[str]) -> str:
    if match["curly"] is not None:
        return f'"{match["curly"]}"'
    if word := match["word"]:
        if match["key"] is not None and not word[0].isdigit() and not re.fullmatch(r"[\w-]+", word, re.ASCII):
            return f'"{word}"'
        return word.lower() if word in ("True", "False", "TRUE", "FALSE") else word
    if match["point"]:
        return "0."
    return plain(match[0]) if match["other"] else match[0]


def _syntax_error(error: Exception, text: str) -> SweepError:
    match = re.search(r"line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(match[1]), len(lines)) - 1] if match else lines[-1]
    advice = ""
    if re.match(r"\s*(\w+\s*'|d\w+\s*/\s*dt)\s*=", plain(line[:200])):
        advice = ' Equations stand between equations = """ and a closing """.'
    elif "\\" in line and "scape" in str(error):
        advice = " Text with backslashes, such as LaTeX, stands in single quotes: ''' before and after."
    elif re.search(r"=\s*-?[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", line[:200]):
        advice = " Write thousands with no comma, and decimals with a point."
    elif re.search(r"=\s*-?[0-9]+,[0-9]", line[:200]):
        advice = " Write decimals with a point."
    elif re.match(r"""[^=]*=\s*[^\s"'\[{]""", line[:200]) and "overwrite" not in str(error):
        advice = ' Text, percentages and formulas need quotes, as in "25%" or "1/14".'
    return SweepError(f"this is not valid TOML: {error}.{advice}\n    {line[:100]}")


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, and these slips: bare keys such as β or S(0), typographic signs, spaces and quotes, .5, True."""
    too_deep = SweepError("this TOML is nested too deeply, or holds a number that is too long.")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PIECES.sub(_strict_piece, without_fences(text)))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(error, text) from None
    except (RecursionError, ValueError):
        raise too_deep from None
