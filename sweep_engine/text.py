"""Reading text files as editors and spreadsheets save them, and writing new ones."""

import codecs
import re
from pathlib import Path

from sweep_engine.errors import SweepError

MAX_FILE_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""")


def _encodings(data: bytes) -> list[str]:
    """What to try, in order. An editor that saves XML as UTF-8 often leaves the old declaration."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return [name]
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    declared = _XML_DECLARATION.match(head)
    return ["utf-8-sig", *([declared[1].decode()] if declared else []), "cp1252"]


def _refuse_damaged_utf8(data: bytes) -> None:
    """Windows-1252 takes almost any bytes, and would garble every other letter for one stray byte."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * stray:
        line = text.count("\n", 0, text.find("\ufffd")) + 1
        raise SweepError(f"line {line}: a character here is not UTF-8, unlike the rest. Type it again.")


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, or what XML declares, or else Windows-1252; lines end in LF."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                _refuse_damaged_utf8(data)
            return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    raise SweepError("this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The decoded file. Messages leave the path to the caller."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise SweepError(f"cannot read the file ({error.strerror}).") from None
    if len(data) > limit:
        raise SweepError(f"the file is larger than the limit of {limit / 1e6:g} MB.")
    return decode(data)


def write_new(path: Path, text: str) -> None:
    """Writes UTF-8 to a file that does not exist yet."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except FileExistsError as error:
        raise SweepError(
            f"{error.filename} exists already, and is left as it is. Use another name."
        ) from None
    except OSError as error:
        raise SweepError(f"{path}: cannot write the file ({error.strerror}).") from None
