"""A run's folder, on disk or behind an fsspec URL. A file appears in it whole or not at all."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep_engine.errors import SweepError, import_extra

Location = str | os.PathLike[str]
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "memory")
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
        if url.startswith(("s3://", "s3a://")):
            import_extra("s3fs", "s3")
        with self._reaching():
            self.fs, self.root = fsspec.url_to_fs(url, use_listings_cache=False)

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        """Each store's library has errors of its own, and most are no OSError."""
        try:
            yield
        except Exception as error:
            raise SweepError(
                f"cannot use {self.shown} ({str(error) or type(error).__name__}). Check the URL, the "
                "connection and your credentials, and run the same command again: finished chunks are kept."
            ) from None

    def _url(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}".rstrip("/")

    def names(self, inside: str = "") -> list[str]:
        """A store's console makes an empty folder as an object of the folder's own name."""
        own = self._url(inside)
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            paths = (x.rstrip("/") for x in self.fs.ls(own, detail=False) if x != f"{own}/")
            return sorted(x.rpartition("/")[2] for x in paths)
        return []

    def read(self, name: str) -> bytes | None:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            return bytes(self.fs.cat_file(self._url(name)))
        return None

    def source(self, name: str) -> Any:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            return self.fs.open(self._url(name), "rb")
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), f"{self.shown}/{name}")

    def remove(self, name: str) -> None:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self._url(name))

    def free_bytes(self) -> None:
        return None

    def _write(self, name: str, data: bytes | memoryview, replace: bool) -> None:
        is_object_store = self.shown.partition("://")[0] in _OBJECT_STORES
        with self._reaching():
            (self._put if is_object_store else self._rename_into)(self._url(name), bytes(data), replace)

    def _put(self, path: str, data: bytes, replace: bool) -> None:
        """One request, which lands whole or not at all. No folder is made, since that would make a bucket."""
        with contextlib.suppress(FileExistsError):
            self.fs.pipe_file(path, data, mode="overwrite" if replace else "create")

    def _rename_into(self, path: str, data: bytes, replace: bool) -> None:
        if not replace and self.fs.exists(path):
            return
        self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        self.fs.pipe_file(draft := _draft_of(path), data)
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
