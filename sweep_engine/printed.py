"""Numbers as papers print them. A form with one reading is respelled; any other has its doubt named.

Tables and equations both take the signs of print from here. This file reads a text that is one number;
`expressions/misprints.py` finds such numbers inside a formula, where their signs may also be arithmetic.
"""

import re
import unicodedata

MINUS_SIGNS = "−–"  # the two that typesetters use for one
DASHES = MINUS_SIGNS + "—‐‑‒"
DOTS = "·⋅∙•"
RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
SUPERSCRIPTS = RAISED_DIGITS + "⁺⁻"
# Only a cell with one of these can need respelling. The pattern means the same to Python and to Arrow.
HAS_PRINTED_SIGN = r"[^ -~]|[x*^$]"

_LONGEST = 80  # characters
_SIGNS = str.maketrans(
    {**dict.fromkeys(DASHES, "-"), **dict.fromkeys(DOTS + "‧・", "·"), **dict.fromkeys("✕✖⨯", "×")}
    | {"－": "-", "．": ".", "，": ",", "＋": "+", "％": "%", "ｅ": "e", "٫": "."}
    | dict.fromkeys("\u200b\u200e\u200f\u2060$", "")
)
_LOWERED = str.maketrans(SUPERSCRIPTS, "0123456789+-")
TO_SUPERSCRIPTS = str.maketrans("0123456789+-", SUPERSCRIPTS) | str.maketrans(dict.fromkeys(MINUS_SIGNS, "⁻"))
_DECIMAL = r"(?:\d+(?:[.,·]\d*)?|[.,·]\d+)"
_NUMBER = rf"[-+]?{_DECIMAL}(?:e[-+]?\d+)?"
_TIMES = r" ?[×x*·] ?"
_RAISED = rf"(?: ?(?:\^|\*\*) ?(?:[-+]?\d+|\([-+]?\d+\)|\{{[-+]?\d+\}})| ?[⁺⁻]?[{RAISED_DIGITS}]+)"
# After "× 10", a minus sign can only be that of an exponent which has dropped to the line.
_SCIENTIFIC = re.compile(rf"(?P<factor>[-+]?{_DECIMAL}){_TIMES}10(?P<power>{_RAISED}| ?- ?\d{{1,3}})")
_POWER = re.compile(rf"(?P<sign>[-+]?)10(?P<power>{_RAISED})")
_RAISED_POINT = re.compile(r"[-+]?\d*·\d+(?:e[-+]?\d+| ?%)?")
_FRACTION = re.compile(r"(?P<sign>[-+]?)(?P<whole>\d*) ?(?P<part>[¼-¾⅐-⅞])")
_LOST_POWER = rf"[-+]?(?:{_DECIMAL} ?[×x*] ?|{_DECIMAL} · ?|\d+[.,]\d+·|[1-9]·)10 ?\d{{1,2}}"
_QUANTITY = rf"{_NUMBER}(?:{_TIMES}10(?:{_RAISED}|-\d+))?"
_DOUBTS = (
    (_LOST_POWER, "may be a power of ten that has lost its superscript. Write 1.5 × 10⁶ as 1.5e6."),
    (r"10 ?- ?\d\d?", "may be a power of ten or a range. Write one number, as in 1e-4."),
    (rf"[(\[]?{_QUANTITY} ?(?:-|to|~|\.\.\.?|…) ?{_QUANTITY}[)\]]?", "looks like a range. Give one number."),
    (rf"{_QUANTITY} ?(?:±|\+/?-|\\pm|[(\[] ?[-+±\d]).*", "comes with its uncertainty. Give the value alone."),
    (
        rf"{_NUMBER} ?(?:[{SUPERSCRIPTS}]+|\^.+)",
        "has a power or the mark of a footnote. Write the number that is meant.",
    ),
    (rf"{_QUANTITY} ?[*†‡§¶ªᵃᵇᶜᵈᵉ]+", "has the mark of a footnote. Take the mark out."),
    (rf"(?:\d+ )?{_NUMBER} ?[/⁄] ?{_DECIMAL}", "may be a fraction or a date. Write it as a decimal number."),
    (rf"\({_DECIMAL}\)|{_DECIMAL}-", "may be a negative number. If it is, put a minus sign in front."),
)
_DOUBT_PATTERNS = [(re.compile(pattern), doubt) for pattern, doubt in _DOUBTS]
_BAND = re.compile(r"[(\[]?\d+ ?(?:-|to|/|\.\.) ?\d+[)\]]?|\(\d+\)|\d+[-*]")  # 0-4, 2019/20: also names


