"""Numbers as they come out of a PDF, which arithmetic would read as other numbers.

`3 × 10−4` has lost its superscript, `0·35` has a raised decimal point, and `0.3–0.5` is a range. These are
told by their typographic signs, so the text is searched before it is put in plain spelling.
"""

import itertools
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.expressions.tokens import RAISED, TIMES_SIGNS, plain
from sweep_engine.printed import DASHES, DOTS, RAISED_DIGITS, respelled

_DASH = f"[-{DASHES}]"
_DOT = f"[{DOTS}]"
_TIMES = f"[{TIMES_SIGNS}*xX]"
_GAP = r"\s{0,3}"
_START = r"(?<![\w.^])"
_DECIMAL = r"(?:[0-9]{1,30}+\.?[0-9]{0,30}+|\.[0-9]{1,30}+)"
_RAISED_NEXT = rf"{_GAP}(?:\^|\*\*|[{RAISED}])"
_WHOLE_ENDS = rf"(?![0-9]|\.[0-9]|[eE]{_DASH}?[0-9]|{_RAISED_NEXT})"
_POWER_OF_TEN = rf"10(?:[{RAISED_DIGITS}⁻]{{1,4}}|\^\(?{_DASH}?[0-9]{{1,3}}\)?|−[0-9]{{1,2}}(?![0-9.]))"
_AMOUNT = (
    rf"(?:(?:{_DECIMAL}{_GAP}{_TIMES}{_GAP})?{_POWER_OF_TEN}"
    rf"|{_DECIMAL}(?:[eE](?:{_DASH}|\+)?[0-9]{{1,3}}|/{_DECIMAL})?)"
)
_OPENS = rf"(?:^|(?<=[=(\[,;])){_GAP}"
_CLOSES = rf"(?={_GAP}(?:$|[)\],;%]|\.\s*$|×{_GAP}10)|\s+[^\W\d]|\s+[(\[])"

_SIGNED_EXPONENT = re.compile(
    rf"(?:{_START}(?P<mantissa>{_DECIMAL}){_GAP})?(?P<times>{_TIMES})?{_GAP}(?<![0-9.])10"
    rf"(?P<sign>\s?(?:{_DASH}|\+)\s?)(?P<digits>[0-9]{{1,3}}){_WHOLE_ENDS}"
)
_JOINED_EXPONENT = re.compile(
    rf"{_START}(?P<mantissa>{_DECIMAL}){_GAP}(?P<times>{_TIMES}){_GAP}10(?P<digits>[1-9][0-9]?){_WHOLE_ENDS}"
)
_LETTER_FOR_TIMES = re.compile(rf"{_START}({_DECIMAL}){_GAP}[xX]{_GAP}(?=10{_RAISED_NEXT})")
_RAISED_POINT = re.compile(
    rf"{_START}(?P<whole>[0-9]{{1,30}}+)(?P<point>\s?{_DOT}\s?)(?!10{_RAISED_NEXT}|10\s?{_DASH}\s?[0-9])"
    rf"(?P<decimals>[0-9]{{1,30}}+)(?!\.[0-9])"
)
_RANGE = re.compile(
    rf"{_OPENS}(?P<range>(?P<low>{_DASH}?{_AMOUNT}){_GAP}(?P<dash>{_DASH}{{1,2}}){_GAP}(?P<high>{_AMOUNT})){_CLOSES}"
)
_DASHED = re.compile(rf"{_START}({_DECIMAL})[–—]({_DECIMAL})")
_STOP_FOR_TIMES = re.compile(
    rf"{_START}(?P<mantissa>[1-9])\.10(?:{_DASH}(?P<lost>[0-9]{{1,2}})(?![0-9.])|(?={_RAISED_NEXT}))"
)
_LESS_ONE = re.compile(rf"(?:{_OPENS}{_DECIMAL}|\))−1(?={_GAP}(?:$|[,;]|\.\s*$))|\({_DECIMAL}−1\)")
_TIGHT_MINUS = re.compile(r"(?:\)|(?<![\w.])10)−[0-9]{1,2}(?![0-9.])")
_SPACED_SIGN = re.compile(r"\s[−+×]\s")
_LED_TO_NUMBER = re.compile(rf"(?<!{_DASH})(?:{_DASH}{{2,80}}+|—){_GAP}(\([0-9][0-9.]{{0,4}}[a-z]?\))\s*+$")
_THOUSANDS = re.compile(rf"{_START}[0-9]{{1,3}}(?:,0[0-9][0-9]){{1,9}}(?![0-9])")
_MAY_HOLD_ONE = re.compile(
    rf"10|[0-9]{_GAP}(?:{_DOT}|{_DASH}|,0)|[{RAISED_DIGITS})]{_GAP}{_DASH}|{_DASH}{_GAP}\("
)


