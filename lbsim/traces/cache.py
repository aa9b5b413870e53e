"""A bounded store of what has been read, so that a sweep reads each file once."""

import stat
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.config.text import opened
from lbsim.traces.source import Source

T = TypeVar("T")


class Cache:
    """Forgets the least recently used entries past a count or a size; keeps the newest."""

    def __init__(self, entries: int, megabytes: int) -> None:
        self._most_entries = entries
        self._most_bytes = megabytes << 20
        self._entries: dict[Hashable, tuple[Any, int]] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value under a key, making it if it is not there."""
        if key not in self._entries:
            made = make()
            self._entries[key] = made, _array_bytes(made)
        self._entries[key] = self._entries.pop(key)
        while len(self._entries) > 1 and (
            len(self._entries) > self._most_entries
            or sum(size for _, size in self._entries.values()) > self._most_bytes
        ):
            del self._entries[next(iter(self._entries))]
        value: T = self._entries[key][0]
        return value

    def clear(self) -> None:
        """Forget everything."""
        self._entries.clear()


TABLES = Cache(entries=32, megabytes=256)
COLUMNS = Cache(entries=256, megabytes=128)
TRACES = Cache(entries=256, megabytes=256)
LOCK = threading.RLock()


def version_of(source: Source) -> Hashable:
    """Return a key that changes whenever the source's content does."""
    if source.file is None:
        return source.label
    return tuple(map(version_of_file, source.files()))


def version_of_file(file: Path) -> Hashable:
    """Return a key that changes whenever a file's content does."""
    try:
        status = file.stat()
    except (OSError, ValueError):
        with opened(file):
            raise ConfigError("it changed while it was being read; try again") from None
    if stat.S_ISFIFO(status.st_mode) or stat.S_ISCHR(status.st_mode):
        raise ConfigError("it is a pipe or a device; save the trace in a file first")
    # File times move in ticks, and an edit within the tick of the last one would not show.
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    tick = 2.0 if changed % 10**9 == 0 else 0.02
    if 0 <= (age := time.time() - changed / 1e9) < tick:
        time.sleep(tick - age)
    return file, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _array_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        return sum(_array_bytes(getattr(value, field.name)) for field in fields(value))
    return 0
