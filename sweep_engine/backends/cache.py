"""Compiled kernels on disk, keyed by what they compute, the code that can make them, and the versions.

A hit needs no JAX. The cache is only ever a short cut: an entry that is damaged, or a folder that cannot
be written, costs one compilation.
"""

import contextlib
import functools
import hashlib
import json
import os
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from sweep_engine.backends.program import Program
from sweep_engine.files import CannotWrite, write_own

MAX_ENTRIES = 2000
_PACKAGE = Path(__file__).parents[1]
_PART = re.compile(rb"sweep_engine(?:\.| import )(\w+)")


def folder() -> Path | None:
    chosen = os.environ.get("SWEEP_ENGINE_CACHE")
    if chosen is not None:
        return Path(chosen) if chosen not in ("", "off") else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sweep-engine"


def _sources(part: Path) -> list[Path]:
    return sorted(part.rglob("*.py")) if part.is_dir() else list(part.parent.glob(f"{part.name}.py"))


def source_digest(part: Path) -> tuple[str, frozenset[str]]:
    """A digest of every source file of a package or module and its place, and the parts that they import.

    Imports are read from the text, since a list of them would go stale unseen.
    """
    digest = hashlib.sha256()
    imported = set[bytes]()
    for path in _sources(part):
        text = path.read_bytes()
        digest.update(path.relative_to(part.parent).as_posix().encode())
        digest.update(text)
        imported.update(_PART.findall(text))
    return digest.hexdigest(), frozenset(name.decode() for name in imported)


_digest_once = functools.cache(source_digest)


@functools.cache
def _versions() -> list[str]:
    return [metadata.version(name) for name in ("jax", "llvmlite")]


@functools.cache
def code_digest(module: str, package: Path = _PACKAGE) -> str:
    """Of the top-level parts of our package that this module's part imports, at any remove.

    A module that is not ours could use any of them.
    """
    own = [name.decode() for name in _PART.findall(module.encode())]
    waiting = {"backends", *(own or (path.stem for path in package.glob("[!_]*")))}
    digests = {}
    while waiting:
        name = waiting.pop()
        digests[name], imported = _digest_once(package / name)
        waiting |= imported - digests.keys()
    return repr((_versions(), sorted(digests.items())))


def key_of(program: Program, target: object) -> str:
    """`target` is all that the compiled code depends on besides the program."""
    module = getattr(program.build, "__module__", "")
    return repr((code_digest(module), program.key, program.inputs, target))


def _path(key: str) -> Path | None:
    place = folder()
    return place and place / f"{hashlib.sha256(key.encode()).hexdigest()}.kernel"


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
