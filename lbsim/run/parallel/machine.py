"""What this process may use of the machine, inside a container or a batch job too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Return the cores that this process may run on, or its CPU quota if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory() -> float:
    """Return the bytes of memory that this process may fill; infinity if that is unknown."""
    whole = math.inf
    with suppress(AttributeError, ValueError, OSError):
        whole = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            whole = min(whole, address_space)
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([whole, *(limit for (limit,) in limits)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in these files, for this process's control group and those above it."""
    for folder in _group_folders(controller):
        # No limit is written as "max" or as -1.
        with suppress(OSError, ValueError):
            words = " ".join((folder / file).read_text() for file in files).split()
            if min(numbers := [int(word) for word in words]) > 0:
                yield numbers


def _group_folders(controller: str) -> Iterator[Path]:
    """Version 1 of control groups has a tree for each controller; version 2 has one, unnamed."""
    # In a container, the top of the tree is the process's own group, whatever its path.
    yield _GROUPS / controller
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / level for level in (group, *group.parents))
