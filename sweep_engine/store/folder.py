"""A run's folder, on disk or behind an fsspec URL. A file appears in it whole or not at all."""

import contextlib
import errno
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sweep_engine.errors import SweepError, import_extra
from sweep_engine.files import CannotWrite, Content, draft_name, system_path, write_own, write_together

Location = str | os.PathLike[str]
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "memory")


class Folder:
    """Names are relative, with forward slashes."""

    def __init__(self, location: Location) -> None:
        self.shown = os.fspath(location)
        self.location: Path | str = system_path(location).expanduser().absolute()

    def _path(self, name: str) -> Path:
        """Our own names are UTF-8 in every locale, so that a manifest lists them alike in all."""
        return Path(self.location, os.fsdecode(name.encode(errors="surrogateescape")))

    def names(self, inside: str = "") -> list[str]:
        try:
            found = os.listdir(self._path(inside))
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise SweepError(f"{self.shown} is a file, and is left as it is. Name a folder.") from None
        return sorted(os.fsencode(name).decode(errors="surrogateescape") for name in found)

    def read(self, name: str) -> bytes | None:
        try:
            return self._path(name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def source(self, name: str) -> Any:
        """An open file for a Parquet reader. Arrow takes a path as text only if it is UTF-8."""
        import pyarrow

        return pyarrow.OSFile(os.fsencode(self._path(name)))

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        path = self._path("")
        return shutil.disk_usage(next(x for x in (path, *path.parents) if x.exists())).free

    def write(self, name: str, data: Content, *, replace: bool = True) -> None:
        """Without `replace`, a file that is there stays, even if another process wrote it a moment ago."""
        is_part = name.endswith(".parquet")  # which can be made again if the power fails
        try:
            write_own(self._path(name), data, replace=replace, durable=not is_part)
        except CannotWrite as error:
            raise SweepError(f"{error} Finished chunks are kept.") from None

    def write_together(self, files: Sequence[tuple[str, bytes]], *, instead_of: Sequence[str]) -> None:
        """Removes the earlier files and writes the new ones, in order. The two never stand side by side."""
        placed = [(self._path(name), content) for name, content in files]
        write_together(placed, instead_of=[self._path(name) for name in instead_of])


class RemoteFolder(Folder):
    def __init__(self, url: str) -> None:
        import fsspec

        self.shown = self.location = url
        if url.startswith(("s3://", "s3a://")):
            import_extra("s3fs", "s3")
        with self._reaching():
            self.fs, self.root = fsspec.url_to_fs(url, use_listings_cache=False)

    @contextlib.contextmanager
    def _reaching(self, writing: str = "") -> Iterator[None]:
        """Each store's library has errors of its own, and most are no OSError."""
        try:
            yield
        except Exception as error:
            failed = f"write {writing} in" if writing else "use"
            raise SweepError(
                f"cannot {failed} {self.shown} ({str(error) or type(error).__name__}). Check the URL, "
                "the connection and your credentials, and run the same command again: finished chunks are "
                "kept."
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

    def write_together(self, files: Sequence[tuple[str, bytes]], *, instead_of: Sequence[str]) -> None:
        for name in instead_of:
            self.remove(name)
        for name, content in files:
            self.write(name, content)

    def write(self, name: str, data: Content, *, replace: bool = True) -> None:
        is_object_store = self.shown.partition("://")[0] in _OBJECT_STORES
        with self._reaching(name):
            (self._put if is_object_store else self._rename_into)(self._url(name), bytes(data), replace)

    def _put(self, path: str, data: bytes, replace: bool) -> None:
        """One request, which lands whole or not at all. No folder is made, since that would make a bucket."""
        with contextlib.suppress(FileExistsError):
            self.fs.pipe_file(path, data, mode="overwrite" if replace else "create")

    def _rename_into(self, path: str, data: bytes, replace: bool) -> None:
        if not replace and self.fs.exists(path):
            return
        place, _, name = path.rpartition("/")
        draft = f"{place}/{draft_name(name)}"
        self.fs.makedirs(place, exist_ok=True)
        try:
            self.fs.pipe_file(draft, data)
            self.fs.mv(draft, path)
        except BaseException as error:
            with contextlib.suppress(Exception):
                self.fs.rm_file(draft)
            # Another process may have finished the run, and cleared our draft away.
            if not (isinstance(error, FileNotFoundError) and self.fs.exists(path)):
                raise


def open_folder(location: Location) -> Folder:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise SweepError(f"a run's folder is a path or a URL, not {repr(location)[:60]}.")
    text = os.fspath(location)
    if text.startswith("file://"):
        return Folder(text.removeprefix("file://"))
    return RemoteFolder(text) if re.match(r"[\w+:.-]+://", text) else Folder(text)
