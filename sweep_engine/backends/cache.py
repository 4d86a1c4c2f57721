"""Compiled kernels on disk, keyed by what they compute, this package's code and the versions.

A hit needs no JAX. The cache is only ever a short cut: an entry that is damaged, or a folder that cannot
be written, costs one compilation.
"""

import contextlib
import functools
import hashlib
import json
import os
from importlib import metadata
from pathlib import Path
from typing import Any

from sweep_engine.files import CannotWrite, write_own

MAX_ENTRIES = 2000


def folder() -> Path | None:
    chosen = os.environ.get("SWEEP_ENGINE_CACHE")
    if chosen is not None:
        return Path(chosen) if chosen not in ("", "off") else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sweep-engine"


def source_digest(package: Path) -> str:
    """Of every source file and its place. A list of the folders that are traced would go stale unseen."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _environment() -> str:
    versions = [metadata.version(name) for name in ("jax", "llvmlite")]
    return repr((versions, source_digest(Path(__file__).parents[1])))


def _path(key: str) -> Path | None:
    place = folder()
    return place and place / f"{hashlib.sha256((_environment() + key).encode()).hexdigest()}.kernel"


def fetch(key: str) -> tuple[dict[str, Any], bytes] | None:
    """What describes the kernel, and its code."""
    if (path := _path(key)) is None:
        return None
    try:
        data = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(data[32:]).digest() != data[:32]:
        return None
    header, code = data[32:].split(b"\n", 1)
    about = json.loads(header)
    return about | {"shapes": {name: tuple(shape) for name, shape in about["shapes"].items()}}, code


def keep(key: str, about: dict[str, Any], code: bytes) -> None:
    if (path := _path(key)) is None:
        return
    data = json.dumps(about).encode() + b"\n" + code
    with contextlib.suppress(OSError, CannotWrite):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_own(path, hashlib.sha256(data).digest() + data, durable=False, mode=0o600)
        entries = list(path.parent.glob("*.kernel"))
        if len(entries) > MAX_ENTRIES:
            for old in sorted(entries, key=lambda entry: entry.stat().st_mtime)[: MAX_ENTRIES // 4]:
                old.unlink()