class Misprint(NamedTuple):
    start: int
    end: int
    doubt: str  # a sentence that says what to write
    meant: str = ""  # where only one reading makes sense
    is_arithmetic: bool = False  # it may be meant as it stands, as with the signs of a keyboard


def _ends(text: str, match: re.Match[str]) -> bool:
    return bool(re.match(_CLOSES, text[match.end() : match.end() + 20]))


def _stands_alone(text: str, match: re.Match[str]) -> bool:
    before = text[max(0, match.start() - 4) : match.start()].rstrip()
    return (not before or before[-1] in "=([,;") and _ends(text, match)


def _lost_signed_exponents(text: str) -> Iterator[Misprint]:
    for match in _SIGNED_EXPONENT.finditer(text):
        mantissa, times, sign, digits = match.group("mantissa", "times", "sign", "digits")
        is_spaced = len(sign) == 3
        if times not in (None, "×") and not mantissa or mantissa and not times:
            continue
        if "+" in sign and (times != "×" or is_spaced) or is_spaced and times != "×":
            continue
        is_alone = _stands_alone(text, match)
        before = text[max(0, match.start() - 2) : match.start()].strip()
        is_last_term = not sign.isascii() and re.search(rf"(?:{_DASH}|\+)$", before) and _ends(text, match)
        if not (times and not is_spaced or is_alone or is_last_term):
            continue
        exponent = plain(sign).strip() + digits
        start = match.start() if mantissa else match.start("sign") - 2
        found = text[start : match.end()]
        meant = f"{mantissa or 1}e{exponent}"
        yield Misprint(
            start,
            match.end(),
            f"'{found}' looks like a power of ten that has lost its raised exponent. If so, write {meant}.",
            meant if mantissa and not is_spaced and times != "*" else "",
            found.isascii() and times in ("*", None) or not (times or is_alone),
        )


def _lost_plain_exponents(text: str) -> Iterator[Misprint]:
    for match in _JOINED_EXPONENT.finditer(text):
        mantissa, times, digits = match.group("mantissa", "times", "digits")
        if times == "*" and not ("." in mantissa and _stands_alone(text, match)):
            continue
        doubt = (
            f"'{match[0]}' looks like a power of ten that has lost its raised exponent. If so, write "
            f"{mantissa}e{digits}. For the product, write 10{digits}*{mantissa}."
        )
        yield Misprint(*match.span(), doubt, is_arithmetic=times == "*")


def _letters_for_times(text: str) -> Iterator[Misprint]:
    for match in _LETTER_FOR_TIMES.finditer(text):
        meant = f"{match[1]}*"
        doubt = f"the letter in '{match[0]}10' stands for a sign of multiplication. Write {meant}10."
        yield Misprint(*match.span(), doubt, meant)


def _raised_points(text: str) -> Iterator[Misprint]:
    for match in _RAISED_POINT.finditer(text):
        whole, point, decimals = match.group("whole", "point", "decimals")
        is_no_product = whole == "0" or decimals.startswith("0") and decimals != "0"
        if len(point) > 1 and not (is_no_product or whole == "1"):
            continue
        meant = f"{whole}.{decimals}"
        doubt = f"'{match[0]}' may have a raised decimal point. If so, write {meant}."
        if not is_no_product:
            doubt += f" For a product, write {whole}*{decimals}."
        yield Misprint(*match.span(), doubt, meant if is_no_product else "")


def _size(amount: str) -> float:
    text = re.sub(r"[\s()]", "", plain(amount)).replace("10-", "10^-")
    above, _, below = respelled(text).partition("/")
    try:
        return float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        return float("nan")


def _ranges(text: str) -> Iterator[Misprint]:
    """A difference of two numbers that is below zero. Nobody types one: they would type its value."""
    for match in _RANGE.finditer(text):
        low, high = match.group("low", "high")
        shared = re.match(rf"({_DECIMAL})({_GAP}[×·⋅xX].*)", high)  # 2–5 × 10⁻⁴ has one power for both ends
        if (
            shared
            and re.fullmatch(_DECIMAL, low)
            and not match["dash"].isascii()
            and float(low) < float(shared[1])
        ):
            low += shared[2]
        is_whole_value = text[: match.start()].rstrip()[-1:] in ("", "=") if match.start() < 200 else False
        if _size(low) < _size(high) and (is_whole_value or not match["dash"].isascii()):
            doubt = (
                f"'{match['range']}' looks like a range, and one number is needed here. Choose one; to vary "
                f"it, give [{_size(low):.12g}, {_size(high):.12g}] under [vary] in a study."
            )
            yield Misprint(*match.span("range"), doubt, is_arithmetic=match["dash"].isascii())


