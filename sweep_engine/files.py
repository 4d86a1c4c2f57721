"""The one writer: a file is written as a hidden draft beside its place, and then renamed.

So its name holds the whole earlier file or the whole new one, whatever happens on the way.
"""

import errno
import os
import re
import stat
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sweep_engine.errors import SweepError

Content = bytes | memoryview

_DRAFT = re.compile(r"\..+\.[0-9a-f]{32}\.tmp")  # the dot hides it from Parquet readers
_MOST_NAME_LETTERS = 24  # of a file's name in its draft's, so that the longest name has a draft too
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_drafts: set[Path] = set()
_changing = threading.RLock()  # held while a draft is made, and while drafts land


class CannotWrite(SweepError):
    """The system refused a file. The message names it."""


def system_path(path: str | os.PathLike[str], folder: str | os.PathLike[str] = "") -> Path:
    """A path from a text, as the disk spells it: files often have UTF-8 names in a locale that is not."""
    text = os.fspath(path)
    native = Path(folder, text)
    try:
        in_utf8 = Path(folder, os.fsdecode(text.encode(errors="surrogateescape")))
    except UnicodeError:
        return native
    try:
        os.fsencode(text)
    except UnicodeError:
        return in_utf8
    return in_utf8 if os.path.lexists(in_utf8) and not os.path.lexists(native) else native


def draft_name(name: str) -> str:
    return f".{name[:_MOST_NAME_LETTERS]}.{os.urandom(16).hex()}.tmp"


def is_draft(name: str) -> bool:
    return bool(_DRAFT.fullmatch(name))


def stop_writing() -> None:
    """For a process that is about to exit: a landing ends, the drafts go, and no other thread makes one."""
    _changing.acquire()
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        remedy = " Make room, and run the same command again." if error.errno in _NO_ROOM else ""
        raise CannotWrite(f"{path}: cannot write the file ({reason}).{remedy}") from None


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise NotADirectoryError(errno.ENOTDIR, f"{error.filename} is not a folder") from None


def _inherit(draft: Path, path: Path) -> None:
    """The draft takes the owner and permissions of the file that it will replace, as far as it may."""
    try:
        earlier = path.lstat()
    except FileNotFoundError:
        return
    if stat.S_ISDIR(earlier.st_mode):
        raise IsADirectoryError(errno.EISDIR, "a folder has this name")
    if not stat.S_ISREG(earlier.st_mode):
        return
    for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(earlier.st_mode))


@contextmanager
def _drafted(path: Path, content: Content, *, durable: bool = True, mode: int = 0o666) -> Iterator[Path]:
    _make_folder(path.parent)
    draft = path.parent / draft_name(path.name)
    try:
        with _changing:
            _drafts.add(draft)
            file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        with file:
            _inherit(draft, path)
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def _land_if_free(draft: Path, path: Path) -> bool:
    """A link, unlike a rename, fails if another process took the name a moment ago."""
    try:
        os.link(draft, path)
    except OSError:  # the name is taken, or the file system has no links
        if os.path.lexists(path):
            return False
        os.replace(draft, path)
    return True


def write_own(
    path: Path, content: Content, *, replace: bool = True, durable: bool = True, mode: int = 0o666
) -> None:
    """A file whose name we chose. A link of that name is replaced, and what it points to is left alone.

    Without `replace`, a file that is there stays. A `durable` file is on the disk before it has its name.
    """
    with _naming(path), _drafted(path, content, durable=durable, mode=mode) as draft, _changing:
        try:
            if replace:
                os.replace(draft, path)
            else:
                _land_if_free(draft, path)
        except FileNotFoundError:
            if not path.exists():  # else another process finished the same work, and cleared our draft away
                raise


def is_stream(path: Path) -> bool:
    """A pipe, a device, or the file that our own output goes to: a rename would cut its reader off."""
    try:
        found = path.stat()
    except OSError:
        return False
    for descriptor in (1, 2):
        with suppress(OSError):
            if path.is_symlink() and os.path.samestat(found, os.fstat(descriptor)):
                return True
    return not (stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode))


def write_file(path: Path, content: Content) -> None:
    """A file that the user named. As in a shell, a link is followed and a read-only file is refused."""
    path = system_path(path)
    with _naming(path):
        if is_stream(path):
            with path.open("ab") as stream:
                stream.write(content)
            return
        target = Path(os.path.realpath(path))
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        with _drafted(target, content) as draft, _changing:
            os.replace(draft, target)


@contextmanager
def _all_drafted(files: Iterable[tuple[Path, Content]]) -> Iterator[list[tuple[Path, Path]]]:
    with ExitStack() as stack:
        drafts = []
        for path, content in files:
            with _naming(path):
                drafts.append((stack.enter_context(_drafted(path, content)), path))
        yield drafts


def write_together(files: Iterable[tuple[Path, Content]], *, instead_of: Iterable[Path]) -> None:
    """Files that take the place of earlier ones, and land in this order.

    Nothing changes until all are written. The earlier ones then go first, so not even a kill leaves a mix.
    """
    with _all_drafted(files) as drafts, _changing:
        for path in instead_of:
            with _naming(path):
                path.unlink(missing_ok=True)
        for draft, path in drafts:
            with _naming(path):
                os.replace(draft, path)


def write_new(texts: Mapping[Path, str]) -> None:
    """Writes UTF-8 to files that do not exist yet: to all of them, or to none."""
    files = [(system_path(path), text.encode(errors="replace")) for path, text in texts.items()]
    for path, _ in files:
        if os.path.lexists(path):
            raise _taken(path)
    with _all_drafted(files) as drafts, _changing, ExitStack() as undo:
        for draft, path in drafts:
            with _naming(path):
                if not _land_if_free(draft, path):
                    raise _taken(path)
            undo.callback(path.unlink)
        undo.pop_all()


def _taken(path: Path) -> SweepError:
    return SweepError(f"{path} exists already, and is left as it is. Use another name.")
