"""The cores and the memory that this process may use, within a container's or a job's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from oed.errors import InputError

GIB = 2**30

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for folder in _control_groups("cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and min(quota) > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def usable_memory() -> int:
    """Return the bytes that this job's processes on this machine may use between them.

    The variable OED_MEMORY, in GiB, takes the place of what the machine says.
    """
    import psutil

    if text := os.environ.get("OED_MEMORY"):
        with suppress(ValueError, OverflowError):
            if (given := int(float(text) * GIB)) > 0:
                return given
        raise InputError(f"OED_MEMORY is '{text}'. Give a number of GiB, such as 16.")
    limits = [psutil.virtual_memory().total]
    for folder in _control_groups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limits)


def process_memory_limit() -> float:
    """Return the most that one process may allocate, as `ulimit -v` and `ulimit -d` set it."""
    try:
        import resource
    except ImportError:
        return math.inf
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and its parents, in version 1 or 2."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    """Return a file's whole numbers, or none if it is absent or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
