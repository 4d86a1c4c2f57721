"""Reading text files as editors and spreadsheets save them."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sweep_engine.errors import SweepError, SweepWarning

MAX_FILE_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""")
_WESTERN = "cp1252"
_OFFER = (
    "save it as UTF-8, or name its code page with --encoding (in Python, encoding=): cp1250 for Central "
    "Europe, cp1251 for Cyrillic, cp1253 for Greek, gbk, shift_jis, mac_roman, and so on"
)
_code_page = ContextVar[str | None]("code_page", default=None)


@contextmanager
def reading_as(encoding: str | None) -> Iterator[None]:
    """Inside, a file that is not Unicode has this code page, and so have the files that it names."""
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise SweepError(
                f"{repr(encoding)[:60]} is not an encoding. Use a name such as cp1251, latin-1 or shift_jis."
            ) from None
    token = _code_page.set(encoding or _code_page.get())
    try:
        yield
    finally:
        _code_page.reset(token)


def _known_encodings(data: bytes) -> list[str]:
    """What to try, in order. An editor that saves XML as UTF-8 often leaves the old declaration."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return [name]
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    declared = _XML_DECLARATION.match(head)
    return [name for name in ("utf-8-sig", _code_page.get(), declared and declared[1].decode()) if name]


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError):
        return None
    return None if "\0" in text else text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _refuse_damaged_utf8(data: bytes) -> None:
    """Windows-1252 takes almost any bytes, and would garble every other letter for one stray byte."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * stray:
        line = text.count("\n", 0, text.find("\ufffd")) + 1
        raise SweepError(
            f"line {line}: a character here is not UTF-8, unlike the rest. Type it again. "
            f"If the whole file has another encoding, {_OFFER}."
        )


def _warn_of_code_page(text: str, name: str) -> None:
    """No rule tells one code page from another, so the user is shown what ours makes of the letters."""
    if first := re.search(r"[^\x00-\x7f]", text):
        line = text.count("\n", 0, first.start()) + 1
        start = max(text.rfind("\n", 0, first.start()) + 1, first.start() - 20)
        excerpt = text[start : first.start() + 20].partition("\n")[0]
        warnings.warn(
            f"{name} is not UTF-8, and is read as Windows-1252, in which line {line} has {excerpt!r}. "
            f"If you wrote something else, {_OFFER}.",
            SweepWarning,
            stacklevel=2,
        )


def decode(data: bytes, name: str = "the text") -> str:
    """Unicode, the code page of `reading_as`, what XML declares, or else Windows-1252. Lines end in LF."""
    for encoding in _known_encodings(data):
        if (text := _decoded(data, encoding)) is not None:
            return text
    given = _code_page.get()
    if given or (text := _decoded(data, _WESTERN)) is None:
        raise SweepError(
            f"this is not text in UTF-8, UTF-16 or {given or 'Windows-1252'}. If it is text, {_OFFER}."
        )
    _refuse_damaged_utf8(data)
    _warn_of_code_page(text, name)
    return text


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The decoded file. Messages leave the path to the caller."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise SweepError(f"cannot read the file ({error.strerror}).") from None
    if len(data) > limit:
        raise SweepError(f"the file is larger than the limit of {limit / 1e6:g} MB.")
    return decode(data, str(path))


def without_fences(text: str) -> str:
    """Without the marks that text takes along from Markdown or a terminal. Lines keep their numbers."""
    return re.sub(r"(?m)^```[\w-]*[^\S\n]*$|\x1b\[[0-9;]{0,20}m", "", text)
