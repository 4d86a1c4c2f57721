"""Reading text files as editors and spreadsheets save them, and writing new ones."""

import codecs
from pathlib import Path

from sweep_engine.errors import SweepError

MAX_FILE_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark, or else Windows-1252; lines end in LF."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:2000]
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in (encoding, "cp1252") if encoding == "utf-8-sig" else (encoding,):
        try:
            text = data.decode(attempt)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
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
