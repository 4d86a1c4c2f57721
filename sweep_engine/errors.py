"""The exception for a user's mistake, and the one warning."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class SweepError(ValueError):
    """Input that cannot be used. The message says where, what was found and what to change."""


class MissingDataFile(SweepError):
    """A model names a file of data that is not there."""


class SweepWarning(UserWarning):
    """A result that stands, with a caveat that its reader should know."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known name or lists them."""
    names = list(known)
    close = [other for other in names if other.casefold() == name.casefold()]
    close = close or difflib.get_close_matches(name[:100], names[:5000], n=1)
    if close:
        return f" Did you mean '{close[0]}'?"
    if not names:
        return ""
    return f" Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else '.'}"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts a file, line or key in front of any SweepError raised inside."""
    try:
        yield
    except SweepError as error:
        kind = MissingDataFile if isinstance(error, MissingDataFile) else SweepError
        raise kind(f"{place}: {error}") from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SweepError(
            f"this needs the '{extra}' extra, which is not installed. "
            f'In the sweep-engine folder, run: pip install ".[{extra}]"'
        ) from None