def _tidy(cell: str) -> str:
    """One spelling for each sign and digit. Unlike NFKC, it leaves superscripts and fractions as they are."""
    text = re.sub(r"\\times", "×", re.sub(r"\\cdot", " · ", cell.lower())).translate(_SIGNS)
    return " ".join(re.sub(r"\d", lambda digit: str(int(digit[0])), text).split())


def _with_point(number: str) -> str:
    """A raised point never groups thousands, and a fourth decimal says so."""
    return re.sub(r"·(\d{3})(?!\d)", r".\g<1>0", number).replace("·", ".")


def _exponent(power: str) -> str:
    return re.sub(r"[^-\d]", "", power.translate(_LOWERED))


def respelled(cell: str) -> str:
    """`3 × 10⁻⁴` as `3e-4`, `0·35` as `0.35`, `1½` as `1.5`. Any other cell comes back as it is."""
    if len(cell) > _LONGEST or not re.search(HAS_PRINTED_SIGN, cell):
        return cell
    if "$" in cell and not (cell.startswith("$") and cell.endswith("$")):  # money, not LaTeX
        return cell
    text = _tidy(cell)
    if match := _SCIENTIFIC.fullmatch(text):
        is_range = re.fullmatch(r"[-+]?0·10 ?-.*", text)  # 0·10–2
        return cell if is_range else f"{_with_point(match['factor'])}e{_exponent(match['power'])}"
    if match := _POWER.fullmatch(text):
        return f"{match['sign']}1e{_exponent(match['power'])}"
    if _RAISED_POINT.fullmatch(text) and not re.fullmatch(_LOST_POWER, text):
        return _with_point(text)
    if match := _FRACTION.fullmatch(text):
        return f"{match['sign']}{int(match['whole'] or 0) + unicodedata.numeric(match['part'])!r}0"
    return text if re.fullmatch(r"[-+\d.,e% ]+", text) else cell


def doubt_of(cell: str) -> str:
    """The rest of a sentence about a cell that is nearly a number; empty for any other text."""
    if len(cell) > _LONGEST or not re.search(r"\d", cell):
        return ""
    text = _tidy(cell)
    return next((doubt for pattern, doubt in _DOUBT_PATTERNS if pattern.fullmatch(text)), "")


def is_garbled(cell: str) -> bool:
    """Whether it was meant as a number, and so must not be passed over as a name or a remark."""
    return bool(doubt_of(cell)) and not _BAND.fullmatch(_tidy(cell))


def is_rest_of_number(word: str) -> bool:
    """Whether it would change a number before it, from which a blank has parted it."""
    return bool(re.match(r"[×·±¼-¾⅐-⅞^]|[*%]$|\+/?-|[eE][-+−]\d|x10[-−^⁻]", word))


def starts_power_of_ten(cell: str) -> bool:
    """As `(× 10⁻⁴)` does, which scales the numbers beside it."""
    return bool(re.match(rf"[(\[]?(?:[×x*·] ?10(?![.,]\d)|10[\^⁻{RAISED_DIGITS}])", cell))


def why_not_a_number(cell: str) -> str:
    return doubt_of(cell) or "is not a number. Correct it, or leave the cell empty."
