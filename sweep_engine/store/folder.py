"""A run's folder, on disk or behind an fsspec URL. A file appears in it whole or not at all."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Any

from sweep_engine.errors import SweepError

Location = str | os.PathLike[str]
_DRAFT = re.compile(r"\..+\.[0-9a-f]{32}\.tmp")  # the dot hides it from Parquet readers


def is_draft(name: str) -> bool:
    return bool(_DRAFT.fullmatch(name))


def _draft_of(path: str) -> str:
    head, _, name = path.rpartition("/")
    return f"{head}/.{name}.{uuid.uuid4().hex}.tmp"


class Folder:
    """Names are relative, with forward slashes."""

    def __init__(self, location: Location) -> None:
        self.shown = os.fspath(location)
        self.location: Path | str = Path(location).expanduser().absolute()

    def _path(self, name: str) -> Path:
        return Path(self.location, name)

    def names(self, inside: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self._path(inside)))
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise SweepError(f"{self.shown} is a file, and is left as it is. Name a folder.") from None

    def read(self, name: str) -> bytes | None:
        try:
            return self._path(name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def source(self, name: str) -> Any:
        """What a Parquet reader can open."""
        return str(self._path(name))

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        path = self._path("")
        return shutil.disk_usage(next(x for x in (path, *path.parents) if x.exists())).free

    def write(self, name: str, data: bytes | memoryview, *, replace: bool = True) -> None:
        """Without `replace`, a file that is there stays, even if another process wrote it a moment ago."""
        try:
            self._write(name, data, replace)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            remedy = "Make room" if full else "Mend that"
            raise SweepError(
                f"cannot write {name} in {self.shown} ({error.strerror or error}). "
                f"{remedy} and run the same command again: finished chunks are kept."
            ) from None

    def _write(self, name: str, data: bytes | memoryview, replace: bool) -> None:
        path = self._path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(_draft_of(path.as_posix()))
        try:
            with draft.open("wb") as file:
                file.write(data)
                if not name.endswith(".parquet"):  # those can be made again if the power fails
                    file.flush()
                    os.fsync(file.fileno())
            if not replace:
                with contextlib.suppress(OSError):  # it exists, or the file system has no links
                    os.link(draft, path)
            if replace or not path.exists():
                os.replace(draft, path)
        except FileNotFoundError:
            if not path.exists():  # else another process finished the run, and cleared our draft away
                raise
        finally:
            draft.unlink(missing_ok=True)


class RemoteFolder(Folder):
    def __init__(self, url: str) -> None:
        import fsspec

        self.shown = self.location = url
        try:
            self.fs, self.root = fsspec.url_to_fs(url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise SweepError(f"{url}: {error}") from None

    def _url(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}".rstrip("/")

    def names(self, inside: str = "") -> list[str]:
        try:
            return sorted(
                x.rstrip("/").rpartition("/")[2] for x in self.fs.ls(self._url(inside), detail=False)
            )
        except FileNotFoundError:
            return []

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(self._url(name)))
        except FileNotFoundError:
            return None

    def source(self, name: str) -> Any:
        return self.fs.open(self._url(name), "rb")

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self._url(name))

    def free_bytes(self) -> None:
        return None

    def _write(self, name: str, data: bytes | memoryview, replace: bool) -> None:
        path = self._url(name)
        if not replace and self.fs.exists(path):
            return
        self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        self.fs.pipe_file(draft := _draft_of(path), bytes(data))
        try:
            self.fs.mv(draft, path)
        except FileNotFoundError:
            if not self.fs.exists(path):
                raise


def open_folder(location: Location) -> Folder:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise SweepError(f"a run's folder is a path or a URL, not {repr(location)[:60]}.")
    text = os.fspath(location)
    if text.startswith("file://"):
        return Folder(text.removeprefix("file://"))
    return RemoteFolder(text) if re.match(r"[\w+:.-]+://", text) else Folder(text)
