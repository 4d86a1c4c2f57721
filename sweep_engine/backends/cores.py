"""How many cores this process may keep busy."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8").split()
    except (OSError, ValueError):
        return []


def _quotas(root: Path) -> Iterator[float]:
    """In cores: of our control group and of each above it, in either version of cgroups."""
    for line in _words(root / "proc/self/cgroup"):
        _, controllers, group = (line.split(":", 2) + ["", ""])[:3]
        if controllers and "cpu" not in controllers.split(","):
            continue
        inside = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / x for x in (inside, *inside.parents)):
            words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(
                folder / "cpu.cfs_period_us"
            )
            if len(words) == 2 and all(x.isdecimal() and int(x) for x in words):
                yield int(words[0]) / int(words[1])


@functools.cache
def quota(root: Path = Path("/")) -> float:
    """A container's limit, or infinity."""
    return min(_quotas(root), default=math.inf)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, quota()))