def _dashes(text: str) -> Iterator[Misprint]:
    """Within a formula, two numbers around the dash of a range may well be a difference."""
    for match in _DASHED.finditer(text):
        if match[1] != "1":
            doubt = f"'{match[0]}' has the dash of a range. For a difference write a minus, with spaces."
            yield Misprint(*match.span(), doubt, is_arithmetic=True)


def _lost_negative_powers(text: str) -> Iterator[Misprint]:
    """Print sets spaces around a minus, except in an exponent."""
    tight = _TIGHT_MINUS.finditer(text) if _SPACED_SIGN.search(text) else ()
    for match in itertools.chain(_LESS_ONE.finditer(text), tight):
        doubt = "it may have lost a raised exponent. If so, write that with ^, as in ^(-1)."
        yield Misprint(*match.span(), doubt, is_arithmetic=True)


def _stops_for_times(text: str) -> Iterator[Misprint]:
    """Some journals print 5·10⁻⁴ as 5.10⁻⁴."""
    for match in _STOP_FOR_TIMES.finditer(text):
        mantissa, lost = match.group("mantissa", "lost")
        meant = f"{mantissa}e-{lost}" if lost else f"{mantissa}*10"
        doubt = f"the point in '{match[0]}' may stand for times. If so, write {meant}; if not, {mantissa}.1."
        yield Misprint(*match.span(), doubt, is_arithmetic=text[match.start() : match.end() + 1].isascii())


def _numbers_of_equations(text: str) -> Iterator[Misprint]:
    if match := _LED_TO_NUMBER.search(text):
        doubt = f"{match[1]} looks like the number of the equation. If so, take it out, with its dashes."
        yield Misprint(*match.span(), doubt, f"  {match[1]}", is_arithmetic=match[0].isascii())


def _thousands(text: str) -> Iterator[Misprint]:
    """Outside all brackets, the comma is refused anyway."""
    for match in _THOUSANDS.finditer(text) if "(" in text else ():
        doubt = f"the comma in '{match[0]}' parts two numbers. Write one number without it, or with a point."
        yield Misprint(*match.span(), doubt, is_arithmetic=True)


_KINDS = (
    _stops_for_times,
    _ranges,
    _raised_points,
    _letters_for_times,
    _lost_signed_exponents,
    _lost_plain_exponents,
    _dashes,
    _lost_negative_powers,
    _thousands,
    _numbers_of_equations,
)


def misprints(line: str) -> Iterator[Misprint]:
    if _MAY_HOLD_ONE.search(line):
        for kind in _KINDS:
            yield from kind(line)


def refuse_misprints(line: str) -> None:
    """Keyboard arithmetic is left to `warn_of_arithmetic`: it may be meant."""
    if not line.isascii() or "x" in line.lower():
        for misprint in misprints(line):
            if not misprint.is_arithmetic:
                raise SweepError(misprint.doubt)


def warn_of_arithmetic(line: str) -> None:
    """Says nothing of a line that is going to be refused."""
    found = list(misprints(line))
    if found and all(misprint.is_arithmetic for misprint in found):
        text = line[found[0].start : found[0].end].strip()
        warnings.warn(f"'{text}' is read as it stands, but {found[0].doubt}", SweepWarning, stacklevel=2)


def mended(line: str) -> tuple[str, list[str]]:
    """The line with each misprint that has one reading put right, and a note of each."""
    notes = list[str]()
    if not _MAY_HOLD_ONE.search(line) or any(_ranges(line)):
        return line, notes
    for kind in _KINDS:
        pieces = []
        done = 0
        for misprint in kind(line):
            if misprint.meant:
                pieces += [line[done : misprint.start], misprint.meant]
                notes.append(
                    f"'{line[misprint.start : misprint.end].strip()}' is read as {misprint.meant.strip()}"
                )
                done = misprint.end
        line = "".join([*pieces, line[done:]])
    return line, notes


def mended_aloud(text: str) -> str:
    """As `mended`, with the notes and any doubt of keyboard arithmetic as warnings."""
    text, notes = mended(text)
    if notes:
        warnings.warn(f"{'; '.join(notes[:10])}.", SweepWarning, stacklevel=2)
    warn_of_arithmetic(text)
    return text
