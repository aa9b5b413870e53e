"""The sole right to write in a results folder, where lbsim touches only the files that it wrote.

A ledger holds the digest of each such file. So a file of the same name from elsewhere, or one
that has been edited since, is never replaced or deleted.
"""

import errno
import hashlib
import json
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path, PurePath
from typing import BinaryIO

from lbsim.config.errors import ConfigError, brief

OWN_FOLDER = ".lbsim"
"""Holds the store, the ledger, the lock and unfinished files."""

_LOCK_WAIT = 0.25


class LockedFolder:
    """Writes in a folder that `locked` has locked."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._ledger_path = folder / OWN_FOLDER / "ledger.json"
        self._ledger = _read_ledger(self._ledger_path)
        self._numbers = count()

    def draft(self, content: bytes | Callable[[BinaryIO], None]) -> Path:
        """Write a file out of sight, for `publish` to put in its place."""
        path = self.folder / OWN_FOLDER / f"{next(self._numbers)}.draft"
        with path.open("xb") as file:
            file.write(content) if isinstance(content, bytes) else content(file)
            file.flush()
            os.fsync(file.fileno())
        return path

    def recognize(self, digests: Mapping[str, str]) -> None:
        """Take files for lbsim's on other evidence, where the ledger does not list them."""
        self._ledger = {name: [digest] for name, digest in digests.items()} | self._ledger

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if any of these names is taken by a file that is not lbsim's."""
        for name in names:
            self._replaceable(name)

    def publish(self, drafts: Mapping[str, Path]) -> None:
        """Give the drafts their names, in order. Each file appears whole or not at all."""
        for name, draft in drafts.items():
            new = digest_of(draft)
            # Both versions are lbsim's, as a kill may come before or after the renaming.
            self._ledger[name] = sorted({new, self._replaceable(name, new) or new})
        self.draft(json.dumps(self._ledger, indent=1).encode()).replace(self._ledger_path)
        for name, draft in drafts.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            draft.replace(self.folder / name)

    def remove_all_but(self, kept: Iterable[str]) -> None:
        """Delete lbsim's other files, if they are still as it wrote them."""
        for name in self._ledger.keys() - set(kept):
            with suppress(ConfigError):
                if self._replaceable(name):
                    (self.folder / name).unlink()

    def _replaceable(self, name: str, also: str = "") -> str | None:
        """Return the digest of lbsim's own file, or None if the name is free."""
        path = self.folder / name
        if not _is_inside(name):
            raise ConfigError(f"{brief(name)} is not a name for a file inside {self.folder}")
        if not os.path.lexists(path):
            return None
        is_plain = path.is_file() and not path.is_symlink()
        if is_plain and (digest := digest_of(path)) in (also, *self._ledger.get(name, ())):
            return digest
        fault = "has changed since lbsim wrote it" if name in self._ledger else "is not lbsim's"
        raise ConfigError(
            f"{path} {fault}, so it will not be overwritten; move it, or choose another folder"
        )


@contextmanager
def locked(folder: Path) -> Iterator[LockedFolder]:
    """Create and lock a folder, and prove that it can be written."""
    own = folder / OWN_FOLDER
    with writing_in(folder):
        own.mkdir(parents=True, exist_ok=True)
        lock = _lock(own / "lock")
    with closing(lock):
        try:
            with writing_in(folder):
                _remove_drafts(own)
                writer = LockedFolder(folder)
                writer.draft(b"probe")
            yield writer
        finally:
            with suppress(OSError):
                _remove_drafts(own)


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Turn a fault of the disk into a message."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file stands where a folder is needed"
        raise ConfigError(
            f"{folder}: cannot write there ({reason}); check the path, its permissions and the "
            "free space, then run again: the points already saved are kept"
        ) from error


def digest_of(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _lock(path: Path) -> sqlite3.Connection:
    """Borrow SQLite's lock: it is portable, ends with the process, and is not passed to forks."""
    if path.exists() and path.stat().st_size:
        path.unlink()  # A sound lock file is empty.
    if path.exists() and not os.access(path, os.W_OK):
        # SQLite would open it to read, and its lock would then keep nobody out.
        raise PermissionError(errno.EACCES, f"{OWN_FOLDER}/{path.name} is read-only for you")
    connection = sqlite3.connect(path, timeout=_LOCK_WAIT)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise ConfigError(
            f"{path.parents[1]} is in use by another lbsim; wait for it, or choose another folder"
        ) from None
    return connection


def _remove_drafts(own: Path) -> None:
    for draft in own.glob("*.draft"):
        draft.unlink()


def _is_inside(name: str) -> bool:
    path = PurePath(name)
    is_plain = bool(path.parts) and not path.anchor and "\0" not in name
    return is_plain and not {"..", OWN_FOLDER} & set(path.parts)


def _read_ledger(path: Path) -> dict[str, list[str]]:
    try:
        return {name: list(digests) for name, digests in json.loads(path.read_bytes()).items()}
    except (FileNotFoundError, ValueError, AttributeError, TypeError):
        return {}
